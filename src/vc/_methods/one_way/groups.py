"""Cells with a sum of squares for each, which `Cells` alone pools. Within weights need them apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError
from ..._data import cells as _cells
from ..._data import columns as _columns
from ..._data import labels as _labels
from ..._data.cells import Cells
from ..._data.dask import reduce_partitions
from ..._data.labels import Coded
from ..._data.records import Records
from ..._model.formula import Formula


@dataclass(frozen=True, eq=False)
class Groups:
    cells: Cells
    squares: Floats  # [cell], about its mean


def read_groups(formula: Formula, data: Any, threads: int) -> Groups:
    """The groups of any kind of data that holds records. Files and partitions are read one at a time."""
    if isinstance(data, Cells):
        raise VCError(
            "Cells pool the sums of squares within groups, so they allow only within='sums'. "
            "Use that, or give the records."
        )
    if _cells._is_file(data):
        source = _cells._source(data)
        held: list[Groups] = []
        for chunk in _cells._read(formula, source):
            held = [_pool([*held, _from_table(formula, chunk, threads)], threads)]
        (groups,) = held
        return replace(groups, cells=replace(groups.cells, _notes=(*source.notes, *groups.cells._notes)))
    if _columns.library(data).startswith("dask"):
        return reduce_partitions(formula, data, threads, _from_table, _pool)
    return _from_table(formula, data, threads)


def _from_table(formula: Formula, data: Any, threads: int) -> Groups:
    records, lacking, dropped = Records.read(formula, data, threads).complete()
    cells = replace(_cells._summarise(records, threads), _dropped=dropped, _lacking=lacking)
    if not len(cells):
        return Groups(cells, np.zeros(0))
    (values,) = records.variables.values()
    at = _locate(cells, records.factors, threads)
    with np.errstate(all="ignore"):  # the fit reports a response that overflows
        deviations = (values - cells._origin[0]) - cells._means[at, 0]
        return Groups(cells, np.bincount(at, deviations**2, len(cells)).astype(np.float64, copy=False))


def _pool(parts: Sequence[Groups], threads: int) -> Groups:
    cells = _cells.merge([part.cells for part in parts], threads)
    squares = np.zeros(len(cells))
    for part in (part for part in parts if len(part.cells)):
        own, counts = part.cells, part.cells._counts
        rows = zip(counts.factors, counts.levels, strict=True)
        at = _locate(cells, {name: Coded(counts.codes(name), 0, levels) for name, levels in rows}, threads)
        with np.errstate(all="ignore"):
            shifts = own._means[:, 0] + (own._origin[0] - cells._origin[0]) - cells._means[at, 0]
            squares[at] += part.squares + counts.table.counts * shifts**2
    return Groups(cells, squares)


def _locate(cells: Cells, rows: dict[str, Coded], threads: int) -> NDArray[np.intp]:
    """The cell of each row."""
    counts, columns = cells._counts, []
    for name, levels in zip(counts.factors, counts.levels, strict=True):
        ours, theirs = counts.codes(name), rows[name].codes().astype(np.uint32)
        if rows[name].levels is not levels:
            levels, (first, second) = _labels.match([levels, rows[name].levels], name, threads)
            ours, theirs = first[ours], second[theirs]
        columns.append((np.concatenate([ours, theirs]), 0, len(levels)))
    group = _core.group(columns, threads)[1]
    cell = np.empty(len(cells), np.intp)
    cell[group[: len(cells)]] = np.arange(len(cells))
    return cell[group[len(cells) :]]
