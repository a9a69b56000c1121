"""The memory and the disk that a run will need, and how many workers this machine can hold."""

import logging
import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import loky
import psutil

from mpo_od.errors import InputError
from mpo_od.estimation.arc.errors import probe_edges
from mpo_od.scenario.scenario import Scenario

logger = logging.getLogger(__name__)

_PROCESS_BYTES = 4e8  # the libraries and the compiled code
_ROWS_A_DAY, _COMPRESSED_ROWS_A_DAY, _COPIES_OF_ROWS = 1500, 400, 4
_DATA_BYTES_A_DAY, _EDGES_A_DAY, _LOCAL_PARAMETERS = 1.5e6, 180, 40
_LEG_BYTES = 3e4  # a crossover's leg has rows in its arc's covariances and in the links' solver
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Needs:
    """In bytes, at the peak."""

    degree: int
    worker: float
    driver: float
    triangle: float
    """Of one normal matrix."""
    data: float
    tasks: int

    @classmethod
    def of(cls, scenario: Scenario, covariance: bool = False) -> Self:
        settings, arcs = scenario.estimation.present(), scenario.arcs
        degree = settings.carried_degree if covariance else settings.highest_degree
        columns = (degree + 1) ** 2
        triangle = 4.0 * columns**2
        rows = _COMPRESSED_ROWS_A_DAY if scenario.files.compressed_counts_s else _ROWS_A_DAY
        of_an_arc = 8 * columns * _COPIES_OF_ROWS * rows * min(arcs.length_h / 24, arcs.days)
        # The solver makes whole square copies for these.
        squares = (
            settings.consider
            or settings.fixed
            or settings.kaula.estimate_constant
            or scenario.files.a_priori
        )
        kept = arcs.count * triangle * scenario.execution.keep_arc_normals
        # A covariance analysis keeps each orbit's sensitivities, to spare the arcs a second fit.
        probes = len(probe_edges(math.ceil(_EDGES_A_DAY * arcs.length_h / 24), columns))
        kept += covariance * arcs.count * 4 * columns * (3 * probes + _LOCAL_PARAMETERS)
        legs = settings.crossovers_per_day * arcs.days if scenario.physics().altimeter else 0
        of_links = legs * (_LEG_BYTES + 4 * columns)
        return cls(
            degree,
            _PROCESS_BYTES + triangle + max(triangle, of_an_arc),
            _PROCESS_BYTES + triangle * (9 if squares else 3 + settings.halves) + of_links,
            triangle,
            _DATA_BYTES_A_DAY * arcs.days + kept + 2 * triangle * settings.halves,
            len(scenario.tasks()),
        )

    def memory(self, workers: int) -> float:
        """On one machine. The workers are idle while the driver solves."""
        return max(_PROCESS_BYTES + workers * self.worker, self.driver + workers * _PROCESS_BYTES)

    def disk(self, workers: int) -> float:
        waiting = min(2 * workers + math.log2(self.tasks), self.tasks)
        return self.data + (waiting + 3) * self.triangle


def workers_that_fit(
    scenario: Scenario, workers: int | None, out: Path, local: bool, covariance: bool = False
) -> int:
    """Says what the run needs, and refuses what cannot fit. Workers that are not `local` are not
    ours to count.
    """
    needs, memory = Needs.of(scenario, covariance), _memory_bytes()
    if (largest := max(needs.driver, needs.worker * local)) > (allowed := _process_bytes()):
        raise InputError(
            f"degree {needs.degree} needs {largest / 1e9:.1f} GB of memory in one process, and "
            f"ulimit leaves it {allowed / 1e9:.1f} GB; raise that limit, or lower estimation.degree"
        )
    wanted = min(workers or loky.cpu_count(), needs.tasks)
    count = next(
        (count for count in range(wanted, 0, -1) if needs.memory(count * local) <= memory), 0
    )
    if not count:
        raise InputError(
            f"degree {needs.degree} needs {needs.memory(local) / 1e9:.1f} GB of memory even with "
            f"one worker, and there are {memory / 1e9:.1f} GB; lower estimation.degree"
        )
    used = sum(path.stat().st_size for path in out.rglob("*.h5"))
    free = shutil.disk_usage(next(path for path in (out, *out.parents) if path.exists())).free
    if needs.disk(1) - used > free:
        raise InputError(
            f"{out}: the run needs {needs.disk(count) / 1e9:.1f} GB of disk, and "
            f"{(free + used) / 1e9:.1f} GB are free; choose another directory"
        )
    if count < wanted:
        logger.warning("The memory holds %d of the %d workers.", count, wanted)
    logger.info(
        "It needs about %.1f GB of memory for each worker, %.1f GB for the driver, and "
        "%.1f GB of disk.",
        needs.worker / 1e9,
        needs.driver / 1e9,
        max(needs.disk(count) / 1e9, 0.1),
    )
    return count


def runs_that_fit(scenario: Scenario) -> int:
    """At once, each in one process. At least one, which then says for itself if it cannot."""
    needs = Needs.of(scenario)
    return max(int(_memory_bytes() / max(needs.worker, needs.driver)), 1)


def _memory_bytes() -> float:
    """The machine's, or the limit of the job's cgroup or of one above it if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # no such controller, or "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _cgroup_limit_files() -> Iterator[Path]:
    """Of versions 2 and 1. In a container, the root of the tree may be the job's own group."""
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controllers, name = line.split(":", 2)
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield _CGROUP_ROOT / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUP_ROOT / "memory" / group / "memory.limit_in_bytes"


def _process_bytes() -> float:
    """What `ulimit -v` and `-d` leave to one process, beside what is mapped and never touched."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    memory = process.memory_info()
    return min(
        limit - max(mapped - memory.rss, 0) if (limit := process.rlimit(kind)[0]) >= 0 else math.inf
        for kind, mapped in ((psutil.RLIMIT_AS, memory.vms), (psutil.RLIMIT_DATA, memory.data))
    )
