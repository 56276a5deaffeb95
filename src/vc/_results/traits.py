"""The result for several responses: components of covariance, and correlations."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arguments import ByTerm, Floats, by_term, position
from .._base.errors import listing
from .._base.report import Report, Reported, Table, number, plain
from .fit import Fit, check_scale, estimate_notes, heading
from .inference import UNDEFINED, Estimate, tail
from .solution import Solution

if TYPE_CHECKING:
    import polars as pl

PHENOTYPIC = "phenotypic"


class Traits(Reported):
    """Components of variance and covariance. `result["milk"]` is the `Fit` of one trait.

    Attributes:
        traits, terms: the responses, and the random terms followed by "residual".
        estimates, std_errors: shape (terms, traits, traits).
        n_obs, n_dropped, notes, design: as in a `Fit`.
    """

    def __init__(self, traits: Sequence[str], method: str, solution: Solution) -> None:
        self.traits, self.terms = tuple(traits), solution.terms
        self.design: Any = solution.design
        self.estimates = solution.estimates
        self.n_obs, self.n_dropped = solution.levels[-1], solution.n_dropped
        self._method, self._solution = method, solution
        for t, trait in enumerate(traits):
            check_scale(trait, self.estimates[:, t, t])

    def __getitem__(self, trait: str) -> Fit:
        return Fit(trait, self._method, self._solution, position(trait, self.traits, "trait"))

    def __iter__(self) -> Any:
        return iter(self.traits)

    @property
    def notes(self) -> list[str]:
        notes = list(self._solution.notes)
        for t, trait in enumerate(self.traits):
            notes += estimate_notes(trait, self.terms, self.estimates[:, t, t])
        for name, weights in self._sources():
            matrix = np.tensordot(weights, self.estimates, 1)
            variances = matrix.diagonal()
            lacking = [self.traits[t] for t in np.flatnonzero(variances <= 0)]
            if lacking and len(variances) > 1:
                notes.append(
                    f"The {name} variance of {listing(lacking)} is not positive, so its correlations are NaN."
                )
            beyond = [
                f"{self.traits[i]} with {self.traits[j]}"
                for i, j in combinations(np.flatnonzero(variances > 0), 2)
                if abs(matrix[i, j]) > (1 + 1e-9) * math.sqrt(variances[i] * variances[j])
            ]
            if beyond:
                notes.append(
                    f"The {name} correlation of {listing(beyond)} is outside [-1, 1], as sampling error can "
                    "make it. It is reported as computed, and taken as -1 or 1 in the standard errors."
                )
        return notes

    @property
    def std_errors(self) -> Floats:
        return self._solution.uncertainty.std_errors()

    @property
    def covariance(self) -> Floats:
        """[p, i, j, q, k, l]: the covariance of estimates[p, i, j] with estimates[q, k, l]."""
        return self._solution.uncertainty.covariance(range(len(self.traits)))

    def correlation(self, term: str | ByTerm, first: str, second: str, *, level: float = 0.95) -> Estimate:
        """The correlation between two traits in one term: for sires, the genetic correlation.

        `term` may also be "phenotypic", the sum of all terms, or weights for a sum of some. The standard
        error is by the delta method, and the interval is Wald's on Fisher's z scale.
        """
        from scipy.special import ndtri

        quantile = -float(ndtri(tail(level)))
        if isinstance(term, str):
            names, vectors = zip(*self._sources(), strict=True)
            weights = vectors[position(term, names)]
        else:
            weights = by_term(term, self.terms, "term", default=0.0)
        pair = [position(first, self.traits, "trait"), position(second, self.traits, "trait")]
        (a, c), (_, b) = np.tensordot(weights, self.estimates, 1)[np.ix_(pair, pair)].tolist()
        if not (a > 0 and b > 0):
            return UNDEFINED
        r = c / math.sqrt(a * b)
        scale = np.sqrt(np.outer([a, b], [a, b]))
        among = self._solution.uncertainty.covariance(pair)
        summed = np.einsum("p,q,pijqkl->ijkl", weights, weights, among).reshape(4, 4)
        covariance = summed / np.outer(scale, scale)
        gradient = np.array([-r, 1, 1, -r]) / 2
        error = math.sqrt(max(float(gradient @ covariance @ gradient), 0.0))
        if abs(r) < 1 - 1e-12:
            centre, reach = math.atanh(r), quantile * error / (1 - r * r)
            return Estimate(r, error, math.tanh(centre - reach), math.tanh(centre + reach))
        lower, upper = np.clip([r - quantile * error, r + quantile * error], -1, 1).tolist()
        return Estimate(r, error, lower, upper)

    def _sources(self) -> list[tuple[str, Floats]]:
        """Each term, then their sum, with its weights."""
        return [
            *zip(self.terms, np.eye(len(self.terms)), strict=True),
            (PHENOTYPIC, np.ones(len(self.terms))),
        ]

    def _correlations(self, level: float = 0.95) -> list[tuple[str, str, str, Estimate]]:
        return [
            (name, first, second, self.correlation(weights, first, second, level=level))
            for first, second in combinations(self.traits, 2)
            for name, weights in self._sources()
        ]

    def to_dict(self, *, level: float = 0.95) -> dict[str, Any]:
        """The result as plain values for JSON, with None for what is not finite."""
        result = {
            "traits": self.traits,
            "method": self._method,
            "terms": self.terms,
            "levels": self._solution.levels,
            "estimates": self.estimates,
            "std_errors": self.std_errors,
            "intervals": {trait: self[trait].intervals(level=level) for trait in self.traits},
            "correlations": [
                {"term": name, "traits": [first, second], **estimate._asdict()}
                for name, first, second, estimate in self._correlations(level)
            ],
            "n_obs": self.n_obs,
            "n_dropped": self.n_dropped,
            "notes": self.notes,
        }
        return {key: plain(value) for key, value in result.items()}

    def to_frame(self, *, level: float = 0.95) -> "pl.DataFrame":
        """A Polars data frame with a row for each term and pair of traits, a trait with itself included.

        `lower` and `upper` bound a variance, and are null for a covariance, which has a `correlation`.
        """
        import polars as pl

        errors, rows = self.std_errors, []
        for i, first in enumerate(self.traits):
            intervals = self[first].intervals(level=level).tolist()
            for j, second in list(enumerate(self.traits))[i:]:
                for p, term in enumerate(self.terms):
                    r = self.correlation(term, first, second)[:2] if i != j else (None, None)
                    bounds = intervals[p] if i == j else (None, None)
                    rows.append((first, second, term, self.estimates[p, i, j], errors[p, i, j], *bounds, *r))
        numbers = ["estimate", "std_error", "lower", "upper", "correlation", "correlation_std_error"]
        schema = {"trait": pl.String, "other": pl.String, "term": pl.String} | dict.fromkeys(
            numbers, pl.Float64
        )
        return pl.DataFrame(rows, schema, orient="row")

    def _report(self, level: float = 0.95) -> Report:
        tables = []
        for trait in self.traits:
            fit = self[trait]
            tables += [fit._table(level, trait), *([fit.anova._table()] if fit.anova else [])]
        errors, rows = self.std_errors, []
        for name, first, second, r in self._correlations(level):
            cells = ["", ""]
            if name in self.terms:
                at = self.terms.index(name), self.traits.index(first), self.traits.index(second)
                cells = [number(self.estimates[at], errors[at]), number(errors[at], errors[at])]
            rows.append([f"{first}, {second}", name, *cells, *(number(x, r.std_error) for x in r)])
        if rows:
            bounds = [f"{100 * level:.10g}% {side}" for side in ("lower", "upper")]
            header = ["traits", "term", "covariance", "std. error", "correlation", "std. error", *bounds]
            tables.append(Table("Between traits", header, rows, labels=2))
        title = heading(f"Components of {', '.join(self.traits)}", self._method, self.n_obs)
        return Report(title, self.notes, tables)
