"""The covariance matrix of one term, gathered from the components, with its rows and tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np

from .._base.arguments import Floats
from .._base.report import Report, Table, limits, number, numbers
from .correlation import correlations
from .inference import tail
from .outline import Outline
from .quantiles import normal_upper
from .solution import Solution

MOST_COLUMNS = 12  # of correlations in a printed table
_FIELDS = ("estimate", "std_error", "lower", "upper")
CORRELATION = ("correlation", "correlation_std_error", "correlation_lower", "correlation_upper")


@dataclass(frozen=True, eq=False)
class TermMatrix:
    """The record that `vc.Matrix` wraps."""

    term: str
    names: tuple[str, ...]
    level: float
    entries: Floats  # [4, row, row]: the fields of an `Estimate`
    correlations: Floats  # likewise
    loadings: Floats | None = None  # [row, factor]

    @classmethod
    def of(
        cls,
        group: str,
        solution: Solution,
        outline: Outline,
        traits: dict[int, str],
        intervals: Callable[[int], Floats],
        level: float,
    ) -> TermMatrix:
        """For some traits, by their places. `intervals` gives those of a trait's components."""
        z = normal_upper(tail(level))
        term, regressors = outline.of_group(group)
        effects = [solution.terms.index(each.name) for each in regressors]
        between = {(a, a): a for a in effects}
        place = {name: c for c, name in enumerate(solution.terms)}
        between |= {
            (place[one], place[other]): place[name] for name, (one, other) in solution.covariances.items()
        }
        rows = list(product(effects, traits))
        entries, related = np.zeros((2, 4, len(rows), len(rows)))
        errors, bounds = solution.uncertainty.std_errors(), {t: intervals(t) for t in traits}
        pairs = _Pairs(solution, level)
        for (r, (a, i)), (s, (b, j)) in combinations_with_replacement(enumerate(rows), 2):
            if (c := between.get((a, b))) is None:
                continue
            value, error = solution.estimates[c, i, j], errors[c, i, j]
            ends = bounds[i][c] if i == j else (value - z * error, value + z * error)
            entries[:, r, s] = entries[:, s, r] = value, error, *ends
            related[:, r, s] = related[:, s, r] = (1, 0, 1, 1) if r == s else pairs.correlation(c, a, b, i, j)
        absent = ~(entries[0].diagonal() > 0)
        related[:, absent] = related[:, :, absent] = np.nan
        names = [
            each.name if len(traits) == 1 else trait if len(effects) == 1 else f"{trait}: {each.name}"
            for each, trait in product(regressors, traits.values())
        ]
        loadings = None
        if found := [outline.loadings[each.name] for each in regressors if each.name in outline.loadings]:
            # The effects of the group's other terms are wholly specific.
            every = [outline.loadings.get(each.name, 0 * found[0])[list(traits)] for each in regressors]
            loadings = np.concatenate(every) if len({each.shape for each in found}) == 1 else None
        return cls(term, tuple(names), level, entries, related, loadings)

    @property
    def specific(self) -> Floats | None:
        if self.loadings is None:
            return None
        variances = self.entries[0].diagonal()
        left = variances - np.sum(self.loadings**2, axis=1)
        return np.asarray(np.where(left > 1e-12 * variances, left, 0.0))

    @property
    def explained(self) -> Floats | None:
        if (specific := self.specific) is None:
            return None
        variances = self.entries[0].diagonal()
        result: Floats = 1 - specific / np.where(variances > 0, variances, np.nan)
        return result

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"effect": self.names[r], "other": self.names[s]}
            | dict(zip(_FIELDS, self.entries[:, r, s].tolist(), strict=True))
            | dict(zip(CORRELATION, self.correlations[:, r, s].tolist(), strict=True))
            for r, s in combinations_with_replacement(range(len(self.names)), 2)
        ]

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = {"names": self.names}
        result.update(zip(("estimates", "std_errors", "lower", "upper"), self.entries, strict=True))
        result["correlations"] = self.correlations[0]
        if self.loadings is not None:
            result |= {"loadings": self.loadings, "specific": self.specific, "explained": self.explained}
        return result

    def tables(self, remark: str = "") -> list[Table]:
        """Its variances with their correlations, and any loadings."""
        size, (variances, errors) = len(self.names), np.einsum("frr->fr", self.entries[:2]).tolist()
        shown = size - 1 if self._pairs_shown() else 0
        title = f"{self.term}: variances{' and correlations' if shown else ''}{remark}"
        rows = [
            [
                str(r + 1),
                self.names[r],
                number(variances[r], errors[r]),
                *(
                    f"{self.correlations[0, r, s]:.2f}".replace("nan", "NaN") if s < r else ""
                    for s in range(shown)
                ),
            ]
            for r in range(size)
        ]
        tables = [Table(title, ["", "effect", "variance", *map(str, range(1, shown + 1))], rows, labels=2)]
        return tables if self.loadings is None else [*tables, self._factor_table(self.loadings)]

    def _factor_table(self, loadings: Floats) -> Table:
        specific, explained, whole = self.specific, self.explained, self.entries[0].trace()
        assert specific is not None and explained is not None
        unit = float(np.abs(loadings).max()) / 10
        rows = [
            [name, *numbers(own.tolist(), unit), number(rest, 100 * unit**2), _percent(share)]
            for name, own, rest, share in zip(self.names, loadings, specific, explained, strict=True)
        ]
        shares = np.sum(loadings**2, axis=0) / (whole or np.nan)
        rows.append(["explained", *map(_percent, shares), "", _percent(shares.sum())])
        header = ["effect", *(f"factor {k + 1}" for k in range(len(shares))), "specific", "explained"]
        return Table(f"{self.term}: loadings", header, rows)

    def report(self) -> Report:
        rows = []
        for r, s in [*((r, r) for r in range(len(self.names))), *self._pairs_shown()]:
            entry, correlation = self.entries[:, r, s].tolist(), self.correlations[[0, 2, 3], r, s].tolist()
            other, related = (self.names[s], numbers(correlation, 0.1)) if r != s else ("", [""] * 3)
            rows.append([self.names[r], other, *numbers(entry, entry[1]), *related])
        ends = limits(self.level)
        header = ["effect", "with", "estimate", "std. error", *ends, "correlation", *ends]
        return Report(
            f"The covariance matrix of {self.term}", [], [*self.tables(), Table("", header, rows, 2)]
        )

    def _pairs_shown(self) -> list[tuple[int, int]]:
        pairs = combinations(range(len(self.names)), 2) if len(self.names) <= MOST_COLUMNS else ()
        return [(r, s) for r, s in pairs if self.entries[:2, r, s].any()]


class _Pairs:
    """Correlations between entries. The covariances of two traits' estimates are found once."""

    def __init__(self, solution: Solution, level: float) -> None:
        self.solution, self.level = solution, level
        self.covariances: dict[tuple[int, ...], Floats] = {}

    def correlation(self, c: int, a: int, b: int, i: int, j: int) -> Floats:
        """[4]: of the component c, between the variance a of trait i and the variance b of trait j."""
        solution, traits = self.solution, tuple(sorted({i, j}))
        if traits not in self.covariances:
            self.covariances[traits] = solution.uncertainty.covariance(traits)
        matrix = solution.estimates[[a, c, c, b], [i, i, i, j], [i, j, j, j]].reshape(1, 2, 2)
        first, second = traits.index(i), traits.index(j)
        at = [a, c, c, b], [first, first, first, second], [first, second, second, second]
        levels = solution.uncertainty.levels_behind([(a, i), (b, j)], solution.levels[c])
        covariance, stops = self.covariances[traits][at][:, *at], solution.stops_at_bounds(a)
        result: Floats = correlations(matrix, covariance, levels, self.level, stops=stops)[0]
        return result


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.1%}"
