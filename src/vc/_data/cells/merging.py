"""Adding the cells of several parts of the data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add

from ..._base.errors import VCError, listing
from .. import kinds
from ..moments import Moments, pool
from .cells import Cells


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
