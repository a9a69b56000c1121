"""Reduced normal equations as HDF5."""

from collections.abc import Sequence
from pathlib import Path

from mpo_od.environment.time import Epoch
from mpo_od.estimation.normals.equations import Frame, Normals
from mpo_od.estimation.normals.solver import coefficient_degrees
from mpo_od.estimation.parameters.catalogue import built_in_parameters
from mpo_od.estimation.parameters.priors import Prior
from mpo_od.estimation.setup import GlobalEstimate
from mpo_od.modelling.parameters import Values, names_of
from mpo_od.runs.store import hdf5
from mpo_od.runs.store.directory import RunDirectory
from mpo_od.runs.store.hdf5 import MIXED_SI, put


def write_normals(path: Path, normals: Normals) -> None:
    with hdf5.creating(path, "normals") as file:
        file.attrs.update(
            radius_m=normals.frame.radius_m,
            tide_system=normals.frame.tide_system,
            reference_epoch_tdb=normals.frame.reference.isoformat(),
            chi_square=normals.chi_square,
            observations=normals.observations,
        )
        hdf5.put_json(file, "held", [normals.frame.held, normals.frame.dated])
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
    path = path / "normals.h5" if path.is_dir() else path
    with hdf5.opening(path, "normals") as file:
        held, dated = (
            hdf5.get_json(file, "held")
            if "held" in file
            else _held_in_version_1(path, hdf5.get_names(file))
        )
        return Normals(
            Prior(hdf5.get_names(file), file["prior_values"][()], file["prior_sigmas"][()]),
            file["values"][()],
            Frame(
                float(file.attrs["radius_m"]),
                hdf5.get_rotation(file),
                file.attrs["tide_system"],
                Epoch.parse(file.attrs["reference_epoch_tdb"]),
                held,
                tuple(dated),
            ),
            hdf5.get_triangle(file, "matrix") if "matrix" in file else None,
            file["rhs"][()],
            float(file.attrs["chi_square"]),
            int(file.attrs["observations"]),
        )


def _held_in_version_1(path: Path, names: Sequence[str]) -> tuple[Values, Sequence[str]]:
    """Its files do not say, but the run that they lie in does."""
    for run in map(RunDirectory, path.absolute().parents[:3]):
        if run.exists and run.start_field.exists():
            start, degree = (
                hdf5.read_field_file(run.start_field),
                int(coefficient_degrees(names).max()),
            )
            frame = Frame.of(
                GlobalEstimate(start.to_degree(degree), start=start), run.scenario.setup()
            )
            return frame.held, frame.dated
    return {}, names_of(one for one in built_in_parameters() if one.dated)
