"""The commands that go beyond one run: `study`, `compare` and `new`."""

import shlex
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from mpo_od.cli import options
from mpo_od.cli.commands import chosen_executor
from mpo_od.cli.display import showing_progress
from mpo_od.errors import InputError
from mpo_od.scenario.presets import PRESETS

Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
Side = Annotated[str, typer.Argument(help="A run directory, a field's file, or `messenger`.")]


def study(
    out: Out,
    scenario: options.ScenarioName = "quick",
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="A setting and its values. Several make a grid."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Seeds for each combination.")] = 1,
    covariance: options.FormalOnly = False,
    field: options.TrueField = None,
    days: options.Days = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    mpi: options.Mpi = False,
    report: options.Report = True,
    models: options.Models = None,
    sbatch: Annotated[
        bool, typer.Option("--sbatch", help="Only write scripts for a SLURM array.")
    ] = False,
    option: options.SbatchOptions = None,
    member: Annotated[
        str | None, typer.Option(metavar="K/N", help="Only every Nth member from K.")
    ] = None,
) -> None:
    """Run a grid of settings and seeds into one table and one report. Run again, it resumes."""
    from mpo_od.runs import study as studies
    from mpo_od.runs.executors import slurm

    def planned() -> list[studies.Member]:
        base = options.chosen_scenario(scenario, field, days, seed, models)
        return studies.plan(base, out, _grid(vary or []), seeds, covariance)

    if sbatch:
        words = _for_the_scripts(sys.argv[1:])
        script = slurm.write_study_scripts(
            out, words, [one.scenario for one in planned()], option or []
        )
        print(f"Submit with: bash {shlex.quote(str(script))}")
        return
    if option:
        raise InputError("--option is for --sbatch")
    with (
        chosen_executor(workers, scheduler, mpi) as (executor, driving),
        showing_progress() as progress,
    ):
        if not driving:
            return
        members = planned()
        problems = studies.carry_out_members(
            members[_share(member, len(members))], workers, executor, progress
        )
        if member is not None:
            print(*filter(None, problems.values()), sep="\n", file=sys.stderr)
            return
        result = studies.gather(members, out, problems, report)
    failed = sum(bool(row["problem"]) for row in result.rows)
    print(f"{len(result.rows) - failed} of {len(result.rows)} members ran.")
    print(f"Results: {out / ('report.html' if report else 'study.csv')}")


def compare(
    first: Side,
    second: Side,
    out: Out,
    epoch: Annotated[
        str | None, typer.Option(metavar="DATE", help="When the frames are matched.")
    ] = None,
) -> None:
    """Set two runs or fields side by side."""
    from mpo_od.analysis.wording import number
    from mpo_od.runs.compare import compare as compared

    with showing_progress():
        summary = compared(first, second, out=out, epoch=epoch)
    for degree, own in summary["anomaly_difference_mgal"].items():
        print(
            f"To degree {degree}: {number(own['whole'])} mGal; {number(own['north'])} in the north"
        )
    print(f"Results: {out / 'report.html'}")


def new(
    preset: Annotated[str, typer.Argument(metavar="PRESET", help=", ".join(PRESETS))] = "quick",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default PRESET.toml; - prints it.")
    ] = None,
) -> None:
    """Write a commented scenario to start from."""
    from mpo_od.formats.atomic import write_text
    from mpo_od.scenario.template import commented_scenario

    text, path = commented_scenario(preset), out or Path(f"{preset.lower()}.toml")
    if str(path) == "-":
        print(text, end="")
        return
    if path.exists():
        raise InputError(f"{path}: it is there already; choose another name with --out")
    write_text(path, text)
    print(f"Wrote {path}")


def _grid(words: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for word in words:
        key, _, values = (part.strip() for part in word.partition("="))
        if not (key and values) or key in grid:
            raise InputError(
                f"--vary takes each key once, with its values, as in seed=1,2; not '{word[:100]}'"
            )
        grid[key] = _as_toml(f"[{values}]") or [_value(one.strip()) for one in values.split(",")]
    return grid


def _value(word: str) -> Any:
    """What TOML cannot read is a name, or a number such as .5."""
    with suppress(ValueError):
        return (_as_toml(f"[{word}]") or [float(word)])[0]
    return word


def _as_toml(text: str) -> Any:
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"_ = {text}")["_"]
    return None


def _share(member: str | None, count: int) -> slice:
    if member is None:
        return slice(None)
    first, _, every = member.partition("/")
    if not (first.isdecimal() and every.isdecimal() and int(first) < min(int(every), count)):
        raise InputError(
            f"--member takes K/N, with K below N and below {count}; not '{member[:40]}'"
        )
    return slice(int(first), None, int(every))


def _for_the_scripts(words: list[str]) -> list[str]:
    """Without what is for sbatch, and without the directory, which the scripts find themselves."""
    pairs, with_values = zip(["", *words], words, strict=False), ("--option", "--out")
    return [
        word
        for before, word in pairs
        if word.partition("=")[0] not in ("--sbatch", *with_values) and before not in with_values
    ]
