"""Estimated fixed effects and predicted random ones, as arrays, and their tables in a report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arguments import Floats, position
from .._base.errors import VCError, counted
from .._base.report import Report, Table, number
from .._base.storage import stored
from .._data.labels import Array
from .._data.levels import Labels

if TYPE_CHECKING:  # it would load the genotypes' modules into every fit
    from .marker_effects import MarkerEffects


@stored("FixedEffects")
@dataclass(frozen=True, eq=False)
class FixedEffects:
    """One fixed term. A reference level has the estimate 0, and an aliased one NaN; both have a NaN error."""

    labels: Labels | None  # None for the mean or a slope, which has one row
    estimates: Floats  # [level, trait]
    std_errors: Floats
    approximate: bool = False  # whether the standard errors were sampled

    @property
    def aliased(self) -> Array:
        return np.asarray(np.isnan(self.estimates))

    @property
    def reference(self) -> Array:
        return np.asarray((self.estimates == 0) & np.isnan(self.std_errors))


@stored("PredictedEffects")
@dataclass(frozen=True, eq=False)
class PredictedEffects:
    """One random term."""

    labels: Labels
    records: Array  # [level, trait]
    estimates: Floats  # [level, trait]
    std_errors: Floats  # the roots of the prediction error variances
    reliabilities: Floats


def level_names(labels: Labels | None, rows: Array) -> list[str]:
    """Some levels as text, with colons between the labels of an interaction."""
    if labels is None:
        return [""] * len(rows)
    columns = [Labels((column[rows],)).tolist() for column in labels.columns]
    return [":".join(map(str, level)) for level in zip(*columns, strict=True)]


def copy_names(labels: Labels, copies: int) -> list[str]:
    """The environments of a term such as env:ped(line), from its levels. A term without any has one blank."""
    outer = Labels(labels.columns[:-1]) if copies > 1 else None
    return level_names(outer, len(labels.columns[0]) // copies * np.arange(copies))


@dataclass(frozen=True, eq=False)
class EffectArrays:
    """The record that `vc.Effects` wraps."""

    traits: tuple[str, ...]
    fixed: dict[str, FixedEffects]
    predicted: dict[str, PredictedEffects]
    approximate: bool
    notes: list[str]
    markers: MarkerEffects | None = None

    def term(self, term: str) -> PredictedEffects:
        if isinstance(term, str) and term in self.fixed and term not in self.predicted:
            raise VCError(f"{term!r} is a fixed term. Its effects are in .fixed.")
        terms = tuple(self.predicted)
        return self.predicted[terms[position(term, terms, "random term")]]

    def of_trait(self, trait: int) -> EffectArrays:
        def cut(part: Any) -> Any:
            arrays = (name for name, value in vars(part).items() if isinstance(value, np.ndarray))
            return replace(part, **{name: getattr(part, name)[:, trait : trait + 1] for name in arrays})

        return EffectArrays(
            self.traits[trait : trait + 1],
            {term: cut(part) for term, part in self.fixed.items()},
            {term: cut(part) for term, part in self.predicted.items()},
            self.approximate,
            self.notes,
            self.markers and self.markers.of_trait(trait),
        )

    def fixed_table(self, most: int) -> Table:
        """About `most` rows for each trait. The terms with the most levels are cut first."""
        sizes = np.array([len(part.estimates) for part in self.fixed.values()], int)
        each = max((k for k in range(1, most + 1) if np.minimum(sizes, k).sum() <= most), default=1)
        rows = []
        for t, trait in enumerate(self.traits):
            for (term, part), size in zip(self.fixed.items(), sizes, strict=True):
                if part.reference[:, t].all() and not part.reference.all():
                    continue  # which only the other traits' formulas have
                shown = np.arange(size if size <= each + 1 else min(each, 3))
                for at, name in enumerate(level_names(part.labels, shown)):
                    value, error = part.estimates[at, t], part.std_errors[at, t]
                    if np.isnan(error):
                        cells = ("", "aliased") if np.isnan(value) else (number(value), "reference")
                    else:
                        cells = (
                            number(value, error),
                            ("~" if part.approximate else "") + number(error, error),
                        )
                    rows.append((trait, term, name, *cells))
                if len(shown) < size:
                    rows.append((trait, term, f"({size - len(shown):,} more)", "", ""))
        header, skip = ("trait", "term", "level", "estimate", "std. error"), int(len(self.traits) == 1)
        return Table("Fixed effects", header[skip:], [row[skip:] for row in rows], labels=3 - skip)

    def _ranked_table(self, term: str, trait: int, most: int) -> Table:
        part = self.predicted[term]
        values, size = -part.estimates[:, trait], len(part.estimates)
        top = np.flatnonzero(values <= np.partition(values, most)[most]) if size > most else np.arange(size)
        top = top[np.argsort(values[top], kind="stable")][:most]
        # One precision for all, so that the ranking can be read down the column.
        error = float(np.median(part.std_errors[top, trait])) if len(top) else None
        rows = [
            (
                name,
                f"{int(part.records[at, trait]):,}",
                number(part.estimates[at, trait], error),
                number(part.std_errors[at, trait], error),
                "~" * self.approximate + f"{part.reliabilities[at, trait]:.2f}",
            )
            for name, at in zip(level_names(part.labels, top), top, strict=True)
        ]
        title = term if len(self.traits) == 1 else f"{term} for {self.traits[trait]}"
        title += f": the highest {len(top):,} of" if len(top) < size else ":"
        header = ("level", "records", "estimate", "std. error", "reliability")
        return Table(f"{title} {counted(size, 'level')}", header, rows)

    def ranked_tables(self, most: int) -> list[Table]:
        return [self._ranked_table(term, t, most) for term in self.predicted for t in range(len(self.traits))]

    def report(self, most: int = 10) -> Report:
        fixed = [self.fixed_table(20)] if self.fixed else []
        return Report(f"Effects on {', '.join(self.traits)}", self.notes, fixed + self.ranked_tables(most))
