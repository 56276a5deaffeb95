"""A formula on some cells: what every method is given."""

from dataclasses import dataclass

from .._data.cells import Cells
from .formula import Formula


@dataclass(frozen=True)
class Model:
    formula: Formula
    notes: tuple[str, ...] = ()  # on how the formula was read, whatever the method

    @classmethod
    def of(cls, formula: Formula, cells: Cells) -> "Model":
        return cls(formula)
