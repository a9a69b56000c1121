"""What a user's SPICE kernels say: orbits, attitudes, stations and Mercury's rotation."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy

from mpo_od.constants import MERCURY_RADIUS, YEAR
from mpo_od.environment import kernels
from mpo_od.environment.orbit import States
from mpo_od.environment.rotation import RotationModel
from mpo_od.environment.stations import Station, other_names
from mpo_od.environment.time import Epoch
from mpo_od.environment.time_tags import from_offsets
from mpo_od.errors import InputError
from mpo_od.formats.spacecraft.attitude import AttitudeHistory
from mpo_od.formats.spice.library import spiceypy
from mpo_od.formats.spice.session import Loaded, only_these_kernels
from mpo_od.numerics.arrays import Array
from mpo_od.remarks import remark

Window = tuple[float, float]

_MOST_WINDOWS = 100_000
# A rotation model must follow SPICE's own to about a centimetre on the surface.
_SAME_ROTATION_RAD, _ROTATION_DATES_S = 4e-9, YEAR * np.linspace(8.0, 30.0, 37)


class UncoveredError(InputError):
    """Sound kernels that hold nothing for these times."""


class UserKernels:
    """Valid inside `loaded`."""

    def __init__(self, files: Sequence[Loaded]) -> None:
        self.files = list(files)
        """With a meta-kernel's members in its place."""

    def bodies(self) -> list[int]:
        return sorted({body for path in self._of_type("SPK") for body in spiceypy.spkobj(path)})

    def attitude_frames(self) -> list[int]:
        return sorted({frame for path in self._of_type("CK") for frame in spiceypy.ckobj(path)})

    def has_rotation(self) -> bool:
        return bool(self._numbers("BODY199_PM"))

    def orbiter(self, body: int | None = None) -> int:
        """`body`, or the only spacecraft. NAIF numbers a craft's parts from −1000 down."""
        craft = [number for number in self.bodies() if -1000 < number < 0]
        if body in self.bodies() or (body is None and len(craft) == 1):
            return craft[0] if body is None else body
        raise InputError(
            f"{self._names()}: the spacecraft in these kernels are {craft or 'none'}; "
            "name one by its NAIF number in files.spacecraft"
        )

    def coverage(self, body: int) -> list[Window]:
        """In TDB seconds since J2000."""
        cell = spiceypy.cell_double(2 * _MOST_WINDOWS)
        for path in self._of_type("SPK"):
            spiceypy.spkcov(path, body, cell)
        return [(cell[k], cell[k + 1]) for k in range(0, len(cell), 2)]

    def orbit(self, body: int, epoch: Epoch, times: Array) -> States:
        """Mercury-centred states at those of `times` that the kernels cover."""
        ets, edges = epoch.since_j2000(times), np.ravel(self.coverage(body))
        covered = (np.searchsorted(edges, ets, side="right") % 2 == 1) | np.isin(ets, edges)
        states_km = [spiceypy.spkgeo(body, et, "J2000", kernels.MERCURY)[0] for et in ets[covered]]
        vectors = 1e3 * np.reshape(states_km, (-1, 6))
        return States(times[covered], vectors[:, :3], vectors[:, 3:])

    def attitude(self, frame: str, epoch: Epoch, times: Array) -> AttitudeHistory:
        """From the frame to ICRF axes, at those of `times` that the kernels cover."""
        matrices, cause = np.full((len(times), 3, 3), np.nan), ""
        for k, et in enumerate(epoch.since_j2000(times)):
            try:
                matrices[k] = spiceypy.pxform(frame, "J2000", et)
            except spiceypy.SpiceyError as error:
                if (cause := error.short) != "SPICE(NOFRAMECONNECT)":
                    break
        if (known := np.isfinite(matrices[:, 0, 0])).sum() < min(len(times), 2):
            in_a_gap = cause == "SPICE(NOFRAMECONNECT)" and self.attitude_frames()
            raise (UncoveredError if in_a_gap else InputError)(
                f"{self._names()}: there is no attitude of {frame} at {epoch + times[~known][0]} "
                f"({cause}); are the CK, frame, clock and leap-second kernels all given?"
            )
        turns = scipy.spatial.transform.Rotation.from_matrix(matrices[known])
        return AttitudeHistory(from_offsets(epoch, times[known], tdb=True), turns.as_quat())

    def station(self, name: str, epoch: Epoch) -> Station | None:
        """Where it is at `epoch`. Past the kernels' span it is carried on at its last velocity."""
        for spelling in (name, name.replace("-", "_"), name.replace("-", " "), *other_names(name)):
            with spiceypy.no_found_check():
                body, found = spiceypy.bods2c(spelling)
            if found and body in self.bodies():
                nearest = (float(np.clip(epoch.seconds, *window)) for window in self.coverage(body))
                et = min(nearest, key=lambda et: abs(et - epoch.seconds))
                if et != epoch.seconds:
                    remark(
                        f"{self._names()}: {name} is carried on from the end of the kernels' span"
                    )
                state = 1e3 * spiceypy.spkgeo(body, et, "ITRF93", kernels.EARTH)[0]
                x, y, z = (state[:3] + (epoch.seconds - et) * state[3:]).tolist()
                file = next(
                    file.path
                    for file in reversed(self.files)
                    if file.kind == "SPK" and body in spiceypy.spkobj(file.name)
                )
                return Station(name, (x, y, z), source=file.name, epoch=None)
        return None

    def rotation(self) -> RotationModel:
        """Mercury's, from a text PCK."""
        ra, dec, meridian = (
            self._numbers(f"BODY199_{key}") for key in ("POLE_RA", "POLE_DEC", "PM")
        )
        if not (ra and dec and meridian):
            raise InputError(f"{self._names()}: no kernel gives Mercury's rotation (BODY199_PM)")
        others = (*ra[2:], *dec[2:], *meridian[2:], *self._numbers("BODY199_NUT_PREC_RA"))
        if any((*others, *self._numbers("BODY199_NUT_PREC_DEC"))):
            raise InputError(
                f"{self._names()}: Mercury's rotation has quadratic terms or nutations, which are "
                "not supported"
            )
        ra, dec, meridian = ([*angles, 0.0] for angles in (ra, dec, meridian))
        librations = tuple(self._numbers("BODY199_NUT_PREC_PM"))
        model = RotationModel(
            "PCK", ra[0], dec[0], meridian[0], meridian[1], ra[1], dec[1], librations
        )
        theirs = [spiceypy.pxform("IAU_MERCURY", "J2000", et) for et in _ROTATION_DATES_S]
        miss = np.abs(model.body_to_icrf(Epoch(0), _ROTATION_DATES_S) - theirs).max()
        if miss > _SAME_ROTATION_RAD:
            raise InputError(
                f"{self._names()}: Mercury's rotation is not supported as it stands: it would be "
                f"{miss * MERCURY_RADIUS:.2g} m off. The libration angles (BODY1_NUT_PREC_ANGLES) "
                "must be the multiples of the mean anomaly, and the constants those of J2000"
            )
        return model

    def _numbers(self, key: str) -> list[float]:
        return spiceypy.gdpool(key, 0, 100).tolist() if spiceypy.expool(key) else []

    def _of_type(self, kind: str) -> list[str]:
        return [file.name for file in self.files if file.kind == kind]

    def _names(self) -> str:
        return ", ".join(file.path.name for file in self.files[:4]) or "files.kernels"


@contextmanager
def loaded(paths: Sequence[str | Path]) -> Iterator[UserKernels]:
    with only_these_kernels(list(map(Path, paths))) as files:
        yield UserKernels(files)
