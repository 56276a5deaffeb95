"""The data as the equations take them: a row for each cell's mean, and a few for what varies within cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.arguments import Floats
from ..._data.rows import Rows
from ..._model.design import DesignRows, Level
from ..._model.variables import root_of_products


@dataclass(frozen=True, eq=False)
class Table(DesignRows):
    """The records' deviations from their cells' means enter the likelihood only through their products. So
    any rows with the same products stand for them, with as many empty rows as keep their number.

    The weights are in units of the records' mean weight.
    """

    values: Floats  # [row, variable], with the cells' measured from `origin`
    origin: Floats
    records: Floats  # [stratum]
    log_weights: Floats  # [stratum]: the sum over its records
    mean_weight: float

    @classmethod
    def of(cls, rows: Rows) -> Table:
        counts, strata = rows.counts.table.counts, len(rows.patterns)
        if rows.pattern is None:
            records, cells = np.array([counts.sum()]), np.array([len(counts)])
        else:
            records = np.bincount(rows.pattern, counts, strata).astype(float)
            cells = np.bincount(rows.pattern, minlength=strata)
        mean_weight = float(rows.weights.sum() / records.sum())
        roots = [
            root_of_products(within / mean_weight, n)[::-1][: int(n - filled)]
            for within, n, filled in zip(rows.within, records, cells, strict=True)
        ]
        extra = np.array([len(root) for root in roots])
        stratum = rows.pattern
        if stratum is not None:
            stratum = np.concatenate([stratum, np.repeat(np.arange(strata, dtype=np.uint32), extra)])
        weights = np.concatenate([rows.weights, np.full(extra.sum(), mean_weight)])
        weights /= mean_weight
        return cls(
            cells=len(counts),
            weights=weights,
            stratum=stratum,
            recorded=rows.patterns,
            residual_class=np.zeros(strata, np.uint32)
            if rows.residual_class is None
            else rows.residual_class,
            empty_rows=records - cells - extra,
            values=np.concatenate([rows.means, *roots]),
            origin=rows.origin,
            records=records,
            log_weights=rows.log_weights - records * np.log(mean_weight),
            mean_weight=mean_weight,
        )

    def log_determinant(self) -> float:
        """log |V| of the records less that of the rows, which depends on the weights alone."""
        logs = np.log(self.weights)
        of_rows = logs.sum() if self.stratum is None else np.bincount(self.stratum, logs, len(self.recorded))
        return float((of_rows - self.log_weights) @ self.recorded.sum(axis=1))

    def padded(self, values: NDArray[Any], fill: float) -> NDArray[Any]:
        """From the cells to all the rows."""
        extra = len(self.weights) - self.cells
        return np.concatenate([values, np.full(extra, fill, values.dtype)]) if extra else values

    def by_level(self, level: Level | None, levels: int, amounts: Floats | None = None) -> Floats:
        """[level, trait]: the sum of the amounts, or the number, of the cells that have the trait."""
        place = np.ones(self.cells, np.int32) if level is None else level[: self.cells] + np.int32(1)
        each = np.ones(self.cells) if amounts is None else amounts
        if self.stratum is None:
            sums = _core.level_sizes(place.view(np.uint32), each, levels + 1)
            return np.broadcast_to(sums[1:, None], (levels, self.traits))
        has = self.recorded[self.stratum[: self.cells]].T
        return np.array([_core.level_sizes(place.view(np.uint32), h * each, levels + 1) for h in has]).T[1:]
