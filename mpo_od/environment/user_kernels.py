"""What a user's SPICE kernels say: orbits, attitudes, stations and Mercury's rotation.

The kernels are loaded only while they are read, so they never change the planets or the Earth's
orientation that the rest of the package uses.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import SpiceyError

from mpo_od.constants import YEAR
from mpo_od.environment import kernels
from mpo_od.environment.orbit import States
from mpo_od.environment.rotation import RotationModel
from mpo_od.environment.stations import POSITIONS_EPOCH, Station
from mpo_od.environment.time import Epoch
from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array

Window = tuple[float, float]

_MOST_WINDOWS, _MOST_MEMBERS, _LARGEST_META_BYTES = 100_000, 15_000, 1_000_000


class UserKernels:
    """Valid inside `loaded`."""

    def __init__(self, files: Sequence[tuple[str, str]]) -> None:
        self.files = list(files)
        """The path and type of each, with a meta-kernel's members in its place."""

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
        vectors = kernels.states(body, kernels.MERCURY, epoch, times[covered])
        return States(times[covered], vectors[:, :3], vectors[:, 3:])

    def attitude(self, frame: str, epoch: Epoch, times: Array) -> Array:
        """Matrices from the frame to ICRF axes."""
        matrices = np.empty((len(times), 3, 3))
        for k, et in enumerate(epoch.since_j2000(times)):
            try:
                matrices[k] = spiceypy.pxform(frame, "J2000", et)
            except SpiceyError as error:
                raise InputError(
                    f"{self._names()}: there is no attitude of {frame} at {epoch + times[k]} "
                    f"({error.short}); are the CK, frame, clock and leap-second kernels all given?"
                ) from None
        return matrices

    def station(self, name: str) -> Station | None:
        for spelling in (name, name.replace("-", "_"), name.replace("-", " ")):
            with suppress(SpiceyError):
                if (body := spiceypy.bods2c(spelling)) in self.bodies():
                    first, last = self.coverage(body)[-1]
                    et = float(np.clip(POSITIONS_EPOCH.seconds, first, last))
                    state = 1e3 * spiceypy.spkgeo(body, et, "ITRF93", kernels.EARTH)[0]
                    position = state[:3] + (POSITIONS_EPOCH.seconds - et) * state[3:]
                    return Station(name, tuple(position.tolist()), tuple(YEAR * state[3:]))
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
        return RotationModel(
            "PCK", ra[0], dec[0], meridian[0], meridian[1], ra[1], dec[1], librations
        )

    def _numbers(self, key: str) -> list[float]:
        return spiceypy.gdpool(key, 0, 100).tolist() if spiceypy.expool(key) else []

    def _of_type(self, kind: str) -> list[str]:
        return [path for path, own in self.files if own == kind]

    def _names(self) -> str:
        return ", ".join(Path(path).name for path, _ in self.files[:4]) or "files.kernels"


@contextmanager
def loaded(paths: Sequence[str | Path]) -> Iterator[UserKernels]:
    """A meta-kernel's relative paths start from its own folder, or else from the present one."""
    with kernels.spice():
        before = spiceypy.ktotal("ALL")
        files = []
        try:
            for path in map(Path, paths):
                files += _load(path.absolute())
            yield UserKernels(files)
        except SpiceyError as error:
            names = ", ".join(map(str, paths))
            raise InputError(f"{names}: SPICE says: {_one_line(error)}") from None
        finally:
            _unload_to(before)


def _load(path: Path) -> list[tuple[str, str]]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such kernel")
    with path.open("rb") as file:
        is_meta = re.search(rb"^\s*KERNELS_TO_LOAD", file.read(_LARGEST_META_BYTES), re.MULTILINE)
    members, before = _members(path) if is_meta else [path], spiceypy.ktotal("ALL")
    for member in members:
        spiceypy.furnsh(str(member))
    return [spiceypy.kdata(k, "ALL")[:2] for k in range(before, spiceypy.ktotal("ALL"))]


def _members(meta: Path) -> list[Path]:
    """With whole paths: SPICE opens a kernel again later, from wherever the program then is."""
    keys = ("PATH_SYMBOLS", "PATH_VALUES", "KERNELS_TO_LOAD")
    try:
        spiceypy.ldpool(str(meta))
        symbols, folders, names = map(_joined_strings, keys)
    finally:
        for key in keys:
            spiceypy.dvpool(key)
    members = []
    for name in names:
        for symbol, folder in sorted(zip(symbols, folders, strict=False), reverse=True):
            name = name.replace(f"${symbol}", folder)
        found = [path for path in (meta.parent / name, Path(name).absolute()) if path.is_file()]
        if not found:
            raise InputError(f"{meta}: it lists {name}, which is not there")
        members.append(found[0])
    return members


def _joined_strings(key: str) -> list[str]:
    """A string that ends in + goes on in the next."""
    with spiceypy.no_found_check():
        pieces, _ = spiceypy.gcpool(key, 0, _MOST_MEMBERS)
    return "\n".join(pieces).replace("+\n", "").splitlines()


def _unload_to(count: int) -> None:
    for _ in range(spiceypy.ktotal("ALL") - count):
        if spiceypy.ktotal("ALL") > count:
            spiceypy.unload(spiceypy.kdata(spiceypy.ktotal("ALL") - 1, "ALL")[0])


def _one_line(error: SpiceyError) -> str:
    return " ".join(f"{error.short} {error.long}".split())[:400]
