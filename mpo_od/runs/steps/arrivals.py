"""Data that are still being written while the first pass begins."""

from collections.abc import Iterable, Iterator, Sequence

from mpo_od.runs.progress import Progress, silent


class Arrivals:
    """`writer` does its work only as it is asked for the number of the next arc that is done."""

    def __init__(
        self,
        missing: Sequence[int] = (),
        writer: Iterator[int] | None = None,
        step: str = "",
        progress: Progress = silent,
    ) -> None:
        self._missing, self._total, self._writer = set(missing), len(missing), writer or iter(())
        self._step, self._progress = step, progress
        if missing:
            progress(step, 0, self._total)

    def wait_for(self, arcs: Iterable[int]) -> None:
        for arc in arcs:
            while arc in self._missing:
                self._missing.remove(next(self._writer))
                self._progress(self._step, self._total - len(self._missing), self._total)

    def wait_for_all(self) -> None:
        self.wait_for(tuple(self._missing))
