"""The estimates for several responses, with their correlations, rows and tables."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Floats
from .._base.errors import listing
from .._base.options import worded
from .._base.report import Report, Table, limits, number, numbers
from .correlation import correlations
from .inference import tail
from .one_trait import SPREADS, OneTrait
from .result import DEFAULT_LEVEL, Estimation, Heading
from .solution import Solution
from .term_matrix import CORRELATION
from .together import find_together

PHENOTYPIC = "phenotypic"
_MOST_IN_FULL = 100  # traits in a report


class SeveralTraits(Estimation):
    """The record that `vc.Traits` wraps."""

    def __init__(self, heading: Heading, solution: Solution) -> None:
        super().__init__(heading, solution)
        self.traits, self.estimates = heading.traits, solution.estimates
        for trait in range(len(self.traits)):
            self.check_scale(trait)

    @property
    def places(self) -> range:
        return range(len(self.traits))

    def fits(self, level: float) -> dict[str, OneTrait]:
        """Each trait's, with its intervals already found."""
        fits = {trait: OneTrait(self.heading, self.solution, t) for t, trait in enumerate(self.traits)}
        tail(level)
        find_together(fits.values(), level)
        return fits

    def notes(self) -> list[str]:
        errors = np.einsum("pii->ip", self.solution.uncertainty.std_errors())
        notes = [*self.solution.notes, *self.estimate_notes(range(len(self.traits)), errors)]
        for name, weights in self.sources().items():
            matrix = self._summed(weights)
            variances = matrix.diagonal()
            lacking = [
                self.traits[t] for t in np.flatnonzero(variances <= 0).tolist() if self._serves(name, t)
            ]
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

    def sources(self) -> dict[str, Floats]:
        """What has correlations between traits, with its weights: each variance, then the sum of all."""
        own = zip(self.terms, np.eye(len(self.terms)), strict=True)
        sources = {term: weights for term, weights in own if term not in self.solution.covariances}
        sources.setdefault(PHENOTYPIC, self._phenotypic())
        return sources

    def _phenotypic(self) -> Floats:
        """[component] or, where it differs between the traits, [component, trait, trait]."""
        total = self.outline.total
        if (total == total[0]).all():
            return np.asarray(total[0])
        first, second = total.T[:, :, None], total.T[:, None, :]
        return np.asarray(np.sign(first + second) * np.sqrt(np.abs(first * second)))

    def _serves(self, component: str, *traits: int) -> bool:
        """Whether a component is in the model of these traits or, for a covariance, of each in turn."""
        served = self._served
        if pair := self.solution.covariances.get(component):
            return all(t in served[name] for name, t in zip(pair, traits, strict=True))
        return component not in served or set(traits) <= set(served[component])

    @cached_property
    def _served(self) -> dict[str, tuple[int, ...]]:
        return {each.name: each.traits for each in self.outline.regressors}

    def _summed(self, weights: Floats) -> Floats:
        each = weights.reshape(*weights.shape, *[1] * (3 - weights.ndim))
        matrix: Floats = np.where(each != 0, each * self.estimates, 0.0).sum(axis=0)  # others may be NaN
        return (matrix + matrix.T) / 2

    def correlations(self, weights: Floats, pairs: NDArray[np.intp], level: float) -> Floats:
        """[pair, 4]: the fields of each pair's `Estimate`."""
        matrices = self._summed(weights)[pairs[:, :, None], pairs[:, None, :]]
        covariances = self.solution.uncertainty.pair_covariances(weights, pairs)
        used = np.unique(np.nonzero(weights)[0]).tolist()
        levels: float = min((self.solution.levels[w] for w in used), default=2)
        if self.solution.outline is None or len(used) > 1:
            return correlations(matrices, covariances, levels, level)
        behind = [
            self.solution.uncertainty.levels_behind([(c, t) for c in used for t in pair], int(levels))
            for pair in pairs
        ]
        stops = all(map(self.solution.stops_at_bounds, used))
        return correlations(matrices, covariances, np.reshape(behind, (-1, 1)), level, stops=stops)

    def between(self, level: float) -> Iterator[tuple[int, int, dict[str, list[float]]]]:
        """Each pair of traits, with its correlation in each source."""
        pairs, sources = np.column_stack(np.triu_indices(len(self.traits), 1)), self.sources()
        columns = [self.correlations(weights, pairs, level).tolist() for weights in sources.values()]
        for (i, j), *row in zip(pairs.tolist(), *columns, strict=True):
            yield i, j, dict(zip(sources, row, strict=True))

    def rows(self, level: float, sd: bool = False) -> list[dict[str, Any]]:
        names = ["trait", "other", "term", "estimate", "std_error", "lower", "upper"]
        names += [*CORRELATION, *(("mean", *SPREADS) if sd else ())]
        blank, traits = dict.fromkeys(names), self.traits
        by_trait = [
            [
                blank | {"trait": trait, "other": trait} | {key: row[key] for key in row.keys() & blank}
                for row in fit.rows(level, sd)
            ]
            for trait, fit in self.fits(level).items()
        ]
        estimates, errors = self.estimates.tolist(), self.solution.uncertainty.std_errors().tolist()
        for first, second, sources in self.between(level):
            for p, i, j in self._entries(first, second):
                row = blank | {"trait": traits[i], "other": traits[j], "term": self.terms[p]}
                row["estimate"], row["std_error"] = estimates[p][i][j], errors[p][i][j]
                row.update(zip(CORRELATION, sources.get(self.terms[p], ()), strict=False))
                by_trait[first].append(row)
        return [row for rows in by_trait for row in rows]

    def _entries(self, i: int, j: int) -> Iterator[tuple[int, int, int]]:
        """Where the covariances between two traits stand. That of two effects has one each way round."""
        for p, term in enumerate(self.terms):
            yield p, i, j
            if term in self.solution.covariances:
                yield p, j, i

    def _between_table(self, level: float) -> Table:
        estimates, errors, rows = self.estimates.tolist(), self.solution.uncertainty.std_errors().tolist(), []
        for first, second, sources in self.between(level):
            for p, i, j in self._entries(first, second):
                error, r = errors[p][i][j], sources.pop(self.terms[p], None)
                if not self._serves(self.terms[p], i, j):
                    continue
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

        shares = np.array(
            [OneTrait(self.heading, self.solution, t).shares() for t in range(len(self.traits))]
        )
        rows = []
        for name, weights in self.sources().items():
            matrix = self._summed(weights)
            roots = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.nan))
            rows.append([name, *spread((matrix / roots / roots[:, None])[np.triu_indices(len(roots), 1)])])
        header = ["term", "least", "lower quartile", "median", "upper quartile", "greatest"]
        of_terms = [[term, *spread(own)] for term, own in zip(self.terms, shares.T, strict=True)]
        return [Table("Shares of a trait's variance", header, of_terms), Table("Correlations", header, rows)]

    def report(self, level: float = DEFAULT_LEVEL, sd: bool = False) -> Report:
        count = len(self.traits)
        title = self.title(f"Components of {', '.join(self.traits) if count <= 12 else f'{count:,} traits'}")
        if count > _MOST_IN_FULL:
            full = worded(python="to_frame(), and one trait's from result[name]", command="--csv or --json")
            notes = [*self.notes(), f"This is a summary. The full table comes from {full}."]
            return Report(title, notes, [*self._overview(), *self.likelihood_tables(None)])
        tables = [table for trait, fit in self.fits(level).items() for table in fit.tables(level, sd, trait)]
        tables += [self._between_table(level)] if count > 1 else []
        return Report(title, self.notes(), tables + self.likelihood_tables(self.effects))
