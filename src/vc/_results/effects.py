"""Estimated fixed effects, and the predicted effects of each level."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._base.arguments import Floats, position
from .._base.errors import VCError, counted
from .._base.report import Report, Reported, Table, number
from .._base.storage import stored
from .._data.labels import Array
from .._data.levels import Labels

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

APPROXIMATE = (
    "The standard errors and reliabilities of the predicted effects are approximate, since they were "
    "sampled. The effects themselves were solved in full."
)


@stored("FixedEffects")
@dataclass(frozen=True, eq=False)
class FixedEffects:
    """One fixed term. A reference level has the estimate 0, and an aliased one NaN; both have a NaN error."""

    labels: Labels | None  # None for the mean or a slope, which has one row
    estimates: Floats  # [level, trait]
    std_errors: Floats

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


@stored()
class Effects(Reported):
    """Fixed effects with their standard errors, and each level's predicted effect with its reliability.

    These solve Henderson's mixed-model equations, and come from `fit.effects` or `vc.blup`. A predicted
    effect's standard error is the root of its prediction error variance, which allows for the estimated fixed
    effects but takes the components as known. Its reliability is 1 less that variance over the effect's own.

    `effects[term]` is a Polars frame of level, records, estimate, std_error and reliability. With several
    traits, every frame has a trait column too.

    Attributes:
        traits: the names of the responses.
        approximate: whether the predicted effects' standard errors and reliabilities were sampled.
        notes: what qualifies the numbers.

    Example:
        >>> effects = vc.blup("milk ~ age + (1|sire)", "examples/milk.csv", [55_000, 900_000])
        >>> effects["sire"].columns
        ['level', 'records', 'estimate', 'std_error', 'reliability']
        >>> best = effects["sire"].sort("estimate", descending=True).head(5)
    """

    def __init__(
        self,
        traits: Sequence[str],
        fixed: Mapping[str, FixedEffects],
        predicted: Mapping[str, PredictedEffects],
        *,
        approximate: bool,
        notes: Sequence[str],
    ) -> None:
        self.traits, self.approximate, self.notes = tuple(traits), approximate, list(notes)
        self._fixed, self._predicted = dict(fixed), dict(predicted)
        if approximate and not any("reliabilit" in note for note in notes):
            self.notes.append(APPROXIMATE)

    def _state(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(**state)

    @property
    def terms(self) -> tuple[str, ...]:
        """The random terms. `ped(calf, dam)` is two: ped(calf) and ped(dam)."""
        return tuple(self._predicted)

    @property
    def fixed(self) -> pl.DataFrame:
        """A Polars frame of term, level, estimate and std_error.

        A factor's first level is the reference, with the estimate 0 and a null error. An aliased effect,
        which the data cannot tell from the others, has a null estimate too. A slope has a null level.
        """
        from .effects_frames import fixed_frame

        return fixed_frame(self._fixed, self.traits).drop("note")

    def __getitem__(self, term: str) -> pl.DataFrame:
        from .effects_frames import predicted_frame

        return predicted_frame(self._term(term), self.traits)

    def __iter__(self) -> Iterator[str]:
        return iter(self._predicted)

    def _term(self, term: str) -> PredictedEffects:
        if isinstance(term, str) and term in self._fixed and term not in self._predicted:
            raise VCError(f"{term!r} is a fixed term. Its effects are in .fixed.")
        return self._predicted[self.terms[position(term, self.terms, "random term")]]

    def to_frame(self) -> pl.DataFrame:
        """Every effect in one Polars frame, the fixed ones first, with the levels as text.

        Its columns are kind (fixed or random), term, level, records, estimate, std_error, reliability and
        note (reference, aliased or approximate).
        """
        from .effects_frames import whole_frame

        return whole_frame(self._fixed, self._predicted, self.traits, self.approximate)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes `to_frame()` as .csv, .tsv, .txt (with tabs) or .parquet.

        In text, a label that a spreadsheet would run as a formula is written after an apostrophe.

        Raises:
            VCError: for another ending, or if the file exists and `overwrite` is not given.
        """
        from .frame_files import write_table

        write_table(self.to_frame(), path, overwrite)

    def plot(self, term: str | None = None, *, trait: str | None = None, level: float = 0.95) -> Figure:
        """A matplotlib figure of the predicted effects in rank order, each with its interval.

        Args:
            term: one random term; by default each has a panel.
            trait: one trait, likewise.
            level: of the intervals, which are normal.
        """
        from .effects_plot import ranked_figure

        if not self.terms:
            raise VCError("The model has no random term, so there are no predicted effects to draw.")
        if trait is not None:
            return self._of_trait(position(trait, self.traits, "trait")).plot(term, level=level)
        chosen = self._predicted if term is None else {term: self._term(term)}
        return ranked_figure(chosen, self.traits, level, self.approximate)

    def _of_trait(self, trait: int) -> Effects:
        def cut(part: Any) -> Any:
            arrays = (name for name in vars(part) if name != "labels")
            return replace(part, **{name: getattr(part, name)[:, trait : trait + 1] for name in arrays})

        return Effects(
            self.traits[trait : trait + 1],
            {term: cut(part) for term, part in self._fixed.items()},
            {term: cut(part) for term, part in self._predicted.items()},
            approximate=self.approximate,
            notes=self.notes,
        )

    def _fixed_table(self, most: int) -> Table:
        """About `most` rows for each trait. The terms with the most levels are cut first."""
        sizes = np.array([len(part.estimates) for part in self._fixed.values()], int)
        each = max((k for k in range(1, most + 1) if np.minimum(sizes, k).sum() <= most), default=1)
        rows = []
        for t, trait in enumerate(self.traits):
            for (term, part), size in zip(self._fixed.items(), sizes, strict=True):
                shown = np.arange(size if size <= each + 1 else min(each, 3))
                for at, name in enumerate(level_names(part.labels, shown)):
                    value, error = part.estimates[at, t], part.std_errors[at, t]
                    if np.isnan(error):
                        cells = ("", "aliased") if np.isnan(value) else (number(value), "reference")
                    else:
                        cells = (number(value, error), number(error, error))
                    rows.append((trait, term, name, *cells))
                if len(shown) < size:
                    rows.append((trait, term, f"({size - len(shown):,} more)", "", ""))
        header, skip = ("trait", "term", "level", "estimate", "std. error"), int(len(self.traits) == 1)
        return Table("Fixed effects", header[skip:], [row[skip:] for row in rows], labels=3 - skip)

    def _ranked_table(self, term: str, trait: int, most: int) -> Table:
        part = self._predicted[term]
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

    def _report(self, most: int = 10) -> Report:
        ranked = [self._ranked_table(term, t, most) for term in self.terms for t in range(len(self.traits))]
        fixed = [self._fixed_table(20)] if self._fixed else []
        return Report(f"Effects on {', '.join(self.traits)}", self.notes, fixed + ranked)
