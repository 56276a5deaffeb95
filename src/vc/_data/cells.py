"""The sufficient statistics of a data set, which can be built in parts and added."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _core
from .._base.arguments import Floats, thread_count, whole_counts
from .._base.errors import VCError, counted, listing, unknown
from .._model.formula import Formula, parse_formula, parse_model
from . import columns as _columns
from . import labels as _labels
from .counts import Counts
from .dask import reduce_partitions
from .records import Records, label_notes

_FEW = 25  # a covariate with no more whole values than this may be a factor in disguise


@dataclass(frozen=True, eq=False, repr=False)
class Cells:
    """The count and means of each filled cell, and the pooled products within cells.

    Build them with `from_data` or `from_summaries`, add them with `+`, and give the sum to `vc.fit`.
    """

    __module__ = "vc"

    _counts: Counts
    _variables: tuple[str, ...]  # the responses, then the covariates
    _origin: Floats  # [variable]: a typical value, kept apart so that a large mean costs no digits
    _means: Floats  # [cell, variable], measured from the origin
    _within: Floats  # [variable, variable]
    _dropped: int = 0
    _lacking: dict[str, int] = field(default_factory=dict)  # the dropped records that lack each column
    _notes: tuple[str, ...] = ()
    _whole_values: dict[str, frozenset[float]] = field(default_factory=dict)  # of covariates with few

    @classmethod
    def from_data(cls, formula: str, data: Any, *, threads: int | None = None) -> "Cells":
        """Tabulates the columns that the formula names. `data` is anything that `vc.fit` takes."""
        return tabulate(parse_model(formula, need_random=False), data, thread_count(threads))

    @classmethod
    def from_summaries(cls, formula: str, data: Any, *, counts: str, within: str) -> "Cells":
        """Cells from a table with a row for each cell, as papers publish them.

        The response's column holds the cell means. `counts` and `within` name the columns that hold the
        numbers of records and the sums of squares about the cell means.
        """
        model = parse_formula(formula, need_random=False)
        if _is_file(data):
            import polars as pl

            data = pl.concat(_read(model, _source(data), (counts, within)))
        records = Records.read(model, data, 0)
        if len(records.variables) > 1:
            raise VCError(
                "Summaries hold no products between variables, so they serve one response and no covariate. "
                "Use Cells.from_data on the records."
            )
        extra = _columns.select(data, [counts, within, model.responses[0]])
        sizes = whole_counts(_columns.floats(extra[counts], counts))
        squares = _columns.floats(extra[within], within)
        squares = np.where((sizes <= 1) & np.isnan(squares), 0.0, squares)
        filled = sizes > 0
        bad = ~np.isfinite(squares) | (squares < 0) | ((sizes <= 1) & (squares != 0))
        if bad.any():
            raise VCError(
                f"Row {bad.argmax() + 1:,} has {squares[bad][0]:g} in {within!r}. A sum of squares within a "
                "cell is finite and not negative, and is zero if the cell has one record."
            )
        (means,) = records.variables.values()
        gaps = [~np.isfinite(means), *(c.missing for c in records.factors.values() if c.missing is not None)]
        bad = np.logical_or.reduce(gaps) & filled
        if bad.any():
            raise VCError(f"Row {bad.argmax() + 1:,} has records, but lacks its mean or a label. Fill it in.")
        factors = {name: replace(c, values=c.values[filled]) for name, c in records.factors.items()}
        cells = _summarise(Records(factors, {model.responses[0]: means[filled]}), 0, sizes[filled])
        return replace(cells, _within=cells._within + squares.sum())

    @property
    def n_obs(self) -> int:
        """The records that the cells hold."""
        return int(self._counts.table.counts.sum())

    @property
    def n_dropped(self) -> int:
        """The records left out because a value or a label was missing."""
        return self._dropped

    @property
    def _few_values(self) -> tuple[str, ...]:
        """The covariates that hold only a few whole numbers."""
        return tuple(self._whole_values)

    def __len__(self) -> int:
        return len(self._counts.table)

    def __repr__(self) -> str:
        factors = listing(self._counts.factors)
        return f"<vc.Cells: {counted(self.n_obs, 'record')} in {counted(len(self), 'cell')} of {factors}>"

    def __add__(self, other: "Cells") -> "Cells":
        return merge([self, other], 0) if isinstance(other, Cells) else NotImplemented

    def __radd__(self, other: int) -> "Cells":
        """Lets `sum` start from its zero."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _remarks(self) -> list[str]:
        """Notes for a fit. Raises if there is nothing to fit."""
        lacking = ", ".join(f"{name!r} in {count:,}" for name, count in self._lacking.items())
        if not len(self):
            cause = (
                f"each of the {self._dropped:,} lacks a value ({lacking})" if lacking else "the data is empty"
            )
            raise VCError(f"There are no usable records: {cause}. Check the columns that the formula names.")
        dropped = [f"Dropped {counted(self._dropped, 'record')} with a missing value ({lacking})."]
        return [*(dropped if self._dropped else []), *self._notes]

    def _complete_remarks(self, traits: int) -> list[str]:
        """Notes for a method that uses only the records that have every trait."""
        notes = self._remarks()
        if traits > 1 and self._dropped:
            notes.append(
                f"Only the records complete in all {traits} traits are used: {self.n_obs:,} of "
                f"{self.n_obs + self._dropped:,}. A fit of one trait may keep more."
            )
        return notes

    def _for(self, formula: Formula, threads: int) -> "Cells":
        """These cells, reduced to the columns of a formula that may name fewer of them."""
        counts = self._counts
        for name in formula.responses + formula.columns:
            if name not in counts.factors + self._variables:
                raise unknown("tabulated column", name, counts.factors + self._variables)
        for names, kept, role in (
            (formula.factors, counts.factors, "numbers"),
            (formula.responses, self._variables, "labels"),
        ):
            for name in set(names).difference(kept):
                raise VCError(f"These cells hold {name!r} as {role}. Build them again with this formula.")
        factors = tuple(name for name in formula.columns if name in counts.factors)
        variables = formula.responses + tuple(name for name in formula.columns if name not in factors)
        if (factors, variables) == (counts.factors, self._variables):
            return self
        at = [self._variables.index(name) for name in variables]
        table, means, between = _core.summarise(
            counts.columns(factors),
            [self._means[:, v] for v in at],
            [0.0] * len(at),
            counts.table.counts,
            threads,
        )
        return replace(
            self,
            _counts=Counts(factors, tuple(counts.levels[counts.factors.index(f)] for f in factors), table),
            _variables=variables,
            _origin=self._origin[at],
            _means=means,
            _within=self._within[np.ix_(at, at)] + between,
            _whole_values={name: seen for name, seen in self._whole_values.items() if name in variables},
        )


def tabulate(formula: Formula, data: Any, threads: int) -> Cells:
    """The cells of any kind of data. A file is read a chunk at a time."""
    if isinstance(data, Cells):
        return data._for(formula, threads)
    if _is_file(data):
        source = _source(data)
        cells = total((_from_table(formula, chunk, threads) for chunk in _read(formula, source)), threads)
        return replace(cells, _notes=(*source.notes, *cells._notes))
    if _columns.library(data).startswith("dask"):
        return reduce_partitions(formula, data, threads, _from_table, merge)
    return _from_table(formula, data, threads)


def _is_file(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and all(isinstance(each, str | os.PathLike) for each in data)
    return isinstance(data, str | os.PathLike) or type(data).__module__.startswith("vc._data.files")


def _source(data: Any) -> Any:
    from .files import Source

    return data if isinstance(data, Source) else Source(data)


def _read(formula: Formula, source: Any, more: Sequence[str] = ()) -> Iterator[Any]:
    either = [name for name in formula.columns if name not in formula.factors]
    yield from source.read(labels=list(formula.factors), numbers=[*formula.responses, *more], either=either)


def _from_table(formula: Formula, data: Any, threads: int) -> Cells:
    records = Records.read(formula, data, threads)
    # Looking for gaps costs a pass over each variable. Where a sample shows none, a NaN in the sums will.
    cells = None
    if all(coded.missing is None for coded in records.factors.values()):
        samples = records.sample()
        if all(len(sample) and np.isfinite(sample[-1]) for sample in samples):
            cells = _summarise(records, threads, samples=samples)
    if cells is None or not np.isfinite(cells._within).all():
        records, lacking, dropped = records.complete()
        cells = replace(_summarise(records, threads), _dropped=dropped, _lacking=lacking)
    for name in cells._variables[len(formula.responses) :]:
        values = records.variables[name]
        if _few_whole(values[:2000]) is not None and (seen := _few_whole(values)) is not None:
            cells._whole_values[name] = seen
    return cells


def _few_whole(values: Floats) -> frozenset[float] | None:
    distinct = np.unique(values)
    return frozenset(distinct.tolist()) if len(distinct) <= _FEW and not (distinct % 1).any() else None


def _summarise(
    records: Records, threads: int, weights: Floats | None = None, samples: list[Floats] | None = None
) -> Cells:
    if not records.factors:
        raise VCError("The formula has no factor to group the records by. Add a term such as (1|x).")
    origin = [
        float(sample[len(sample) // 2]) if len(sample) else 0.0 for sample in samples or records.sample()
    ]
    columns = [coded.column() for coded in records.factors.values()]
    table, means, within = _core.summarise(
        columns, list(records.variables.values()), origin, weights, threads
    )
    counts = Counts(tuple(records.factors), tuple(coded.levels for coded in records.factors.values()), table)
    notes = tuple(label_notes(records.factors))
    return Cells(counts, tuple(records.variables), np.array(origin), means, within, _notes=notes)


def merge(parts: Sequence[Cells], threads: int) -> Cells:
    """The sum of several parts in one pass, with their labels matched."""
    first = max(parts, key=len)
    factors, variables = first._counts.factors, first._variables
    for part in parts:
        own = part._counts.factors
        # An empty part cannot tell whether a bare column is a factor or a covariate.
        if set(own + part._variables) != set(factors + variables) or (len(part) and set(own) != set(factors)):
            raise VCError(
                f"Cells of the factors {listing(factors)} with the variables {listing(variables) or 'none'} "
                f"cannot be added to cells of {listing(own)} with {listing(part._variables) or 'none'}. "
                "Build every part with the same formula, and the same type in each column."
            )
    filled = [part for part in parts if len(part)]
    whole: dict[str, frozenset[float]] = {}
    for name in first._whole_values:
        if all(name in part._whole_values for part in filled):
            seen = frozenset[float]().union(*(part._whole_values[name] for part in filled))
            whole |= {name: seen} if len(seen) <= _FEW else {}
    return replace(
        _pool(filled, first, threads) if len(filled) > 1 else first,
        _dropped=sum(part._dropped for part in parts),
        _lacking=dict(sum((Counter(part._lacking) for part in parts), Counter[str]())),
        _notes=tuple(dict.fromkeys(note for part in parts for note in part._notes)),
        _whole_values=whole,
    )


def _pool(parts: Sequence[Cells], like: Cells, threads: int) -> Cells:
    factors, variables = like._counts.factors, like._variables
    levels, columns = [], []
    for name in factors:
        known, recode = _labels.match(
            [p._counts.levels[p._counts.factors.index(name)] for p in parts], name, threads
        )
        codes = np.concatenate(
            [new[part._counts.codes(name)] for new, part in zip(recode, parts, strict=True)]
        )
        levels.append(known)
        columns.append((codes, 0, len(known)))
    places = [(part, [part._variables.index(name) for name in variables]) for part in parts]
    values = [
        np.concatenate([part._means[:, at[v]] + (part._origin[at[v]] - origin) for part, at in places])
        for v, origin in enumerate(like._origin)
    ]
    weights = np.concatenate([part._counts.table.counts for part in parts])
    table, means, within = _core.summarise(columns, values, [0.0] * len(values), weights, threads)
    for part, at in places:
        within += part._within[np.ix_(at, at)]
    return Cells(Counts(factors, tuple(levels), table), variables, like._origin, means, within)


def total(parts: Iterable[Cells], threads: int = 0) -> Cells:
    """The sum of a stream of parts. Waiting until they outweigh the sum so far keeps the work linear."""
    held: list[Cells] = []
    waiting = 0
    for part in parts:
        waiting += len(part) if held else 0
        held.append(part)
        if len(held) > 1 and waiting >= len(held[0]):
            held, waiting = [merge(held, threads)], 0
    if not held:
        raise VCError("There are no usable records: the data is empty.")
    return merge(held, threads) if len(held) > 1 else held[0]
