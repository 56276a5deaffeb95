"""The sufficient statistics of a data set, which can be built in parts and added."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial as bound
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arguments import Floats, thread_count
from .._base.errors import VCError, counted, listing
from .._base.options import option
from .._base.storage import stored
from . import kinds, reduction
from .checks import NumberSummary, data_notes
from .counts import Counts
from .files import Source
from .moments import Moments, pool
from .records import Records
from .sources import fold
from .summaries import read_summaries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._model.formula import Formula

# Each set of recorded traits has cells of its own, and their number can double with each trait.
MAX_PARTIAL_TRAITS = 12


@stored()
@dataclass(frozen=True, eq=False, repr=False)
class Cells:
    """The count and means of each filled cell, and the pooled products within cells.

    These are all that a fit needs of the records. Build them with `from_data` or `from_summaries`, add them
    with `+`, and give the sum to `vc.fit`, with their own formula or a smaller one.

    Example:
        >>> first = vc.Cells.from_data("y ~ (1|g)", {"g": [1, 1, 2], "y": [3.0, 4.0, 8.0]})
        >>> first + vc.Cells.from_data("y ~ (1|g)", {"g": [2, 3], "y": [7.0, 5.0]})
        <vc.Cells: 5 records in 3 cells of 'g'>
    """

    _moments: Moments  # of the complete records
    _dropped: int = 0  # all the others
    _lacking: dict[str, int] = field(default_factory=dict)  # the dropped records that lack each column
    _notes: tuple[str, ...] = ()  # on the reading of files
    _numbers: dict[str, NumberSummary] = field(default_factory=dict)  # for the checks on the data
    _kinds: dict[str, str] = field(default_factory=dict)  # each column's type
    _weights: str | None = None  # their column
    # Those of the dropped records that a likelihood can use, by the columns that they lack.
    _apart: dict[frozenset[str], Moments] = field(default_factory=dict)
    _whole_values: Any = None

    @classmethod
    def from_data(
        cls,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        normal: bool = True,
        threads: int | None = None,
    ) -> Cells:
        """Tabulates the columns that the formula names.

        Args:
            formula: as in `vc.fit`.
            data: anything that `vc.fit` takes.
            weights: a column of positive numbers, each of which divides its record's residual variance. The
                cells remember them, and only REML can fit such cells.
            normal: if false, the cells also hold what `vc.fit(..., normal=False)` needs.
            threads: how many to use in the kernel.

        Raises:
            VCError: if a column is absent, or a value cannot be used.
        """
        from .._model.formula import parse_model

        model = parse_model(formula, need_random=False)
        return tabulate(model, data, thread_count(threads), weights=weights, normal=normal)

    @classmethod
    def from_summaries(cls, formula: str, data: Any, *, counts: str, within: str) -> Cells:
        """Cells from a table with a row for each cell, as papers publish them.

        Args:
            formula: with one response, whose column holds the cell means.
            data: a table, or the path of one.
            counts: the column of the numbers of records.
            within: the column of the sums of squares about the cell means.

        Raises:
            VCError: if the formula has a covariate, or a count or a sum of squares is impossible.
        """
        from .._model.formula import parse_formula

        model = parse_formula(formula, need_random=False)

        def of_table(table: Any, threads: int) -> Cells:
            records, moments = read_summaries(model, table, counts, within)
            return cls(moments, _kinds=records.kinds)

        cells, source = fold(model, data, 0, of_table, merge, (counts, within))
        return cells if source is None else _of_files(cells, model, source)

    @property
    def n_obs(self) -> int:
        """The complete records that the cells hold."""
        return self._moments.n_obs

    @property
    def n_dropped(self) -> int:
        """The records left out because a value or a label was missing. REML may still use some of them."""
        return self._dropped

    def plot(self) -> Figure:
        """A picture of the numbers of records in the cells."""
        from .._results.plots import cells_figure

        return cells_figure(self._counts)

    @property
    def _counts(self) -> Counts:
        return self._moments.counts

    @property
    def _variables(self) -> tuple[str, ...]:
        return self._moments.variables

    @property
    def _origin(self) -> Floats:
        return self._moments.origin

    @property
    def _means(self) -> Floats:
        return self._moments.means

    @property
    def _within(self) -> Floats:
        return self._moments.within

    @property
    def _central(self) -> Floats | None:
        return self._moments.central

    def _mean(self, variable: str, partial: bool = False) -> float:
        """Of the complete records or, if `partial`, of all that have it. Weights count."""
        parts = [self._moments, *(self._apart.values() if partial else ())]
        means, totals = [], []
        for part in (part for part in parts if len(part) and variable in part.variables):
            at = part.variables.index(variable)
            shares = part.counts.table.counts if part.weights is None else part.weights
            totals.append(shares.sum())
            means.append(part.origin[at] + np.einsum("i,i", shares, part.means[:, at]) / totals[-1])
        return float(means[0] if len(means) == 1 else np.average(means, weights=totals))

    def __len__(self) -> int:
        return len(self._moments)

    def __repr__(self) -> str:
        keys = f" of {listing(self._moments.keys)}" if self._moments.keys else ""
        weights = f", weighted by {self._weights!r}" if self._weights else ""
        return f"<vc.Cells: {counted(self.n_obs, 'record')} in {counted(len(self), 'cell')}{keys}{weights}>"

    def __add__(self, other: Cells) -> Cells:
        return merge([self, other], 0) if isinstance(other, Cells) else NotImplemented

    def __radd__(self, other: int) -> Cells:
        """Lets `sum` start from its zero."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _losses(self, partial: bool) -> tuple[int, int, str]:
        """The records used and dropped, and what the dropped lack. If `partial`, those apart are used."""
        lacking, saved = Counter(self._lacking), 0
        for names, part in self._apart.items() if partial else ():
            lacking.subtract(dict.fromkeys(names, part.n_obs))
            saved += part.n_obs
        causes = ", ".join(f"{name!r} in {count:,}" for name, count in lacking.items() if count)
        return self.n_obs + saved, self._dropped - saved, causes

    def _remarks(self, partial: bool = False) -> list[str]:
        """Notes for a fit, which is a likelihood's if `partial`. Raises if the fit cannot use these cells."""
        if self._weights and not partial:
            raise VCError(
                f"The records are weighted by {self._weights!r}, and only REML can use weights. Use "
                f"{option('method', 'reml')}, or leave out {option('weights')}."
            )
        used, dropped, causes = self._losses(partial)
        if not used:
            cause = f"each of the {dropped:,} lacks a value ({causes})" if causes else "the data is empty"
            raise VCError(f"There are no usable records: {cause}. Check the columns that the formula names.")
        notes = [f"Dropped {counted(dropped, 'record')} with a missing value ({causes})."] if dropped else []
        checks = data_notes(self._counts, self._numbers) if len(self) else []
        return list(dict.fromkeys([*notes, *self._notes, *checks]))

    def _complete_remarks(self, traits: int) -> list[str]:
        """Notes for a method that uses only the records that have every trait."""
        notes = self._remarks()
        if traits > 1 and self._dropped:
            notes.append(
                f"Only the records complete in all {traits} traits are used: {self.n_obs:,} of "
                f"{self.n_obs + self._dropped:,}. A fit of one trait may keep more."
            )
        return notes

    @contextmanager
    def _blaming_gaps(self, partial: bool = False) -> Iterator[None]:
        """Adds to an error what was dropped, since the design that is at fault may be only what was left."""
        try:
            yield
        except VCError as error:
            used, dropped, causes = self._losses(partial)
            if not used or not dropped:
                raise
            raise VCError(
                f"{error} This is after dropping {dropped:,} of the {used + dropped:,} records for a missing "
                f"value ({causes}), which may be the cause."
            ) from None

    def _numeric(self, formula: Formula) -> frozenset[str]:
        """The formula's bare columns whose type is a number."""
        return reduction.numeric_columns(formula, self._moments, self._kinds)

    def _for(
        self, formula: Formula, threads: int, weights: str | None, normal: bool, partial: bool = True
    ) -> Cells:
        """These cells as they would have been tabulated for a formula that may name fewer columns."""
        if weights not in (None, self._weights):
            held = f"the weights {self._weights!r}" if self._weights else "no weights"
            raise VCError(f"These cells hold {held}. Build them again with weights={weights!r}.")
        if not normal and self._central is None:
            raise VCError(
                "These cells hold no third or fourth powers, from which cumulants are estimated. Build every "
                "part with Cells.from_data(..., normal=False)."
            )
        roles = reduction.roles_on(formula, self._moments, self._kinds, normal)
        apart = {
            lacking: reduction.reduced(formula, roles, part, lacking, normal, threads)
            for lacking, part in self._apart.items()
            if partial and formula.is_usable(lacking)
        }
        moments = reduction.reduced(formula, roles, self._moments, frozenset(), normal, threads)
        numeric = self._numeric(formula)
        numbers = {name: held for name, held in self._numbers.items() if name in {*formula.numbers, *numeric}}
        for name in sorted(numeric.intersection(self._moments.keys) - numbers.keys()) if len(self) else ():
            numbers[name] = reduction.summary_of_key(name, self._counts)
        return replace(self, _moments=moments, _numbers=numbers, _apart=apart)


def tabulate(
    formula: Formula,
    data: Any,
    threads: int,
    *,
    weights: str | None = None,
    normal: bool = True,
    partial: bool = True,
) -> Cells:
    """The cells of any kind of data. Unless `partial`, incomplete records are only counted."""
    check_options(formula, weights, normal)
    if isinstance(data, Cells):
        return data._for(formula, threads, weights, bool(normal), partial)
    of_table = bound(_of_table, formula, weights, bool(normal), partial)
    cells, source = fold(formula, data, threads, of_table, merge, () if weights is None else (weights,))
    return cells if source is None else _of_files(cells, formula, source)


def check_options(formula: Formula, weights: object, normal: object) -> None:
    if not isinstance(normal, bool | np.bool_):
        raise VCError(f"normal is {normal!r}. Give True or False.")
    if weights is not None and not (isinstance(weights, str) and weights):
        raise VCError(
            f"weights is the name of a column, not a {type(weights).__name__}. Add them to the data."
        )
    if weights is not None and not normal:
        raise VCError(
            f"Weights are for REML, and {option('normal', False)} is for Henderson's methods. Leave out one."
        )
    if not formula.inputs:
        raise VCError("The formula names no column. Add a term such as (1|x).")


def _of_table(
    formula: Formula, weights: str | None, normal: bool, partial: bool, table: Any, threads: int
) -> Cells:
    records = Records.read(formula, table, threads, weights, normal)
    return of_records(formula, records, threads, weights=weights, normal=normal, partial=partial)


def of_records(
    formula: Formula,
    records: Records,
    threads: int,
    *,
    weights: str | None = None,
    normal: bool = True,
    partial: bool = True,
) -> Cells:
    """The cells of records that were read with the same formula and options."""
    moments, lacking, dropped, apart = None, dict[str, int](), 0, {}
    # Looking for gaps costs a pass over each variable. Where a sample shows none, a NaN in the sums will.
    if weights is None and all(coded.missing is None for coded in records.factors.values()):
        samples = records.sample()
        if all(len(sample) and np.isfinite(sample[-1]) for sample in samples):
            moments = records.moments(threads, not normal, samples)
    if moments is None or not np.isfinite(moments.within).all():
        gaps = records.gaps()
        complete, lacking, dropped = records.complete(gaps)
        moments = complete.moments(threads, not normal)
        if partial and len(formula.responses) <= MAX_PARTIAL_TRAITS:
            apart = {names: part.moments(threads) for names, part in records.partial(formula, gaps, threads)}
    return Cells(
        moments, dropped, lacking, (), _summaries(formula, records, threads), records.kinds, weights, apart
    )


def _summaries(formula: Formula, records: Records, threads: int) -> dict[str, NumberSummary]:
    return {
        name: NumberSummary.of(values, threads, covariate=name in formula.bare)
        for name, values in records.numbers.items()
        if name in formula.inputs
    }


def _of_files(cells: Cells, formula: Formula, source: Source) -> Cells:
    """A file's labels come as they are written, which does not say whether they are numbers."""
    typed = {*formula.bare, *formula.numbers, *source.text_columns}
    written = {
        n: kinds.WRITTEN for n in formula.factors if n not in typed and cells._kinds[n] != kinds.NUMBERS
    }
    return replace(cells, _notes=(*source.notes, *cells._notes), _kinds=cells._kinds | written)


def merge(parts: Sequence[Cells], threads: int) -> Cells:
    """The sum of several parts in one pass, with their labels matched."""
    # An empty part cannot tell whether a bare column is a factor or a covariate.
    filled = [part for part in parts if len(part) or part._apart] or list(parts[:1])
    first = max(filled, key=len)
    for part in parts:
        _check_alike(first, part, bool(len(part) or part._apart))
    numbers = {
        name: reduce(add, (part._numbers[name] for part in parts if name in part._numbers))
        for name in first._numbers
        if all(name in part._numbers for part in filled)
    }
    apart: dict[frozenset[str], list[Moments]] = {}
    for part in parts:
        for names, moments in part._apart.items():
            apart.setdefault(names, []).append(moments)
    return Cells(
        pool([part._moments for part in filled], threads),
        sum(part._dropped for part in parts),
        dict(sum((Counter(part._lacking) for part in parts), Counter[str]())),
        tuple(dict.fromkeys(note for part in parts for note in part._notes)),
        numbers,
        kinds.merged(part._kinds for part in filled),
        first._weights,
        {names: pool(moments, threads) for names, moments in apart.items()},
    )


def _check_alike(first: Cells, part: Cells, filled: bool) -> None:
    if part._weights != first._weights:
        held = [f"the weights {each._weights!r}" if each._weights else "no weights" for each in (first, part)]
        raise VCError(
            f"Cells with {held[0]} cannot be added to cells with {held[1]}. Build every part alike."
        )
    a, b = first._moments, part._moments
    alike = set(a.keys) == set(b.keys) and set(a.variables) == set(b.variables)
    if not alike and (filled or _names(first._kinds, a) != _names(part._kinds, b)):
        one, other = (
            f"{listing(each.keys) or 'no factor'} with the variables {listing(each.variables) or 'none'}"
            for each in (a, b)
        )
        raise VCError(
            f"Cells of {one} cannot be added to cells of {other}. "
            "Build every part with the same formula and options, and the same type in each column."
        )


def _names(types: Mapping[str, str], moments: Moments) -> set[str]:
    return set(types) or {*moments.keys, *moments.variables}
