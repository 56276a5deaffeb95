"""Cells for a formula other than the one that they were built with."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._base.arguments import Floats
from .._base.errors import VCError, unknown
from . import kinds
from .checks.summary import MOST_DISTINCT, NumberSummary
from .counts import Counts
from .moments import Moments
from .places import RecordError
from .records import unknown_animals

if TYPE_CHECKING:
    from .._model.expressions import Expression
    from .._model.formula import Formula, Roles


def _kind(formula: Formula, name: str, moments: Moments, types: Mapping[str, str]) -> str:
    if name not in moments.keys:
        return kinds.NUMBERS
    kind = types.get(name)
    # Cells stored without their types took a key for numbers only if a random term used it too.
    if kind is None and name in formula.bare and name not in formula.factors:
        return kinds.LABELS
    return kinds.of_written(moments.counts.coded(name).levels) if kind in (None, kinds.WRITTEN) else kind


def numeric_columns(formula: Formula, moments: Moments, types: Mapping[str, str]) -> frozenset[str]:
    found = {name: _kind(formula, name, moments, types) for name in formula.bare}
    for name, kind in found.items():
        if kind == kinds.UNCLEAR:
            raise kinds.held_otherwise(name, "labels that may be numbers", f", or write C({name})")
    return frozenset(name for name, kind in found.items() if kind == kinds.NUMBERS)


def roles_on(formula: Formula, moments: Moments, types: Mapping[str, str], normal: bool) -> Roles:
    """How the formula's records would be tabulated, checked to follow from these cells."""
    held = moments.keys + moments.variables
    roles = formula.roles(numeric_columns(formula, moments, types), normal)
    for name in roles.keys:
        if name not in moments.keys:
            known = name in moments.variables
            raise kinds.held_otherwise(name, "numbers") if known else unknown("tabulated column", name, held)
    for each in roles.variables + formula.calculated:
        if each.name in moments.variables:
            continue
        if not set(each.columns) <= set(moments.keys):
            if each.is_column or not set(each.columns) <= set(held):
                raise unknown("tabulated column", each.name, held)
            raise VCError(f"These cells do not hold {each.name}. Build them again with this formula.")
        for name in each.columns:
            if _kind(formula, name, moments, types) != kinds.NUMBERS and name not in formula.bare:
                raise kinds.held_otherwise(name, "labels")
    return roles


def reduced(
    formula: Formula, roles: Roles, moments: Moments, lacking: Collection[str], normal: bool, threads: int
) -> Moments:
    """The moments of some records that lack these columns, in the roles."""
    keys = tuple(name for name in roles.keys if name not in lacking)
    for name in set(formula.animals) & set(keys):
        coded = moments.counts.coded(name)
        if len(codes := unknown_animals(coded.levels)) and np.isin(coded.values, codes).any():
            raise kinds.held_otherwise(name, "labels, among which unknown animals are a level")
    variables = {
        each.name: None if each.name in moments.variables else on_keys(each, moments.counts)
        for each in roles.variables
        if not any(name in lacking for name in each.columns)
    }
    if (keys, tuple(variables)) == (moments.keys, moments.variables):
        return moments
    return moments.reduced(keys, variables, not normal, threads)


def on_keys(expression: Expression, counts: Counts) -> Floats:
    """Each cell's value of a function of its keys."""
    try:
        return expression.evaluate({name: counts.numbers(name) for name in expression.columns})
    except RecordError as error:
        raise error.at("one of the cells") from None


def summary_of_key(name: str, counts: Counts) -> NumberSummary:
    """For the checks on a covariate that was tabulated as labels."""
    values, sizes = counts.numbers(name), counts.table.counts
    distinct, mean = np.unique(values).tolist(), float(np.average(values, weights=sizes))
    squares, whole = float(sizes @ (values - mean) ** 2), not (values % 1).any()
    listed = distinct if whole and len(distinct) <= MOST_DISTINCT else None
    return NumberSummary(int(sizes.sum()), mean, squares, distinct[0], distinct[-1], whole, {}, listed)
