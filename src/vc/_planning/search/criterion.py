"""What a search minimises."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.arguments import ByTerm, Floats, by_term
from ..._base.errors import VCError, unknown

_SUMMARIES = ("trace", "determinant")


@dataclass(frozen=True)
class Criterion:
    kind: str  # "linear", or one of the summaries
    gradient: Floats  # [guess, term], of the function of the components whose variance is wanted
    subject: str  # what its standard error is that of

    @classmethod
    def of(cls, minimize: str | ByTerm, over: ByTerm | None, terms: Sequence[str], guesses: Floats) -> Self:
        if guesses[:, -1].min() < 1e-100:
            raise VCError("The residual variance is 0, which no real study has. Give a positive guess.")
        if not isinstance(minimize, str):
            return cls._ratio(minimize, over, terms, guesses)
        if over is not None:
            raise VCError(
                f"over is the denominator of a ratio. Give its numerator too, as in {{{terms[0]!r}: 4}}."
            )
        gradient = np.zeros_like(guesses)
        if minimize in terms:
            gradient[:, terms.index(minimize)] = 1
            return cls("linear", gradient, minimize)
        if minimize not in _SUMMARIES:
            raise unknown("objective", minimize, [*terms, *_SUMMARIES])
        return cls(minimize, gradient, f"all components ({minimize})")

    @classmethod
    def _ratio(cls, minimize: ByTerm, over: ByTerm | None, terms: Sequence[str], guesses: Floats) -> Self:
        top = by_term(minimize, terms, "minimize", default=0.0)
        bottom = np.ones(len(terms)) if over is None else by_term(over, terms, "over", default=0.0)
        gradient = linearised(top, bottom, guesses)[1]
        if (np.abs(gradient).max(axis=1) * (guesses @ bottom) <= 1e-12 * np.abs(top).max()).any():
            raise VCError("The ratio is a constant, so every design is as good. Change its numerator.")
        below = "total" if (bottom == 1).all() else _sum(bottom, terms)
        return cls("linear", gradient, f"{_sum(top, terms)} / {below}")

    def objective(self, variance: float) -> float:
        """The kernel ranks designs by a determinant's m-th root, which is on the scale of a variance."""
        with np.errstate(over="ignore"):
            return float(
                np.float64(variance) ** (self.gradient.shape[1] if self.kind == "determinant" else 1)
            )


def linearised(top: Floats, bottom: Floats, guesses: Floats) -> tuple[Floats, Floats]:
    """A ratio's value and gradient at each guess."""
    total = guesses @ bottom
    if (total <= 0).any():
        raise VCError("The ratio's denominator is not positive at these components. Change either.")
    values = guesses @ top / total
    return values, (top - values[:, None] * bottom) / total[:, None]


def _sum(weights: Floats, terms: Sequence[str]) -> str:
    parts = [term if w == 1 else f"{w:g} {term}" for w, term in zip(weights, terms, strict=True) if w]
    return parts[0] if len(parts) == 1 else f"({' + '.join(parts)})".replace("+ -", "- ")
