"""Reduced normal equations as HDF5."""

from pathlib import Path

from mpo_od.environment.time import Epoch
from mpo_od.estimation.normals import Frame, Normals
from mpo_od.estimation.parameters import Prior
from mpo_od.formats import hdf5
from mpo_od.formats.hdf5 import MIXED_SI, put


def write_normals(path: Path, normals: Normals) -> None:
    with hdf5.creating(path, "normals") as file:
        file.attrs.update(
            radius_m=normals.frame.radius_m,
            tide_system=normals.frame.tide_system,
            reference_epoch_tdb=normals.frame.reference.isoformat(),
            chi_square=normals.chi_square,
            observations=normals.observations,
        )
        hdf5.put_rotation(file, normals.frame.rotation)
        hdf5.put_names(file, normals.names)
        put(file, "values", normals.values, MIXED_SI)
        put(file, "prior_values", normals.prior.values, MIXED_SI)
        put(file, "prior_sigmas", normals.prior.sigmas, MIXED_SI)
        put(file, "rhs", normals.rhs, MIXED_SI)
        if normals.matrix is not None:
            hdf5.put_triangle(file, "matrix", normals.matrix, MIXED_SI)


def load_normals(path: str | Path) -> Normals:
    """The normal equations in a file, or the final ones of a run directory."""
    path = Path(path)
    with hdf5.opening(path / "normals.h5" if path.is_dir() else path, "normals") as file:
        return Normals(
            Prior(hdf5.get_names(file), file["prior_values"][()], file["prior_sigmas"][()]),
            file["values"][()],
            Frame(
                float(file.attrs["radius_m"]),
                hdf5.get_rotation(file),
                file.attrs["tide_system"],
                Epoch.parse(file.attrs["reference_epoch_tdb"]),
            ),
            hdf5.get_triangle(file, "matrix") if "matrix" in file else None,
            file["rhs"][()],
            float(file.attrs["chi_square"]),
            int(file.attrs["observations"]),
        )
