"""Method 1 for many groups with the same cells, as the samples of an assay have. They share one design."""

from collections.abc import Hashable
from dataclasses import replace

from .. import _core
from .._data.cells import Cells
from .._data.labels import as_array
from .._results.fit import Fit
from .._results.traits import Traits
from .._results.uncertainty import ExactUncertainty
from .fitting import Task

_MOST_CELLS = 1000  # beyond which two groups are seldom alike, and a fit is mostly the kernel's work


class Fitter:
    """Gives what `task.fit` would. The first group of each pattern is fitted by that, and checked by it."""

    def __init__(self, task: Task) -> None:
        self._task, options = task, task.options
        self._shares = task.method == "henderson1" and options.normal and options.exact is not False
        self._firsts: dict[Hashable, Fit | Traits] = {}
        self._layouts: dict[Hashable, _core.Layout] = {}

    def __call__(self, cells: Cells) -> Fit | Traits:
        task, pattern = self._task, _pattern(cells) if self._shares else None
        if pattern not in self._firsts:
            result = task.fit(cells, task.kind)
            if pattern is not None:
                self._firsts[pattern] = result
            return result
        first = self._firsts[pattern]
        if pattern not in self._layouts:
            self._layouts[pattern] = cells._counts.layout(task.formula.random, 1)
        estimates = self._layouts[pattern].estimates(first.design._inverse, cells._means, cells._within, 1)
        uncertainty = ExactUncertainty(first.design._tensor, first._solution.levels, estimates)
        means = cells._origin + cells._counts.table.counts @ cells._means / first.n_obs
        solution = replace(first._solution, estimates=estimates, uncertainty=uncertainty, means=means)
        return type(first)(first._heading, solution)


def _pattern(cells: Cells) -> Hashable | None:
    """All that the design and the notes depend on, or None if a value may need a note of its own."""
    if len(cells) > _MOST_CELLS or any(summary.codes for summary in cells._numbers.values()):
        return None
    counts = cells._counts
    codes = [counts.table.codes(at).tobytes() for at in range(len(counts.factors))]
    labels = [repr(as_array(levels).tolist()) for levels in counts.levels]  # in which 1 is not True
    return counts.table.counts.tobytes(), *codes, *labels, cells.n_dropped, *cells._lacking.items()
