"""Cells from a table with a row for each, as papers publish them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arguments import whole_counts
from .._base.errors import VCError
from . import columns
from .moments import Moments, summarise
from .records import Records

if TYPE_CHECKING:
    from .._model.formula import Formula


def read_summaries(formula: Formula, table: Any, counts: str, within: str) -> tuple[Records, Moments]:
    records = Records.read(formula, table, 0)
    if len(records.variables) > 1:
        raise VCError(
            "Summaries hold no products between variables, so they serve one response and no covariate. "
            "Use Cells.from_data on the records."
        )
    if formula.computed:
        raise VCError(
            f"The mean of {formula.responses[0]} cannot be found from the summaries of a column. Use "
            "Cells.from_data on the records."
        )
    sizes = whole_counts(columns.floats(table[counts], counts))
    squares = columns.floats(table[within], within)
    squares = np.where((sizes <= 1) & np.isnan(squares), 0.0, squares)
    if (bad := ~np.isfinite(squares) | (squares < 0) | ((sizes <= 1) & (squares != 0))).any():
        raise VCError(
            f"Row {bad.argmax() + 1:,} has {squares[bad][0]:g} in {within!r}. A sum of squares within a "
            "cell is finite and not negative, and is zero if the cell has one record."
        )
    filled = sizes > 0
    if (bad := np.logical_or.reduce([np.zeros_like(filled), *records.gaps().values()]) & filled).any():
        raise VCError(f"Row {bad.argmax() + 1:,} has records, but lacks its mean or a label. Fill it in.")
    rows = records.take(filled, whole=False)
    ((name, means),) = rows.variables.items()
    origin = np.sort(means)[[len(means) // 2]] if len(means) else np.zeros(1)
    moments = summarise(rows.factors, {name: means - origin}, origin, 0, counts=sizes[filled])
    return records, replace(moments, within=moments.within + squares.sum())
