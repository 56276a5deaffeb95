"""Notes on the bare columns of a formula, whose type made each a factor or a covariate."""

from collections.abc import Iterator

import numpy as np

from .._base.errors import counted
from .._data.cells import Cells
from .expressions import quoted
from .formula import Formula

MANY_LEVELS = 25


def reading_notes(formula: Formula, cells: Cells, numeric: frozenset[str]) -> Iterator[str]:
    for name in formula.bare:
        factor = f"C({quoted(name)})"
        if name not in numeric:
            yield from _factor_notes(name, factor, cells)
        elif name in formula.factors:
            yield (
                f"The fixed term {name!r} is numeric, so it is fitted as one slope. If its values are "
                f"labels, write {factor}."
            )
        elif name in cells._whole_values:
            yield (
                f"{name!r} holds only a few whole numbers, but is fitted as one slope. If its values are "
                f"labels, write {factor}."
            )


def _factor_notes(name: str, factor: str, cells: Cells) -> Iterator[str]:
    coded = cells._counts.coded(name)
    if len(coded.levels) <= MANY_LEVELS:
        return
    used = np.flatnonzero(np.bincount(coded.values))
    if len(used) > MANY_LEVELS:
        yield (
            f"{name!r} does not hold numbers, so it is a fixed factor, with {counted(len(used), 'level')}. "
            f"Write {factor} to confirm that, or convert it to numbers for a covariate."
        )
