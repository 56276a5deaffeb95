"""The result for one response."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arguments import ByTerm, Floats, by_term
from .._base.errors import VCError, counted, listing
from .._base.report import Report, Reported, Table, number, plain
from .inference import Estimate, Inference
from .solution import Solution

if TYPE_CHECKING:
    import polars as pl

_METHOD_NAMES = {"henderson1": "Henderson's method 1", "henderson3": "Henderson's method 3"}


def heading(subject: str, method: str, n_obs: int) -> str:
    return f"{subject} by {_METHOD_NAMES.get(method, method)}, from {counted(n_obs, 'record')}"


def check_scale(response: str, estimates: Floats) -> None:
    """The covariance holds fourth powers of the response, which must fit in a double."""
    largest = np.abs(estimates).max()
    if not largest < 1e140 or 0 < largest < 1e-140:
        raise VCError(
            f"The values of {response!r} are too {'small' if largest < 1 else 'large'} for the variances of "
            "their variances to be held as doubles. Rescale them."
        )


@dataclass(frozen=True, eq=False, repr=False)
class SequentialTable(Reported):
    """Method 3's analysis of variance. `expected_mean_squares` is [line, component]."""

    terms: tuple[str, ...]
    df: Any
    sums_of_squares: Floats
    mean_squares: Floats
    components: tuple[str, ...]
    expected_mean_squares: Floats

    def _table(self) -> Table:
        fixed = len(self.terms) - len(self.components)
        rows = []
        for line, name in enumerate(self.terms):
            pairs = zip(self.expected_mean_squares[line][::-1], self.components[::-1], strict=True)
            parts = [f"{number(k)} {term}".removeprefix("1 ") for k, term in pairs if abs(k) > 1e-9]
            expected = (
                " + ".join([*parts, "fixed effects"] if line < fixed else parts) if self.df[line] else ""
            )
            squares = (
                number(self.sums_of_squares[line]),
                number(self.mean_squares[line]) if self.df[line] else "",
            )
            rows.append([name, f"{self.df[line]:,}", *squares, expected])
        header = ["term", "df", "sum of squares", "mean square", "expected mean square"]
        return Table("Sequential analysis of variance", header, rows, prose=1)

    def _report(self) -> Report:
        return Report("", [], [self._table()])


class Fit(Reported):
    """Variance components with their exact sampling covariance. Print it for a table.

    Attributes:
        terms: the random terms in formula order, then "residual". Every array is in this order.
        estimates: as computed, so some may be negative.
        covariance, std_errors: under normality, at the estimates with negative ones set to zero.
        n_obs, n_dropped: the records used, and those left out for a missing value.
        notes: what a reader of the numbers should know.
        design: gives the covariance at other components, or without normality.
        anova: method 3's sequential table, otherwise None.
    """

    __module__ = "vc"

    def __init__(self, response: str, method: str, solution: Solution, trait: int = 0) -> None:
        self._response, self._method, self._solution, self._trait = response, method, solution, trait
        self.design: Any = solution.design
        self.terms = solution.terms
        self.estimates: Floats = solution.estimates[:, trait, trait] + 0.0
        check_scale(response, self.estimates)
        covariance = solution.uncertainty.covariance([trait]).reshape(len(self.terms), -1)
        self.covariance: Floats = (covariance + covariance.T) / 2
        self.std_errors: Floats = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        self.n_obs, self.n_dropped = solution.levels[-1], solution.n_dropped
        self.notes = [*solution.notes, *estimate_notes(response, self.terms, self.estimates)]
        self.effects = solution.effects
        self.anova = None
        if lines := solution.lines:
            df, squares = np.array(lines.df), lines.products[:, trait, trait]
            means = squares / np.where(df > 0, df, np.nan)
            self.anova = SequentialTable(
                lines.names, df, squares, means, self.terms, lines.expected_mean_squares
            )

    @property
    def unbiased_covariance(self) -> Floats:
        """An unbiased estimate of the covariance matrix, which need not be positive definite."""
        return self._solution.uncertainty.unbiased_covariance(self._trait)

    def _inference(self, level: float) -> Inference:
        return self._solution.uncertainty.inference(self._trait, level)

    def intervals(self, *, level: float = 0.95) -> Floats:
        """Confidence intervals, shape (terms, 2). They invert an approximate F test, and stop at zero."""
        return self._inference(level).intervals()

    def linear(self, weights: ByTerm, *, level: float = 0.95) -> Estimate:
        """A weighted sum of the components, such as {"sire": 1, "herd": 1}."""
        vector = by_term(weights, self.terms, "weights", default=0.0)
        return self._inference(level).linear(vector)

    def ratio(self, weights: ByTerm, *, over: ByTerm | None = None, level: float = 0.95) -> Estimate:
        """One weighted sum over another, by default the total: {"sire": 4} is a half-sib heritability.

        Every field is NaN if the denominator's estimate is not positive.
        """
        top = by_term(weights, self.terms, "weights", default=0.0)
        bottom = np.ones(len(top)) if over is None else by_term(over, self.terms, "over", default=0.0)
        if not (bottom > 0).any():
            raise VCError("The denominator has no positive weight. Give `over` one, as in {'residual': 1}.")
        return self._inference(level).ratio(top, bottom)

    def _shares(self) -> Floats:
        clipped = self.estimates.clip(0)
        return clipped / clipped.sum() if clipped.any() else np.full(len(clipped), np.nan)

    def to_dict(self, *, level: float = 0.95) -> dict[str, Any]:
        """The result as plain values for JSON, with None for what is not finite."""
        result = {
            "response": self._response,
            "method": self._method,
            "terms": self.terms,
            "levels": self._solution.levels,
            "estimates": self.estimates,
            "std_errors": self.std_errors,
            "covariance": self.covariance,
            "intervals": self.intervals(level=level),
            "n_obs": self.n_obs,
            "n_dropped": self.n_dropped,
            "notes": self.notes,
        }
        if self.anova:
            result["anova"] = vars(self.anova)
        return {key: plain(value) for key, value in result.items()}

    def to_frame(self, *, level: float = 0.95) -> "pl.DataFrame":
        """A Polars data frame with a row for each term. Its `to_pandas()` gives a pandas one."""
        import polars as pl

        lower, upper = self.intervals(level=level).T
        return pl.DataFrame(
            {
                "term": self.terms,
                "levels": self._solution.levels,
                "estimate": self.estimates,
                "std_error": self.std_errors,
                "lower": lower,
                "upper": upper,
                "share": self._shares(),
            }
        )

    def _table(self, level: float = 0.95, title: str = "") -> Table:
        values = zip(
            self.estimates, self.std_errors, self.intervals(level=level), self._shares(), strict=True
        )
        rows = [
            [
                term,
                f"{levels:,}",
                *(number(x, error) for x in (value, error, *interval)),
                "" if np.isnan(share) else f"{share:.1%}",
            ]
            for term, levels, (value, error, interval, share) in zip(
                self.terms, self._solution.levels, values, strict=True
            )
        ]
        percent = f"{100 * level:.10g}%"
        header = ["term", "levels", "estimate", "std. error", f"{percent} lower", f"{percent} upper", "share"]
        return Table(title, header, rows)

    def _report(self, level: float = 0.95) -> Report:
        title = heading(f"Variance components of {self._response}", self._method, self.n_obs)
        return Report(title, self.notes, [self._table(level), *([self.anova._table()] if self.anova else [])])


def estimate_notes(response: str, terms: Sequence[str], estimates: Floats) -> list[str]:
    values = estimates.tolist()
    if not any(values):
        return [
            f"{response!r} does not vary beyond its mean and any fixed terms, so every component is zero."
        ]
    negative = [term for term, value in zip(terms, values, strict=True) if value < 0]
    if not negative:
        return []
    return [
        f"The estimate is negative for {listing(negative)} in {response!r}, as can happen when a component "
        "is small. It is reported as computed, and taken as zero in the standard errors and shares."
    ]
