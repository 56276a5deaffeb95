"""The result for one response."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.arguments import ByTerm, Floats, by_term, position, switch
from .._base.errors import VCError, listing
from .._base.report import Report, Table, limits, number, numbers, plain
from .._base.storage import stored
from .correlation import correlations
from .inference import Estimate, Inference, tail
from .ratios import parse_ratio, parse_sum
from .result import DEFAULT_LEVEL, Heading, Result
from .sequential import SequentialTable
from .solution import Solution

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

    from .effects import Effects

TOTAL = "total"
SPREADS = ("sd", "sd_lower", "sd_upper", "cv", "cv_lower", "cv_upper")


class Question(NamedTuple):
    """A weighted sum of the components or, with a bottom, a ratio of two."""

    level: float
    top: tuple[float, ...]
    bottom: tuple[float, ...] | None = None

    @classmethod
    def of(cls, level: float, top: Floats, bottom: Floats | None = None) -> Question:
        tail(level)
        return cls(level, tuple(top.tolist()), None if bottom is None else tuple(bottom.tolist()))

    @classmethod
    def total(cls, level: float, terms: int) -> Question:
        return cls(level, (1.0,) * terms)


@stored()
class Fit(Result):
    """Variance components with their sampling covariance, as `vc.fit` gives them. Print it for a table.

    Attributes:
        terms: the random terms in formula order, then "residual". Every array is in this order.
        estimates: as computed, so by Henderson's methods some may be negative.
        covariance, std_errors: for Henderson's methods exact, at the estimates with negative ones set to
            zero. For REML they hold in large samples.
        mean: of the response, over the records used.
        n_obs, n_dropped: the records used, and those left out for a missing value.
        notes: what a reader of the numbers should know.
        fourth_cumulants: each term's, if `normal=False` had them estimated, otherwise None.
        design: gives the covariance at other components. None for REML.
        anova: method 3's `SequentialTable`, otherwise None.
        log_likelihood: REML's, with lme4's constant. NaN for the other methods, and if traces were sampled.
        converged, iterations: how REML's search ended. The other methods have True and 0.
        sampling_errors: the standard deviation that REML's sampled traces add to each estimate, or zeros.

    Example:
        >>> fit = vc.fit("milk ~ (1|sire) + (1|herd)", "examples/milk.csv")
        >>> fit.terms, fit.std_errors.round().tolist()
        (('sire', 'herd', 'residual'), [19382.0, 63295.0, 28958.0])
    """

    def __init__(self, heading: Heading, solution: Solution, trait: int = 0) -> None:
        super().__init__(heading, solution)
        self._check_scale(trait)
        self._trait, self._response = trait, heading.traits[trait]
        self.estimates: Floats = solution.estimates[:, trait, trait] + 0.0
        covariance = solution.uncertainty.covariance([trait]).reshape(len(self.terms), -1)
        self.covariance: Floats = (covariance + covariance.T) / 2
        self.std_errors: Floats = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        self.mean = float(self._means[trait])
        self.notes = [*solution.notes, *self._estimate_notes([trait], self.std_errors[None])]
        maximum, cumulants = solution.maximum, solution.fourth_cumulants
        self.sampling_errors: Floats = (
            maximum.sampling_errors[:, trait, trait] if maximum else np.zeros(len(self.terms))
        )
        self.fourth_cumulants = None if cumulants is None else cumulants[:, trait]
        self._intervals: dict[float, Floats] = {}  # by level
        self._answers: dict[Question, Estimate] = {}  # those found together with other fits'
        self._latest: tuple[float, Inference] | None = None  # with its level
        self.anova = None
        if lines := solution.lines:
            df, squares = np.array(lines.df), lines.products[:, trait, trait]
            means = squares / np.where(df > 0, df, np.nan)
            self.anova = SequentialTable(
                lines.names, df, squares, means, self.terms, lines.expected_mean_squares
            )

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"trait": self._trait}

    @cached_property
    def effects(self) -> Effects | None:
        """REML's fixed and predicted effects, otherwise None."""
        effects = self._all_effects()
        return effects._of_trait(self._trait) if effects and len(self._heading.traits) > 1 else effects

    @property
    def unbiased_covariance(self) -> Floats:
        """An unbiased estimate of the covariance matrix, which need not be positive definite.

        Raises:
            VCError: for REML, which has none.
        """
        return self._solution.uncertainty.unbiased_covariance(self._trait)

    def _inference(self, level: float) -> Inference:
        latest = self._latest
        if latest is None or latest[0] != level:
            latest = self._latest = level, self._solution.uncertainty.inference(self._trait, level)
        return latest[1]

    def _answer(self, question: Question) -> Estimate:
        if question in self._answers:
            return self._answers[question]
        inference, top = self._inference(question.level), np.array(question.top)
        return (
            inference.linear(top)
            if question.bottom is None
            else inference.ratio(top, np.array(question.bottom))
        )

    def intervals(self, *, level: float = 0.95) -> Floats:
        """Confidence intervals for the components, shape (terms, 2). That of a variance stops at zero."""
        tail(level)
        if level not in self._intervals:
            self._intervals[level] = self._inference(level).intervals()
        return self._intervals[level].copy()

    def _weights(self, weights: str | ByTerm, what: str) -> Floats:
        if isinstance(weights, str):
            return parse_sum(weights, self.terms)
        return by_term(weights, self.terms, what, default=0.0)

    def linear(self, weights: str | ByTerm, *, level: float = 0.95) -> Estimate:
        """A weighted sum of the components, with its standard error and interval.

        Args:
            weights: text such as "total" or "gen + gen:env/3", a mapping by term, or one for each term.
            level: of the interval.

        Returns:
            An `Estimate`.

        Raises:
            VCError: if the text is not a sum of components, or names an unknown term.

        Example:
            >>> fit = vc.fit("milk ~ (1|sire) + (1|herd)", "examples/milk.csv")
            >>> round(fit.linear("total - herd").value), round(fit.linear({"sire": 1, "residual": 1}).value)
            (797776, 797776)
        """
        return self._answer(Question.of(level, self._weights(weights, "weights")))

    def ratio(
        self, weights: str | ByTerm, *, over: str | ByTerm | None = None, level: float = 0.95
    ) -> Estimate:
        """One weighted sum of the components over another, with its standard error and interval.

        Args:
            weights: the numerator, as in `linear`, or the whole ratio as text: "4*sire / (total - herd)".
            over: the denominator. The default is the total.
            level: of the interval.

        Returns:
            An `Estimate`. Every field is NaN if the denominator's estimate is not positive.

        Raises:
            VCError: if the text is not a ratio of sums, or the denominator has no positive weight.

        Example:
            >>> fit = vc.fit("milk ~ (1|sire) + (1|herd)", "examples/milk.csv")
            >>> round(fit.ratio("4*sire").value, 3), round(fit.ratio("4*sire / (total - herd)").value, 3)
            (0.224, 0.289)
        """
        if isinstance(weights, str) and over is None:
            _, top, bottom = parse_ratio(weights, self.terms)
        else:
            top = self._weights(weights, "weights")
            bottom = np.ones(len(top)) if over is None else self._weights(over, "over")
        if not (bottom > 0).any():
            raise VCError("The denominator has no positive weight. Give `over` one, as in {'residual': 1}.")
        return self._answer(Question.of(level, top, bottom))

    def correlation(self, term: str, *, level: float = 0.95) -> Estimate:
        """The correlation of two effects, from the term of their covariance, such as "cov(calf, dam)".

        The standard error is by the delta method, and the interval lies within -1 and 1. Every
        field is NaN unless both variances are positive. `Traits.correlation` gives those between traits.

        Raises:
            VCError: if the term is not a covariance.
        """
        pairs, c = self._solution.covariances, position(term, self.terms)
        if self.terms[c] not in pairs:
            known = f"Give {listing(pairs)}." if pairs else "Only a term such as (1|ped(calf, dam)) has one."
            raise VCError(f"{term!r} is not the covariance of two effects. {known}")
        a, b = map(self.terms.index, pairs[self.terms[c]])
        at = [a, c, c, b]
        matrix, covariance = self.estimates[at].reshape(1, 2, 2), self.covariance[np.ix_(at, at)]
        (row,) = correlations(matrix, covariance, self._solution.levels[c], level)
        return Estimate(*row.tolist())

    def _shares(self) -> list[float]:
        """Of the total, with negative variances taken as zero."""
        pairs = zip(self.terms, self.estimates.tolist(), strict=True)
        parts = [value if term in self._solution.covariances else max(value, 0.0) for term, value in pairs]
        total = sum(parts)
        return [part / total if total > 0 else math.nan for part in parts]

    def _rows(self, level: float, sd: bool = False) -> list[dict[str, Any]]:
        """The rows of `to_frame`."""
        values = [self.estimates.tolist(), self.std_errors.tolist(), *self.intervals(level=level).T.tolist()]
        lines = list(zip(self.terms, self._solution.levels, *values, self._shares(), strict=True))
        if switch(sd, "sd"):
            share = math.nan if math.isnan(lines[0][-1]) else 1.0
            lines.append((TOTAL, None, *self._answer(Question.total(level, len(self.terms))), share))
        names = ("term", "levels", "estimate", "std_error", "lower", "upper", "share")
        rows = [dict(zip(names, line, strict=True)) for line in lines]
        return [row | self._spreads(row) for row in rows] if sd else rows

    def _spreads(self, row: dict[str, Any]) -> dict[str, Any]:
        """The coefficient of variation takes the mean as known."""
        if row["term"] in self._solution.covariances:
            return {"mean": self.mean} | dict.fromkeys(SPREADS)
        roots = [math.sqrt(max(row[name], 0.0)) for name in ("estimate", "lower", "upper")]
        percents = [100 * root / abs(self.mean) if self.mean else math.nan for root in roots]
        return {"mean": self.mean} | dict(zip(SPREADS, roots + percents, strict=True))

    def _effect_correlations(self, level: float) -> list[dict[str, Any]]:
        return [
            {"term": term, "effects": pair, **self.correlation(term, level=level)._asdict()}
            for term, pair in self._solution.covariances.items()
        ]

    def to_dict(self, *, level: float = 0.95, sd: bool = False) -> dict[str, Any]:
        """The result as plain values for JSON, with None for what is not finite.

        `sd=True` adds the key "sd", with the rows of `to_frame(sd=True)`.
        """
        result = {
            **self._warning(),
            "response": self._response,
            "method": self._heading.method,
            "terms": self.terms,
            "levels": self._solution.levels,
            "estimates": self.estimates,
            "std_errors": self.std_errors,
            "covariance": self.covariance,
            "intervals": self.intervals(level=level),
            **self._summary(),
        }
        if self.anova:
            result["anova"] = vars(self.anova)
        if self._solution.covariances:
            result["effect_correlations"] = self._effect_correlations(level)
        if self.effects:
            result["fixed_effects"] = self.effects.fixed.to_dicts()
        if switch(sd, "sd"):
            result["sd"] = self._rows(level, sd)
        return {key: plain(value) for key, value in result.items()}

    def to_frame(self, *, level: float = 0.95, sd: bool = False) -> pl.DataFrame:
        """A Polars data frame with a row for each term. Its `to_pandas()` gives a pandas one.

        Args:
            level: of the intervals.
            sd: adds a row for the total, and columns for the mean, and for each standard deviation and
                percent coefficient of variation with its limits.

        Example:
            >>> fit = vc.fit("milk ~ (1|sire) + (1|herd)", "examples/milk.csv")
            >>> fit.to_frame(sd=True)["sd"].round().to_list()
            [240.0, 482.0, 860.0, 1015.0]
        """
        import polars as pl

        return pl.DataFrame(self._rows(level, sd))

    def plot(self, *, level: float = 0.95) -> Figure:
        """A matplotlib figure of the components on their intervals. Its `savefig` writes a file."""
        from .plots import Panel, components_figure

        panel = Panel("", self.terms, self.estimates, self.intervals(level=level))
        return components_figure([panel], self._caption(f"Components of {self._response}"), level)

    def _tables(self, level: float, sd: bool, title: str = "") -> list[Table]:
        rows = self._rows(level, sd)
        lines = [
            [
                row["term"],
                "" if row["levels"] is None else f"{row['levels']:,}",
                *numbers([row["estimate"], row["std_error"], row["lower"], row["upper"]], row["std_error"]),
                "" if math.isnan(row["share"]) else f"{row['share']:.1%}",
            ]
            for row in rows
        ]
        tables = [Table(title, ["term", "levels", "estimate", "std. error", *limits(level), "share"], lines)]
        if sd:
            lines = [
                [row["term"], *(_four_digits(row[name]) for name in SPREADS)]
                for row in rows
                if row["sd"] is not None
            ]
            header = ["term", "std. dev.", *limits(level), "CV %", *limits(level)]
            tables.append(Table(f"About the mean, {number(self.mean)}", header, lines))
        if lines := [
            [", ".join(pair), *numbers(r := self.correlation(term, level=level), r.std_error)]
            for term, pair in self._solution.covariances.items()
        ]:
            tables.append(Table("", ["effects", "correlation", "std. error", *limits(level)], lines))
        return [*tables, self.anova._table()] if self.anova else tables

    def _report(self, level: float = DEFAULT_LEVEL, sd: bool = False) -> Report:
        tables = [*self._tables(level, sd), *self._likelihood_tables(self.effects)]
        return Report(self._title(f"Variance components of {self._response}"), self.notes, tables)


def _four_digits(value: float) -> str:
    return number(value, value / 10)
