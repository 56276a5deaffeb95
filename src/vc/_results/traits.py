"""The result for several responses: components of covariance, and correlations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import ByTerm, Floats, by_term, position, switch
from .._base.errors import VCError, listing
from .._base.options import worded
from .._base.report import Report, Table, limits, number, numbers, plain
from .._base.storage import stored
from .correlation import correlations
from .fit import SPREADS, Fit
from .inference import Estimate, tail
from .result import DEFAULT_LEVEL, Heading, Result
from .solution import Solution
from .together import find_together

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

PHENOTYPIC = "phenotypic"
_CORRELATION = ("correlation", "correlation_std_error", "correlation_lower", "correlation_upper")
_MOST_IN_FULL = 100  # traits in a report


@stored()
class Traits(Result):
    """Components of variance and covariance, as `vc.fit_traits` gives them. `result["milk"]` is a `Fit`.

    Attributes:
        traits, terms: the responses, and the random terms followed by "residual".
        estimates: shape (terms, traits, traits). A covariance that the data say
            nothing of is NaN. For a term such as "cov(calf, dam)", [i, j] is the covariance of the first
            effect on trait i with the second on trait j.
        mean: one for each trait.
        fourth_cumulants: shape (terms, traits), or None.
        n_obs, n_dropped, design, effects, log_likelihood, converged, iterations: as in a `Fit`.

    Example:
        >>> both = vc.fit_traits("milk + fat ~ (1|sire) + (1|herd)", "examples/milk.csv")
        >>> both.estimates[0].round().tolist(), both["fat"].terms
        ([[57661.0, 982.0], [982.0, 91.0]], ('sire', 'herd', 'residual'))
    """

    def __init__(self, heading: Heading, solution: Solution) -> None:
        super().__init__(heading, solution)
        self.traits, self.mean = heading.traits, self._means
        self.estimates, self.fourth_cumulants = solution.estimates, solution.fourth_cumulants
        self.effects = self._all_effects()
        for trait in range(len(self.traits)):
            self._check_scale(trait)

    def __getitem__(self, trait: str) -> Fit:
        return Fit(self._heading, self._solution, position(trait, self.traits, "trait"))

    def __iter__(self) -> Iterator[str]:
        return iter(self.traits)

    def _fits(self, level: float) -> dict[str, Fit]:
        """Each trait's, with its intervals already found."""
        fits = {trait: Fit(self._heading, self._solution, t) for t, trait in enumerate(self.traits)}
        tail(level)
        find_together(fits.values(), level)
        return fits

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers should know."""
        errors = np.einsum("pii->ip", self.std_errors)
        notes = [*self._solution.notes, *self._estimate_notes(range(len(self.traits)), errors)]
        for name, weights in self._sources().items():
            matrix = self._summed(weights)
            variances = matrix.diagonal()
            lacking = [self.traits[t] for t in np.flatnonzero(variances <= 0)]
            if lacking and len(variances) > 1:
                notes.append(
                    f"The {name} variance of {listing(lacking)} is not positive, so its correlations are NaN."
                )
            roots = np.sqrt(np.where(variances > 0, variances, np.nan))
            pairs = np.argwhere(np.triu(np.abs(matrix) > (1 + 1e-9) * np.outer(roots, roots), 1))
            if beyond := [f"{self.traits[i]} with {self.traits[j]}" for i, j in pairs.tolist()]:
                notes.append(
                    f"The {name} correlation of {listing(beyond)} is outside [-1, 1], as sampling error can "
                    "make it. It is reported as computed, and taken as -1 or 1 in the standard errors."
                )
        return notes

    @property
    def std_errors(self) -> Floats:
        """Of the estimates, in their shape."""
        return self._solution.uncertainty.std_errors()

    @property
    def sampling_errors(self) -> Floats:
        """The standard deviation that REML's sampled traces add to each estimate, or zeros."""
        maximum = self._solution.maximum
        return maximum.sampling_errors if maximum else np.zeros(self.estimates.shape)

    @property
    def covariance(self) -> Floats:
        """[p, i, j, q, k, l]: the covariance of estimates[p, i, j] with estimates[q, k, l]."""
        return self._solution.uncertainty.covariance(range(len(self.traits)))

    def correlation(self, term: str | ByTerm, first: str, second: str, *, level: float = 0.95) -> Estimate:
        """The correlation between two traits in one term: for sires, the genetic correlation.

        Args:
            term: a term, "phenotypic" for the sum of all terms, or weights for a sum of some.
            first, second: the traits.
            level: of the interval.

        Returns:
            An `Estimate`, which is NaN unless both variances are positive. The standard error is by the
            delta method, and the interval lies within -1 and 1.

        Raises:
            VCError: if the term or a trait is unknown.

        Example:
            >>> both = vc.fit_traits("milk + fat ~ (1|sire) + (1|herd)", "examples/milk.csv")
            >>> round(both.correlation("sire", "milk", "fat").value, 3)
            0.428
        """
        if isinstance(term, str):
            names, sources = [*self.terms, PHENOTYPIC], self._sources()
            if (name := names[position(term, names)]) not in sources:
                raise VCError(
                    f"{term!r} is a covariance of two effects, so it has no correlation between traits. "
                    f"Give one of {listing(sources)}."
                )
            weights = sources[name]
        else:
            weights = by_term(term, self.terms, "term", default=0.0)
        pair = [position(first, self.traits, "trait"), position(second, self.traits, "trait")]
        return Estimate(*self._correlations(weights, np.array([pair]), level)[0].tolist())

    def _sources(self) -> dict[str, Floats]:
        """What has correlations between traits, with its weights: each variance, then the sum of all."""
        own = zip(self.terms, np.eye(len(self.terms)), strict=True)
        sources = {term: weights for term, weights in own if term not in self._solution.covariances}
        sources.setdefault(PHENOTYPIC, np.ones(len(self.terms)))
        return sources

    def _summed(self, weights: Floats) -> Floats:
        used = np.flatnonzero(weights)  # an unused component may be NaN
        matrix: Floats = np.tensordot(weights[used], self.estimates[used], 1)
        return (matrix + matrix.T) / 2

    def _correlations(self, weights: Floats, pairs: NDArray[np.intp], level: float) -> Floats:
        """[pair, 4]: the fields of each pair's `Estimate`."""
        matrices = self._summed(weights)[pairs[:, :, None], pairs[:, None, :]]
        covariances = self._solution.uncertainty.pair_covariances(weights, pairs)
        levels = min((self._solution.levels[w] for w in np.flatnonzero(weights)), default=2)
        return correlations(matrices, covariances, levels, level)

    def _between(self, level: float) -> Iterator[tuple[int, int, dict[str, list[float]]]]:
        """Each pair of traits, with its correlation in each source."""
        pairs, sources = np.column_stack(np.triu_indices(len(self.traits), 1)), self._sources()
        columns = [self._correlations(weights, pairs, level).tolist() for weights in sources.values()]
        for (i, j), *row in zip(pairs.tolist(), *columns, strict=True):
            yield i, j, dict(zip(sources, row, strict=True))

    def to_dict(self, *, level: float = 0.95, sd: bool = False) -> dict[str, Any]:
        """The result as plain values for JSON, with None for what is not finite.

        What a `Fit` has for one trait, such as "intervals" and with `sd=True` "sd", is here a dict by trait.
        """
        fits = self._fits(level)
        result = {
            **self._warning(),
            "traits": self.traits,
            "method": self._heading.method,
            "terms": self.terms,
            "levels": self._solution.levels,
            "estimates": self.estimates,
            "std_errors": self.std_errors,
            "intervals": {trait: fit.intervals(level=level) for trait, fit in fits.items()},
            "correlations": [
                {"term": name, "traits": [self.traits[i], self.traits[j]], **Estimate(*r)._asdict()}
                for i, j, sources in self._between(level)
                for name, r in sources.items()
            ],
            **self._summary(),
        }
        if self._solution.covariances:
            result["effect_correlations"] = {t: fit._effect_correlations(level) for t, fit in fits.items()}
        if self.effects:
            result["fixed_effects"] = self.effects.fixed.to_dicts()
        if switch(sd, "sd"):
            result["sd"] = {trait: fit._rows(level, sd) for trait, fit in fits.items()}
        return {key: plain(value) for key, value in result.items()}

    def _rows(self, level: float, sd: bool = False) -> list[dict[str, Any]]:
        """The rows of `to_frame`."""
        names = ["trait", "other", "term", "estimate", "std_error", "lower", "upper"]
        names += [*_CORRELATION, *(("mean", *SPREADS) if sd else ())]
        blank, traits = dict.fromkeys(names), self.traits
        by_trait = [
            [
                blank | {"trait": trait, "other": trait} | {key: row[key] for key in row.keys() & blank}
                for row in fit._rows(level, sd)
            ]
            for trait, fit in self._fits(level).items()
        ]
        estimates, errors = self.estimates.tolist(), self.std_errors.tolist()
        for first, second, sources in self._between(level):
            for p, i, j in self._entries(first, second):
                row = blank | {"trait": traits[i], "other": traits[j], "term": self.terms[p]}
                row["estimate"], row["std_error"] = estimates[p][i][j], errors[p][i][j]
                row.update(zip(_CORRELATION, sources.get(self.terms[p], ()), strict=False))
                by_trait[first].append(row)
        return [row for rows in by_trait for row in rows]

    def _entries(self, i: int, j: int) -> Iterator[tuple[int, int, int]]:
        """Where the covariances between two traits stand. That of two effects has one each way round."""
        for p, term in enumerate(self.terms):
            yield p, i, j
            if term in self._solution.covariances:
                yield p, j, i

    def to_frame(self, *, level: float = 0.95, sd: bool = False) -> pl.DataFrame:
        """A Polars data frame with a row for each term and pair of traits, a trait with itself included.

        `lower` and `upper` bound a variance, and are null for a covariance, which has a `correlation` with
        its own standard error and limits. `sd` is as in `Fit.to_frame`.
        """
        import polars as pl

        rows = self._rows(level, sd)
        text = ("trait", "other", "term")
        return pl.DataFrame(rows, {name: pl.String if name in text else pl.Float64 for name in rows[0]})

    def plot(self, *, level: float = 0.95) -> Figure:
        """A matplotlib figure of the components on their intervals, with a panel for each trait."""
        from .plots import Panel, components_figure

        fits = self._fits(level)
        panels = [Panel(t, self.terms, fit.estimates, fit.intervals(level=level)) for t, fit in fits.items()]
        return components_figure(panels, self._caption("Components"), level)

    def _between_table(self, level: float) -> Table:
        estimates, errors, rows = self.estimates.tolist(), self.std_errors.tolist(), []
        for first, second, sources in self._between(level):
            for p, i, j in self._entries(first, second):
                error, r = errors[p][i][j], sources.pop(self.terms[p], None)
                cells = numbers([estimates[p][i][j], error], error) + (numbers(r, r[1]) if r else [""] * 4)
                rows.append([f"{self.traits[i]}, {self.traits[j]}", self.terms[p], *cells])
            pair = f"{self.traits[first]}, {self.traits[second]}"
            rows += [[pair, name, "", "", *numbers(r, r[1])] for name, r in sources.items()]
        header = ["traits", "term", "covariance", "std. error", "correlation", "std. error", *limits(level)]
        return Table("Between traits", header, rows, labels=2)

    def _overview(self) -> list[Table]:
        """The spread of each term's shares over the traits, and of its correlations over the pairs."""

        def spread(values: Floats) -> list[str]:
            known = values[np.isfinite(values)]
            points = np.quantile(known, [0, 0.25, 0.5, 0.75, 1]) if len(known) else np.full(5, np.nan)
            return [number(point, 0.1) for point in points.tolist()]

        shares = np.array([self[trait]._shares() for trait in self.traits])
        rows = []
        for name, weights in self._sources().items():
            matrix = self._summed(weights)
            roots = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.nan))
            rows.append([name, *spread((matrix / roots / roots[:, None])[np.triu_indices(len(roots), 1)])])
        header = ["term", "least", "lower quartile", "median", "upper quartile", "greatest"]
        of_terms = [[term, *spread(own)] for term, own in zip(self.terms, shares.T, strict=True)]
        return [Table("Shares of a trait's variance", header, of_terms), Table("Correlations", header, rows)]

    def _report(self, level: float = DEFAULT_LEVEL, sd: bool = False) -> Report:
        count = len(self.traits)
        title = self._title(f"Components of {', '.join(self.traits) if count <= 12 else f'{count:,} traits'}")
        if count > _MOST_IN_FULL:
            full = worded(python="to_frame(), and one trait's from result[name]", command="--csv or --json")
            notes = [*self.notes, f"This is a summary. The full table comes from {full}."]
            return Report(title, notes, [*self._overview(), *self._likelihood_tables(None)])
        tables = [
            table for trait, fit in self._fits(level).items() for table in fit._tables(level, sd, trait)
        ]
        tables += [self._between_table(level)] if count > 1 else []
        return Report(title, self.notes, tables + self._likelihood_tables(self.effects))
