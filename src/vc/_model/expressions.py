"""Arithmetic on columns: a tree of known functions, so that no text is ever run as code."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._base.arguments import Floats
from .._base.errors import VCError
from .._base.storage import stored
from .._data.places import RecordError

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
}
_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "()": np.positive,
}
_PLAIN_NAME = re.compile(r"(?![\d.]+$)[\w.]+")


@stored("Expression")
@dataclass(frozen=True)
class Expression:
    """A column, a number, or an operation on others. A polynomial's arguments are x and its degree."""

    name: str  # as R would print it; for a column, its name in the data
    operation: str = "column"
    arguments: tuple["Expression", ...] = ()

    @classmethod
    def apply(cls, operation: str, *arguments: "Expression") -> "Expression":
        texts = [quoted(each.name) if each.is_column else each.name for each in arguments]
        if operation in ("+", "-", "*", "/", "^"):
            name = (operation if operation in ("/", "^") else f" {operation} ").join(texts)
        else:
            forms = {"negative": "-{}", "()": "({})", "raw poly": "poly({}, raw = TRUE)"}
            name = forms.get(operation, operation + "({})").format(", ".join(texts))
        return cls(name, operation, arguments)

    @classmethod
    def product(cls, parts: Sequence["Expression"]) -> "Expression":
        """One name for a product, whatever the order of its parts."""
        if len(parts) == 1:
            return parts[0]
        ordered = sorted(parts, key=lambda part: part.name)
        return cls.apply("I", reduce(lambda a, b: cls.apply("*", a, b), ordered))

    @property
    def is_column(self) -> bool:
        return self.operation == "column"

    @property
    def degree(self) -> int:
        """Of a polynomial, and otherwise zero."""
        return int(self.arguments[1].name) if self.operation in ("poly", "raw poly") else 0

    @cached_property
    def columns(self) -> tuple[str, ...]:
        if self.is_column:
            return (self.name,)
        return tuple(dict.fromkeys(column for each in self.arguments for column in each.columns))

    def evaluate(self, numbers: Mapping[str, Floats]) -> Floats:
        """Each row's value, NaN where a column is missing. A polynomial gives its x."""
        if self.is_column:
            return numbers[self.name]
        if self.operation == "number":
            return np.array(float(self.name))
        if self.degree:
            return self.arguments[0].evaluate(numbers)
        arguments = [each.evaluate(numbers) for each in self.arguments]
        with np.errstate(all="ignore"):
            result: Floats = _OPERATIONS[self.operation](*arguments)
        if self.operation == "^" or not np.isfinite(result).all():  # NaN^0 is 1
            given = reduce(np.logical_and, (~np.isnan(each) for each in arguments))
            if (outside := given & ~np.isfinite(result)).any():
                raise self._undefined(numbers, int(outside.argmax()))
            result = np.where(given, result, np.nan)
        return result

    def _undefined(self, numbers: Mapping[str, Floats], row: int) -> VCError:
        if not self.columns:
            return VCError(f"{self.name} is not a finite number. Correct the formula.")
        where = " and ".join(f"{name!r} is {numbers[name][row]:.15g}" for name in self.columns)
        return RecordError(
            row,
            f"In {{place}}, {self.name} has no finite value, since {where}. Correct that record, make its "
            "value missing, or change the formula.",
        )


def quoted(column: str) -> str:
    """A column's name as a formula must have it."""
    return column if _PLAIN_NAME.fullmatch(column) else f"`{column}`"


def polynomial(part: Expression, degree: int, x: Floats, counts: Floats) -> Floats:
    """A column of R's poly(), for values x that stand for `counts` records each.

    The columns are orthonormal over the records, orthogonal to the mean, and rise with their highest power.
    """
    if part.operation == "raw poly":
        with np.errstate(over="ignore"):
            return x**degree
    if (distinct := len(np.unique(x))) <= part.degree:
        raise VCError(
            f"{part.name} needs more than {part.degree} different values, and the records have {distinct}. "
            "Lower the degree."
        )
    x = x - x[0]
    x = x / np.abs(x).max()
    x -= counts @ x / counts.sum()
    basis = [np.full(len(x), counts.sum() ** -0.5)]
    for _ in range(degree):
        column = x * basis[-1]
        for earlier in basis * 2:  # Gram-Schmidt is accurate when done twice
            column -= (counts * earlier) @ column * earlier
        basis.append(column / np.sqrt(counts @ column**2))
    return basis[-1]
