"""`solution.h5`: the global solution, each arc's, and how they were made."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import InputError
from mpo_od.estimation.iteration import Course, Iteration
from mpo_od.estimation.recovery import ArcSolution, Residuals
from mpo_od.estimation.solver import GlobalSolution
from mpo_od.formats import hdf5
from mpo_od.formats.arc_files import series_units
from mpo_od.formats.hdf5 import ARC_SECONDS, MIXED_SI, put


@dataclass(frozen=True)
class Solution:
    """A stored solution. Its arcs are read from the file one at a time, when asked for."""

    path: Path
    parameters: GlobalSolution
    field: GravityField
    """The estimated degrees, and any higher ones that were held."""
    converged: bool
    iterations: tuple[Iteration, ...]
    noise_scales: Mapping[str, float]
    """By station: the noise that the solution used, over the stated one."""
    arc_numbers: tuple[int, ...]
    problems: Mapping[int, str]
    """Why each of the other arcs was not used."""
    provenance: Mapping[str, Any]

    def arc(self, number: int) -> ArcSolution:
        if number not in self.arc_numbers:
            raise InputError(self.problems.get(number, f"{self.path}: there is no arc {number}"))
        with hdf5.opening(self.path, "solution") as file:
            return _get_arc(file["arcs"][_arc_name(number)])

    def arcs(self) -> Iterator[ArcSolution]:
        return map(self.arc, self.arc_numbers)


def write_solution(
    path: Path,
    solution: GlobalSolution,
    field: GravityField,
    course: Course,
    arcs: Iterable[h5py.Group],
    problems: Mapping[int, str],
    provenance: Mapping[str, Any],
) -> None:
    """`arcs` are groups that `put_arc` filled."""
    with hdf5.creating(path, "solution") as file:
        file.attrs["converged"] = course.converged
        hdf5.put_json(file, "provenance", provenance)
        hdf5.put_json(file, "iterations", [asdict(iteration) for iteration in course.history])
        hdf5.put_json(file, "noise_scales", course.sweep.estimate.noise_scales)
        hdf5.put_json(file, "problems", problems)
        hdf5.put_field(file.create_group("field"), field)
        put_global(file, solution)
        target = file.create_group("arcs")
        for group in arcs:
            target.copy(group, target)


def load_solution(path: str | Path) -> Solution:
    """The solution in a `solution.h5`, or in the run directory that holds one."""
    path = Path(path).absolute()
    path = path / "solution.h5" if path.is_dir() else path
    with hdf5.opening(path, "solution") as file:
        return Solution(
            path,
            get_global(file),
            hdf5.get_field(file["field"]),
            bool(file.attrs["converged"]),
            tuple(Iteration(**record) for record in hdf5.get_json(file, "iterations")),
            hdf5.get_json(file, "noise_scales"),
            tuple(sorted(map(int, file["arcs"]))),
            {int(number): problem for number, problem in hdf5.get_json(file, "problems").items()},
            hdf5.get_json(file, "provenance"),
        )


def put_global(file: h5py.Group, solution: GlobalSolution) -> None:
    group = file.create_group("parameters")
    hdf5.put_field(group.create_group("field"), solution.field)
    group.attrs.update(
        variance_factor=solution.variance_factor,
        kaula_constant=solution.kaula_constant,
        step_sigma=solution.step_sigma,
    )
    hdf5.put_names(group, solution.names)
    put(group, "values", solution.values, MIXED_SI)
    put(group, "sigmas", solution.sigmas, MIXED_SI)
    hdf5.put_triangle(group, "covariance_factor", solution.covariance_factor, MIXED_SI)


def get_global(file: h5py.Group) -> GlobalSolution:
    group = file["parameters"]
    return GlobalSolution(
        hdf5.get_names(group),
        group["values"][()],
        hdf5.get_triangle(group, "covariance_factor"),
        hdf5.get_field(group["field"]),
        *(float(group.attrs[name]) for name in ("variance_factor", "kaula_constant", "step_sigma")),
    )


def put_arc(arcs: h5py.Group, arc: ArcSolution) -> None:
    group = arcs.create_group(_arc_name(arc.span.index))
    hdf5.put_span(group, arc.span)
    hdf5.put_names(group, arc.names)
    put(group, "values", arc.values, MIXED_SI)
    put(group, "covariance", arc.covariance, MIXED_SI)
    hdf5.put_orbit(group, arc.orbit)
    put(group, "covariance_times", arc.covariance_times, ARC_SECONDS)
    put(group, "position_covariances", arc.position_covariances, "m²; radial, along, cross")
    put(group, "overlap_transitions", arc.overlap_transitions, "1 and s; radial, along, cross")
    hdf5.put_orbit(group, arc.pulse_sides, "pulse_sides")
    put(group, "navigation_rms", arc.navigation_rms_m, "m; radial, along, cross")
    group.attrs["notes"] = json.dumps(arc.notes)
    residuals = group.create_group("residuals")
    for number, one in enumerate(arc.residuals):
        table = np.array([one.end_times, one.counts_s, one.values, one.sigmas, one.factors])
        put(residuals, str(number), table, f"{series_units(one.kind, 'residual')}; robust factor")
        residuals[str(number)].attrs.update(station=one.station, kind=one.kind, link=one.link)


def _get_arc(group: h5py.Group) -> ArcSolution:
    residuals = tuple(
        Residuals(table.attrs["station"], table.attrs["kind"], table.attrs["link"], *table[()])
        for table in hdf5.numbered(group["residuals"])
    )
    return ArcSolution(
        hdf5.get_span(group),
        hdf5.get_names(group),
        group["values"][()],
        group["covariance"][()],
        hdf5.get_orbit(group),
        group["covariance_times"][()],
        group["position_covariances"][()],
        group["overlap_transitions"][()],
        residuals,
        hdf5.get_orbit(group, "pulse_sides"),
        group["navigation_rms"][()],
        tuple(json.loads(group.attrs["notes"])),
    )


def _arc_name(number: int) -> str:
    return f"{number:05d}"
