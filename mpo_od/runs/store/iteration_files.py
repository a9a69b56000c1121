"""What an unfinished estimation keeps in order to go on: its state, and each task's outcome."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path

import h5py
import numpy as np

from mpo_od.estimation.arc.fit import ArcEstimate
from mpo_od.estimation.arc.responses import FieldResponse
from mpo_od.estimation.arc.solution import ArcSolution
from mpo_od.estimation.arc.variances import Evidence
from mpo_od.estimation.multiarc.iteration import Iteration, IterationState
from mpo_od.estimation.multiarc.sweep import ArcOutcome, Sweep
from mpo_od.estimation.normals.solver import GlobalSolution
from mpo_od.estimation.normals.ties import ArcEnds, TiePull
from mpo_od.estimation.setup import GlobalEstimate
from mpo_od.numerics.arrays import Array
from mpo_od.runs.store import hdf5, solution_file


def write_state(
    path: Path,
    state: IterationState,
    solution: GlobalSolution | None,
    pulls: Iterable[tuple[int, TiePull]] = (),
) -> None:
    sweep = state.sweep
    record = {
        "kind": sweep.kind,
        "stage": sweep.stage,
        "values": sweep.estimate.values,
        "noise_scales": sweep.estimate.noise_scales,
        "noise": sweep.estimate.noise,
        "draw": _as_list(sweep.estimate.draw),
        "rough": sweep.estimate.rough,
        "learning": sweep.learning,
        "omission_tested": state.omission_tested,
        "left_out": list(sweep.left_out.items()),
        "history": [asdict(iteration) for iteration in state.history],
        "matrix_arcs": state.matrix_arcs,
        "matrix_lowered": state.matrix_lowered,
        "finished": state.finished,
        "converged": state.converged,
    }
    with hdf5.creating(path, "course") as file:
        hdf5.put_json(file, "course", record)
        hdf5.put_field(file.create_group("gravity"), sweep.estimate.gravity)
        if sweep.estimate.start is not None:
            hdf5.put_field(file.create_group("start"), sweep.estimate.start)
        if solution is not None:
            solution_file.put_global(file, solution)
        group = file.create_group("pulls")
        for arc, tie in pulls:
            table = np.column_stack([tie.information, tie.pull, tie.sensitivities])
            hdf5.put(group, str(arc), table, hdf5.MIXED_SI)


def read_state(path: Path) -> IterationState:
    with hdf5.opening(path, "course") as file:
        record = hdf5.get_json(file, "course")
        estimate = GlobalEstimate(
            hdf5.get_field(file["gravity"]),
            record["values"],
            record["noise_scales"],
            hdf5.get_field(file["start"]) if "start" in file else None,
            {name: tuple(pair) for name, pair in record.get("noise", {}).items()},
            _as_array(record.get("draw")),
            record.get("rough", False),
        )
        return IterationState(
            Sweep(
                record["kind"],
                record["stage"],
                estimate,
                dict(record["left_out"]),
                record.get("learning", False),
            ),
            tuple(Iteration(**iteration) for iteration in record["history"]),
            tuple(record["matrix_arcs"]),
            record["finished"],
            record["converged"],
            record.get("omission_tested", False),
            record.get("matrix_lowered", 1.0),
        )


def read_last_solution(path: Path) -> GlobalSolution:
    """The solution that led to the state."""
    with hdf5.opening(path, "course") as file:
        return solution_file.get_global(file)


def read_pulls(path: Path, arcs: Iterable[int]) -> dict[int, TiePull]:
    with hdf5.opening(path, "course") as file:
        tables = {arc: file["pulls"][str(arc)][()] for arc in arcs if str(arc) in file["pulls"]}
    return {
        arc: TiePull(table[:, 12], table[:, 13:], table[:, :12]) for arc, table in tables.items()
    }


def write_outcomes(
    path: Path, outcomes: Sequence[ArcOutcome], solutions: Sequence[ArcSolution]
) -> None:
    records = [
        {
            "index": outcome.index,
            "values": outcome.last_fit.values,
            "downweighted": list(outcome.last_fit.downweighted.items()),
            "pass_scales": outcome.last_fit.pass_scales,
            "levels": outcome.last_fit.levels,
            "impulses": outcome.last_fit.impulses,
            "waypoints": _as_list(outcome.last_fit.waypoints),
            "evidence": outcome.evidence
            and [np.asarray(part).tolist() for part in astuple(outcome.evidence)],
            "problem": outcome.problem,
            "rms_m_s": outcome.rms_m_s,
            "end_positions": outcome.end_positions.tolist(),
            "scatter": outcome.scatter,
        }
        for outcome in outcomes
    ]
    with hdf5.creating(path, "outcomes") as file:
        hdf5.put_json(file, "outcomes", records)
        all_ends = file.create_group("ends")
        for ends in (outcome.ends for outcome in outcomes if outcome.ends):
            hdf5.put_names(group := all_ends.create_group(f"{ends.index:05d}"), ends.names)
            columns = [ends.covariance, ends.states, ends.applied, ends.sensitivities]
            hdf5.put(group, "table", np.column_stack(columns), hdf5.MIXED_SI)
        responses = file.create_group("by_field")
        for outcome in outcomes:
            if (own := outcome.last_fit.by_field) is not None:
                hdf5.put_names(group := responses.create_group(str(outcome.index)), own.names)
                hdf5.put(group, "table", np.vstack([own.sensitivities, own.at]), hdf5.MIXED_SI)
        arcs = file.create_group("arcs")
        for solution in solutions:
            solution_file.put_arc(arcs, solution)


def read_outcomes(path: Path) -> list[ArcOutcome]:
    with hdf5.opening(path, "outcomes") as file:
        return [
            ArcOutcome(
                record["index"],
                ArcEstimate(
                    record["values"],
                    dict(record["downweighted"]),
                    tuple(record["pass_scales"]),
                    record.get("levels", {}),
                    waypoints=_as_array(record.get("waypoints")),
                    impulses=tuple(record.get("impulses", ())),
                ),
                record["problem"],
                record["rms_m_s"],
                np.array(record["end_positions"]),
                {station: tuple(sums) for station, sums in record["scatter"].items()},
                evidence=_evidence(record.get("evidence")),
            )
            for record in hdf5.get_json(file, "outcomes")
        ]


def read_last_fits(path: Path) -> dict[int, ArcEstimate]:
    """By arc, and with the large responses to the field that `read_outcomes` leaves out."""
    fits = {outcome.index: outcome.last_fit for outcome in read_outcomes(path)}
    with hdf5.opening(path, "outcomes") as file:
        for index, group in file.get("by_field", {}).items():
            table = group["table"][()]
            response = FieldResponse(hdf5.get_names(group), table[:-1], table[-1])
            fits[int(index)] = replace(fits[int(index)], by_field=response)
    return fits


def _as_list(values: Array | None) -> list | None:
    return None if values is None else values.tolist()


def _as_array(values: list | None) -> Array | None:
    return np.array(values) if values else None


def _evidence(parts: list[list] | None) -> Evidence | None:
    return Evidence(tuple(parts[0]), *map(np.array, parts[1:])) if parts else None


def read_ends(path: Path) -> Iterator[ArcEnds]:
    """They are large, so `read_outcomes` leaves them out."""
    with hdf5.opening(path, "outcomes") as file:
        for index, group in file["ends"].items():
            table, names = group["table"][()], hdf5.get_names(group)
            yield ArcEnds(
                int(index), table[:, 12], table[:, :12], names, table[:, 14:], table[:, 13]
            )


def solution_groups(path: Path) -> Iterator[h5py.Group]:
    """The arcs' solutions as they are stored, to be copied."""
    with hdf5.opening(path, "outcomes") as file:
        yield from file["arcs"].values()
