"""The estimates for one response, with their intervals, rows and tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import Floats, switch
from .._base.errors import VCError
from .._base.report import Report, Table, limits, number, numbers
from .correlation import correlations
from .effect_arrays import EffectArrays
from .fitted_model import Answer
from .inference import Estimate, tail
from .liability import to_liability
from .ratios import parse_ratio
from .result import DEFAULT_LEVEL, NOT_CONVERGED, Estimation, Heading
from .sequential import SequentialTable, lines_table
from .solution import Solution
from .uncertainty import Intervals

TOTAL = "total"
SPREADS = ("sd", "sd_lower", "sd_upper", "cv", "cv_lower", "cv_upper")
_MOST_CORRELATIONS = 6  # of slopes, that a report gives with their intervals


class Question(NamedTuple):
    """A weighted sum of the components or, with a bottom, a ratio of two."""

    level: float
    top: tuple[float, ...]
    bottom: tuple[float, ...] | None = None

    @classmethod
    def of(cls, level: float, top: Floats, bottom: Floats | None = None) -> Question:
        tail(level)
        return cls(level, tuple(top.tolist()), None if bottom is None else tuple(bottom.tolist()))

    def put(self, inference: Intervals) -> Floats:
        return inference.answer(np.array(self.top), None if self.bottom is None else np.array(self.bottom))


class OneTrait(Estimation):
    """The record that `vc.Fit` wraps."""

    def __init__(self, heading: Heading, solution: Solution, trait: int = 0) -> None:
        super().__init__(heading, solution)
        self.check_scale(trait)
        self.trait, self.response = trait, heading.traits[trait]
        self.estimates: Floats = solution.estimates[:, trait, trait] + 0.0
        covariance = solution.uncertainty.covariance([trait]).reshape(len(self.terms), -1)
        self.covariance: Floats = (covariance + covariance.T) / 2
        self.std_errors: Floats = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        self.mean = float(self.means[trait])
        self.notes = [*solution.notes, *self.estimate_notes([trait], self.std_errors[None])]
        self.limits: dict[float, Floats] = {}  # by level
        self.answers: dict[Question, Estimate] = {}  # those found together with other fits'
        self._latest: tuple[float, Intervals] | None = None  # with its level
        self.anova = None
        if lines := solution.lines:
            df, squares = np.array(lines.df), lines.products[:, trait, trait]
            means = squares / np.where(df > 0, df, np.nan)
            self.anova = SequentialTable(
                lines.names, df, squares, means, self.terms, lines.expected_mean_squares
            )

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"trait": self.trait}

    @property
    def places(self) -> list[int]:
        return [self.trait]

    @property
    def total(self) -> Floats:
        """The weights of the components in the variance of a record."""
        outline = self.solution.outline
        return np.ones(len(self.terms)) if outline is None else np.asarray(outline.total[self.trait])

    @cached_property
    def effects(self) -> EffectArrays | None:
        every = super().effects
        return every.of_trait(self.trait) if every else None

    def _inference(self, level: float) -> Intervals:
        latest = self._latest
        if latest is None or latest[0] != level:
            latest = self._latest = level, self.solution.uncertainty.inference(self.trait, level)
        return latest[1]

    def answer(self, question: Question) -> Estimate:
        if question in self.answers:
            return self.answers[question]
        return Estimate(*question.put(self._inference(question.level)).tolist())

    def asked[Value](self, question: Callable[..., Answer[Value]], *arguments: object) -> Answer[Value]:
        """One of the `model`'s answers for this trait, with the warning of a fit that has not converged."""
        value, notes = question(self.trait, *arguments)
        return Answer(value, notes if self.converged else [NOT_CONVERGED, *notes])

    def liability_factor(self, prevalence: float | None) -> float:
        """What a ratio is multiplied by: 1 without a prevalence."""
        if prevalence is None:
            return 1.0
        if self.trait not in self.solution.binary:
            raise VCError(
                f"A prevalence serves a response of 0 and 1, and this fit does not hold {self.response!r} as "
                "one. Code it so and fit again, or leave the prevalence out."
            )
        return to_liability(prevalence, self.mean)

    def ratio_questions(
        self, texts: Sequence[str], level: float, prevalence: float | None
    ) -> list[tuple[str, Question]]:
        """Each with its name. A prevalence that serves another trait of the fit leaves this one's alone."""
        others = self.solution.binary and self.trait not in self.solution.binary
        factor = self.liability_factor(None if others else prevalence)
        ratios = (parse_ratio(text, self.terms, self.total) for text in texts)
        return [(name, Question.of(level, factor * top, bottom)) for name, top, bottom in ratios]

    def intervals(self, level: float) -> Floats:
        tail(level)
        if level not in self.limits:
            self.limits[level] = self._inference(level).intervals()
        return self.limits[level]

    def limits_of(self, trait: int, level: float) -> Floats:
        return self.intervals(level)

    def correlation(self, term: str, level: float) -> Estimate:
        """Of the two effects whose covariance the term is."""
        c = self.terms.index(term)
        a, b = map(self.terms.index, self.solution.covariances[term])
        at = [a, c, c, b]
        matrix, covariance = self.estimates[at].reshape(1, 2, 2), self.covariance[np.ix_(at, at)]
        levels = self.solution.uncertainty.levels_behind(
            [(a, self.trait), (b, self.trait)], self.solution.levels[c]
        )
        (row,) = correlations(matrix, covariance, levels, level, stops=self.solution.stops_at_bounds(a))
        return Estimate(*row.tolist())

    def shares(self) -> list[float]:
        """Of the total, with negative variances taken as zero."""
        values = self.estimates
        if self.solution.outline:
            values = np.where(self.total == 0, 0.0, self.total * values)
        pairs = zip(self.terms, values.tolist(), strict=True)
        parts = [value if term in self.solution.covariances else max(value, 0.0) for term, value in pairs]
        total = sum(parts)
        return [part / total if total > 0 else math.nan for part in parts]

    def rows(self, level: float, sd: bool = False) -> list[dict[str, Any]]:
        values = [self.estimates.tolist(), self.std_errors.tolist(), *self.intervals(level).T.tolist()]
        lines = list(zip(self.terms, self.solution.levels, *values, self.shares(), strict=True))
        if switch(sd, "sd"):
            share = math.nan if math.isnan(lines[0][-1]) else 1.0
            lines.append((TOTAL, None, *self.answer(Question.of(level, self.total)), share))
        names = ("term", "levels", "estimate", "std_error", "lower", "upper", "share")
        rows = [dict(zip(names, line, strict=True)) for line in lines]
        return [row | self._spreads(row) for row in rows] if sd else rows

    def _spreads(self, row: dict[str, Any]) -> dict[str, Any]:
        """The coefficient of variation takes the mean as known."""
        if row["term"] in self.solution.covariances:
            return {"mean": self.mean} | dict.fromkeys(SPREADS)
        roots = [math.sqrt(max(row[name], 0.0)) for name in ("estimate", "lower", "upper")]
        percents = [100 * root / abs(self.mean) if self.mean else math.nan for root in roots]
        return {"mean": self.mean} | dict(zip(SPREADS, roots + percents, strict=True))

    def effect_correlations(self, level: float) -> list[dict[str, Any]]:
        return [
            {"term": term, "effects": pair, **self.correlation(term, level)._asdict()}
            for term, pair in self.solution.covariances.items()
        ]

    @cached_property
    def _sloped(self) -> dict[str, list[int]]:
        """This trait's terms with correlated slopes, and their components. Each has a table of its own."""
        if not (outline := self.solution.outline):
            return {}
        served = {
            term: [each for each in outline.of_group(term)[1] if self.trait in each.traits]
            for term in outline.sloped
        }
        found = {term: self.components_of(regressors) for term, regressors in served.items()}
        return {term: own for term, own in found.items() if len(own) > len(served[term])}

    @cached_property
    def _untabled(self) -> set[str]:
        """What the first table leaves out: the covariances of slopes, and the terms of other traits."""
        if not (outline := self.solution.outline):
            return set()
        pairs = self.solution.covariances
        of_slopes = {self.terms[c] for own in self._sloped.values() for c in own}
        return outline.lacking(self.trait, pairs) | (of_slopes & pairs.keys())

    def tables(self, level: float, sd: bool, title: str = "") -> list[Table]:
        pairs, sloped = self.solution.covariances, self._sloped
        of_slopes = {self.terms[c] for own in sloped.values() for c in own}
        rows = [row for row in self.rows(level, sd) if row["term"] not in self._untabled]
        lines = [
            [
                row["term"],
                "" if row["levels"] is None else f"{row['levels']:,}",
                *numbers([row["estimate"], row["std_error"], row["lower"], row["upper"]], row["std_error"]),
                "" if math.isnan(row["share"]) or row["term"] in of_slopes else f"{row['share']:.1%}",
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
        for term, own in sloped.items():
            share = np.take(self.shares(), own).sum()
            tables += self.matrix(term, level).tables(f", with {share:.1%} of the total")
        few = len(of_slopes & pairs.keys()) <= _MOST_CORRELATIONS
        correlated = [term for term in pairs if term not in self._untabled or (few and term in of_slopes)]
        if lines := [
            [", ".join(pairs[term]), *numbers(r := self.correlation(term, level), r.std_error)]
            for term in correlated
        ]:
            tables.append(Table("", ["effects", "correlation", "std. error", *limits(level)], lines))
        return [*tables, lines_table(self.anova)] if self.anova else tables

    def drawn(self, level: float) -> tuple[list[str], Floats, Floats]:
        """The names, estimates and intervals of the components that the table shows."""
        shown = [c for c, term in enumerate(self.terms) if term not in self._untabled]
        return [self.terms[c] for c in shown], self.estimates[shown], self.intervals(level)[shown]

    def report(self, level: float = DEFAULT_LEVEL, sd: bool = False) -> Report:
        tables = [*self.tables(level, sd), *self.likelihood_tables(self.effects)]
        return Report(self.title(f"Variance components of {self.response}"), self.notes, tables)


def _four_digits(value: float) -> str:
    return number(value, value / 10)
