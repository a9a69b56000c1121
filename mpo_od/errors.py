"""The errors that the package raises on purpose. Each message is meant for the user."""


class MpoOdError(Exception):
    """A failure with a known cause."""


class InputError(MpoOdError, ValueError):
    """A file, setting or argument that cannot be used."""


class UnsupportedError(InputError):
    """A sound file that uses a part of its standard which we do not."""


class PropagationError(MpoOdError):
    """An orbit that cannot be followed, for example because it hits the planet."""


class EstimationError(MpoOdError):
    """A fit that has no data, no unique solution, or does not converge."""


class ModelError(MpoOdError):
    """A user's own model that raises, or returns what cannot be used."""


class SettingError(InputError):
    """A setting that does not go with the others. Its dotted `key` lets a reader find its line."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key
