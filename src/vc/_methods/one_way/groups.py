"""Cells with a sum of squares for each, which `Cells` alone pools. Within weights need them apart."""

from dataclasses import dataclass
from typing import Any

from ..._base.arguments import Floats
from ..._base.errors import VCError
from ..._data.cells import Cells, tabulate
from ..._model.formula import Formula


@dataclass(frozen=True, eq=False)
class Groups:
    cells: Cells
    squares: Floats  # [cell], about its mean


def read_groups(formula: Formula, data: Any, threads: int) -> Groups:
    if isinstance(data, Cells) and data._central is None:
        raise VCError(
            "Cells pool the sums of squares within groups, so they allow only within='sums'. "
            "Use that, give the records, or build the cells with normal=False."
        )
    cells = tabulate(formula, data, threads, normal=False, partial=False)
    assert cells._central is not None
    return Groups(cells, cells._central[:, 0, 0])
