"""Keep two runs out of one directory. The system frees a lock when its holder dies."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import portalocker

from mpo_od.errors import InputError

logger = logging.getLogger(__name__)


@contextmanager
def locked(directory: Path, shared: bool) -> Iterator[None]:
    """The jobs of an array hold the lock together; anything else holds it alone."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        file = (directory / ".lock").open("a+")
    except OSError as error:
        raise InputError(f"{directory}: cannot be the run's directory: {error.strerror}") from None
    with file:
        try:
            portalocker.lock(
                file, (portalocker.LOCK_SH if shared else portalocker.LOCK_EX) | portalocker.LOCK_NB
            )
        except portalocker.AlreadyLocked:
            raise InputError(f"{directory}: another run is at work in this directory") from None
        except portalocker.LockException:
            logger.warning("%s has no file locks: take care to start only one run there", directory)
        yield
