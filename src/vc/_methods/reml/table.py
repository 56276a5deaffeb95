"""The data as the equations take them: a row for each cell's mean, and a few for what varies within cells."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.arguments import Floats
from ..._data.rows import Rows
from ..._model.effects import Level
from ..._model.variables import root_of_products

Mask = NDArray[np.bool_]


class Slot(NamedTuple):
    """One nonzero block in each row of W = [X Z]. csrc/core/equations/equations.hpp explains these."""

    first: int
    levels: int
    level: Level | None = None
    value: Floats | None = None


class Prior(NamedTuple):
    """The relationship matrix of one effect's levels: the identity, unless one of its forms is given."""

    levels: int
    parents: NDArray[np.int32] | None = None
    mendelian: Floats | None = None
    inverse: Any = None
    root: Floats | None = None
    paired: bool = False  # with the next effect


@dataclass(frozen=True, eq=False)
class Table:
    """The records' deviations from their cells' means enter the likelihood only through their products. So
    any rows with the same products stand for them, with as many rows of zeros as keep their number."""

    cells: int
    weights: Floats  # [row], in units of the mean weight
    pattern: NDArray[np.uint32] | None  # [row]
    recorded: Mask  # [pattern, trait]
    values: Floats  # [row, variable], with the cells' measured from `origin`
    origin: Floats
    records: Floats  # [pattern]
    zero_rows: Floats  # [pattern]
    log_weights: Floats  # [pattern]: over the records, in the same units
    mean_weight: float

    @classmethod
    def of(cls, rows: Rows) -> "Table":
        counts, patterns = rows.counts.table.counts, len(rows.patterns)
        if rows.pattern is None:
            records, cells = np.array([counts.sum()]), np.array([len(counts)])
        else:
            records, cells = (np.bincount(rows.pattern, each, patterns) for each in (counts, None))
        mean_weight = float(rows.weights.sum() / records.sum())
        roots = [
            root_of_products(within / mean_weight, n)[::-1][: int(n - filled)]
            for within, n, filled in zip(rows.within, records, cells, strict=True)
        ]
        extra = np.array([len(root) for root in roots])
        pattern = rows.pattern
        if pattern is not None:
            pattern = np.concatenate([pattern, np.repeat(np.arange(patterns, dtype=np.uint32), extra)])
        weights = np.concatenate([rows.weights, np.full(extra.sum(), mean_weight)])
        weights /= mean_weight
        return cls(
            len(counts),
            weights,
            pattern,
            rows.patterns,
            np.concatenate([rows.means, *roots]),
            rows.origin,
            records,
            records - cells - extra,
            rows.log_weights - records * np.log(mean_weight),
            mean_weight,
        )

    @property
    def traits(self) -> int:
        return int(self.recorded.shape[1])

    def padded(self, values: NDArray[Any], fill: float) -> NDArray[Any]:
        """From the cells to all the rows."""
        extra = len(self.weights) - self.cells
        return np.concatenate([values, np.full(extra, fill, values.dtype)]) if extra else values

    def by_level(self, level: Level | None, levels: int, amounts: Floats | None = None) -> Floats:
        """[level, trait]: the sum of the amounts, or the number, of the cells that have the trait."""
        level = np.ones(self.cells, np.intp) if level is None else level[: self.cells] + np.intp(1)
        if self.pattern is None:
            sums = np.bincount(level, amounts, levels + 1)[1:, None]
            return np.broadcast_to(sums.astype(float, copy=False), (levels, self.traits))
        has = self.recorded[self.pattern[: self.cells]].T
        own = [np.bincount(level, each if amounts is None else each * amounts, levels + 1) for each in has]
        return np.array(own, float).T[1:]

    def equations(
        self,
        active: Mask,
        slots: list[Slot],
        priors: list[Prior],
        threads: int,
        weights: Floats | None = None,
    ) -> _core.Equations:
        own = self.weights if weights is None else weights
        return _core.Equations(self.cells, own, self.pattern, self.recorded, active, slots, priors, threads)
