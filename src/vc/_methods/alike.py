"""Method 1 for many groups with the same cells, as the samples of an assay have. They share one design."""

from collections.abc import Hashable

from .. import _core
from .._base.wrapper import inner
from .._data.cells import Tabulation
from .._data.labels import as_array
from .._results.fit import Fit
from .._results.solution import Solution
from .._results.traits import Traits
from .fitting import Task
from .henderson1.estimator import layout_of

_MOST_CELLS = 1000  # beyond which two groups are seldom alike, and a fit is mostly the kernel's work


class Fitter:
    """Gives what `task.fit` would. The first group of each pattern is fitted by that, and checked by it."""

    def __init__(self, task: Task) -> None:
        self._task, options = task, task.options
        self._shares = task.method == "henderson1" and options.normal and options.exact is not False
        self._firsts: dict[Hashable, Fit | Traits] = {}
        self._layouts: dict[Hashable, _core.Layout] = {}

    def __call__(self, cells: Tabulation) -> Fit | Traits:
        task, pattern = self._task, _pattern(cells) if self._shares else None
        if pattern not in self._firsts:
            result = task.fit(cells, task.kind)
            if pattern is not None:
                self._firsts[pattern] = result
            return result
        first = self._firsts[pattern]
        record, inverse = inner(first), inner(first.design).inverse
        if pattern not in self._layouts:
            self._layouts[pattern] = layout_of(cells.counts, task.formula.random, 1)
        estimates = self._layouts[pattern].estimates(inverse, cells.means, cells.within, 1)
        means = cells.origin + cells.counts.table.counts @ cells.means / first.n_obs
        solution = Solution.of_design(first.design, estimates, cells.dropped, record.solution.notes, means)
        return type(first)(record.heading, solution)


def _pattern(cells: Tabulation) -> Hashable | None:
    """All that the design and the notes depend on, or None if a value may need a note of its own."""
    if len(cells) > _MOST_CELLS or any(summary.codes for summary in cells.numbers.values()):
        return None
    counts = cells.counts
    codes = [counts.table.codes(at).tobytes() for at in range(len(counts.factors))]
    labels = [repr(as_array(levels).tolist()) for levels in counts.levels]  # in which 1 is not True
    return counts.table.counts.tobytes(), *codes, *labels, cells.dropped, *cells.lacking.items()
