"""From records, in any kind of data, to cells."""

from dataclasses import replace
from functools import partial as bound
from typing import Any

import numpy as np

from .._base.errors import VCError
from .._base.options import option
from .._base.wrapper import inner
from .._data import kinds
from .._data.cells import MAX_PARTIAL_TRAITS, Tabulation, merge
from .._data.checks import NumberSummary
from .._data.declared import declared_firsts
from .._data.files import Source
from .._data.records import Records
from .._data.sources import fold
from .formula import Formula
from .reading import read_records, read_summaries, wanted
from .reduction import retabulate
from .scaled_responses import with_scaled_responses


def tabulate(
    formula: Formula,
    data: Any,
    threads: int,
    *,
    weights: str | None = None,
    normal: bool = True,
    partial: bool = True,
) -> Tabulation:
    """The cells of all the data, of any kind. Unless `partial`, incomplete records are only counted."""
    return with_scaled_responses(formula, tabulate_part(formula, data, threads, weights, normal, partial))


def tabulate_part(
    formula: Formula, data: Any, threads: int, weights: str | None, normal: bool, partial: bool = True
) -> Tabulation:
    """Cells to which others may yet be added."""
    check_options(formula, weights, normal)
    if isinstance(held := inner(data), Tabulation):
        return retabulate(formula, held, threads, weights, bool(normal), partial)
    of_table = bound(_of_table, formula, weights, bool(normal), partial)
    cells, source = fold(wanted(formula, [weights] if weights else []), data, threads, of_table, merge)
    return cells if source is None else _of_files(cells, formula, source)


def of_summaries(formula: Formula, data: Any, counts: str, within: str) -> Tabulation:
    """The cells of a table that has a row for each, with these columns beside its mean."""

    def of_table(table: Any, threads: int) -> Tabulation:
        records, moments = read_summaries(formula, table, counts, within)
        return Tabulation(moments, kinds=records.kinds)

    cells, source = fold(wanted(formula, [counts, within]), data, 0, of_table, merge)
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
) -> Tabulation:
    records = read_records(formula, table, threads, weights, normal)
    cells = of_records(formula, records, threads, weights=weights, normal=normal, partial=partial)
    declared = declared_firsts(table, records.factors)
    return replace(cells, declared=declared) if declared else cells


def of_records(
    formula: Formula,
    records: Records,
    threads: int,
    *,
    weights: str | None = None,
    normal: bool = True,
    partial: bool = True,
) -> Tabulation:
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
            parts = records.partial(formula.lost_traits, gaps, threads)
            apart = {names: part.moments(threads) for names, part in parts}
    numbers = _summaries(formula, records, threads)
    return Tabulation(moments, dropped, lacking, (), numbers, records.kinds, weights, apart, records.marked)


def _summaries(formula: Formula, records: Records, threads: int) -> dict[str, NumberSummary]:
    return {
        name: NumberSummary.of(values, threads, covariate=name in formula.columns)
        for name, values in records.numbers.items()
        if name in formula.inputs
    }


def _of_files(cells: Tabulation, formula: Formula, source: Source) -> Tabulation:
    """A file's labels come as they are written, which does not say whether they are numbers."""
    typed = {*formula.bare, *formula.numbers, *source.text_columns}
    written = {n: kinds.WRITTEN for n in formula.factors if n not in typed and cells.kinds[n] == kinds.LABELS}
    return replace(cells, notes=(*source.notes, *cells.notes), kinds=cells.kinds | written)
