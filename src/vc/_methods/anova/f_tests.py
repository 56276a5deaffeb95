"""F tests: exact where Bankier and Walpole show it, and otherwise Satterthwaite's."""

import math
from typing import NamedTuple

from ..._base.arguments import Floats
from ..._base.errors import listing
from ..._base.storage import stored
from ..._model.formula import RESIDUAL
from .model import Model


@stored()
class FTest(NamedTuple):
    """A test that a term has no effect, as `Anova.tests` holds it.

    Attributes:
        statistic, df, p_value: F, its two degrees of freedom, and the chance of a larger F.
        exact: whether the test is exact under normality. Otherwise it is Satterthwaite's.
        denominator: the multiple of each line's mean square in the denominator.

    Example:
        >>> test = vc.anova("milk ~ parity", "examples/milk.csv").tests["parity"]
        >>> test.df, test.exact, test.denominator
        ((2, 1497), True, {'residual': 1.0})
    """

    statistic: float
    df: tuple[float, float]
    p_value: float
    exact: bool
    denominator: dict[str, float]


def f_tests(model: Model, mean_squares: Floats, expected: Floats) -> tuple[dict[str, FTest], list[str]]:
    """The tests that can be made, and notes on the others. Lines are in the order of the classification."""
    layout = model.layout
    if layout.proportional is False:
        return {}, []
    names = [*(factor.name for factor in layout.factors), RESIDUAL]
    df = dict(zip(names, layout.df().tolist(), strict=True))
    squares = dict(zip(names, mean_squares.tolist(), strict=True))
    lower, tests = layout.lower, {}
    for line, factor in enumerate(layout.factors):
        # With no random term beneath it, a line is that of the fixed model whenever its hypothesis holds.
        weights, exact = {RESIDUAL: 1.0}, True
        if lower and lower.term.random and factor is not lower:
            share = float(expected[line, -2] / expected[-2, -2])
            share = 1.0 if abs(share - 1) < 1e-12 else share
            weights = {name: k for name, k in ((lower.name, share), (RESIDUAL, 1 - share)) if k}
            exact = layout.balanced and model.kind.startswith("Type II ")
        if all(df[name] for name in weights):
            tests[factor.name] = _test(factor.name, weights, exact, squares, df)

    notes = []
    if untested := [name for name in names[:-1] if name not in tests]:
        notes.append(
            f"With one record in each cell the residual has no degrees of freedom, so {listing(untested)} "
            "cannot be tested. "
            + (f"If {lower.name!r} is negligible, drop it." if lower else "Add repeated records.")
        )
    if undefined := [name for name, test in tests.items() if math.isnan(test.statistic)]:
        notes.append(f"The denominator for {listing(undefined)} is not positive, so there is no F ratio.")
    if subtracting := [name for name, test in tests.items() if min(test.denominator.values()) < 0]:
        notes.append(
            f"The denominator for {listing(subtracting)} subtracts a mean square. With few levels, such "
            "a test can be far too conservative."
        )
    if not all(test.exact for test in tests.values()):
        notes.append(
            "A test is marked exact only where Bankier and Walpole show that it is. The others are "
            "Satterthwaite's, whose denominator has the expectation of the line without its own term."
        )
    return tests, notes


def _test(
    name: str, weights: dict[str, float], exact: bool, squares: dict[str, float], df: dict[str, int]
) -> FTest:
    from scipy.special import fdtrc

    parts = {line: k * squares[line] for line, k in weights.items()}
    bottom = sum(parts.values())
    below: float = math.nan
    if len(parts) == 1:
        below = df[next(iter(parts))]
    elif bottom > 0:
        below = 1 / sum((part / bottom) ** 2 / df[line] for line, part in parts.items())
    if bottom > 0:
        statistic = squares[name] / bottom
    else:
        statistic = math.inf if squares[name] > 0 and not any(parts.values()) else math.nan
    p_value = 0.0 if statistic == math.inf else float(fdtrc(df[name], below, statistic))
    return FTest(statistic, (df[name], below), p_value, exact, weights)
