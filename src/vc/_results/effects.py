"""Estimated fixed effects, and the predicted effects of each level."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from .._base.arguments import position, thread_count
from .._base.errors import VCError
from .._base.report import Report, Reported
from .._base.storage import stored
from .._base.wrapper import Wrapper
from .effect_arrays import EffectArrays
from .effect_arrays import FixedEffects as FixedEffects
from .effect_arrays import PredictedEffects as PredictedEffects
from .fitted_model import FittedModel

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

    from .marker_effects import MarkerEffects

APPROXIMATE = (
    "The standard errors and reliabilities of the predicted effects are approximate, since they were "
    "sampled. The effects themselves were solved in full."
)


@stored()
class Effects(Reported, Wrapper[EffectArrays]):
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
        markers: MarkerEffects | None = None,
        model: FittedModel | None = None,
        places: Sequence[int] = (),
    ) -> None:
        self._model, self._places = model, places  # a fit's, with these traits' places in it; not stored
        self.traits, self.approximate, self.notes = tuple(traits), approximate, list(notes)
        if approximate and not any("reliabilit" in note for note in notes):
            self.notes.append(APPROXIMATE)
        self._hold(EffectArrays(self.traits, dict(fixed), dict(predicted), approximate, self.notes, markers))

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(**state)

    @property
    def terms(self) -> tuple[str, ...]:
        """The random terms. `ped(calf, dam)` is two: ped(calf) and ped(dam)."""
        return tuple(self._inner.predicted)

    @property
    def fixed(self) -> pl.DataFrame:
        """A Polars frame of term, level, estimate and std_error.

        A factor's first level is the reference, with the estimate 0 and a null error. An aliased effect,
        which the data cannot tell from the others, has a null estimate too. A slope has a null level.
        """
        from .effects_frames import fixed_frame

        return fixed_frame(self._inner.fixed, self.traits).drop("note")

    def __getitem__(self, term: str) -> pl.DataFrame:
        from .effects_frames import predicted_frame

        return predicted_frame(self._inner.term(term), self.traits)

    def __iter__(self) -> Iterator[str]:
        return iter(self._inner.predicted)

    def to_frame(self) -> pl.DataFrame:
        """Every effect in one Polars frame, the fixed ones first, with the levels as text.

        Its columns are kind (fixed or random), term, level, records, estimate, std_error, reliability and
        note (reference, aliased or approximate).
        """
        from .effects_frames import whole_frame

        return whole_frame(self._inner.fixed, self._inner.predicted, self.traits, self.approximate)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes `to_frame()` as .csv, .tsv, .txt (with tabs) or .parquet.

        In text, a label that a spreadsheet would run as a formula is written after an apostrophe.

        Raises:
            VCError: for another ending, or if the file exists and `overwrite` is not given.
        """
        from .frame_files import write_table

        write_table(self.to_frame(), path, overwrite)

    def plot(
        self, term: str | Sequence[str] | None = None, *, trait: str | None = None, level: float = 0.95
    ) -> Figure:
        """A matplotlib figure of predicted effects and a fit's marginal means, ranked, with intervals.

        Args:
            term: a random term, a fit's fixed factor, or a list of them. By default each has a panel, but
                for a fixed factor of more than 200 levels.
            trait: one trait; by default each has a panel.
            level: of the intervals.
        """
        from .effects_plot import effects_figure

        at = range(len(self.traits)) if trait is None else [position(trait, self.traits, "trait")]
        terms = None if term is None else list(term) if isinstance(term, list | tuple) else [term]
        return effects_figure(self._inner, terms, at, level, self._model, self._places)

    def _marker_effects(self) -> MarkerEffects:
        if self._inner.markers is None:
            raise VCError("The model has no term snp() or single_step(), so no marker has an effect.")
        return self._inner.markers

    @property
    def markers(self) -> pl.DataFrame:
        """A Polars frame of marker, allele, estimate, frequency, other_allele, chromosome and position.

        The estimate is for one copy of the allele. Several terms or traits each add a column that names them.

        Raises:
            VCError: unless the model has a term snp() or single_step().
        """
        return self._marker_effects().to_frame()

    def score(self, genotypes: Any, *, threads: int | None = None) -> pl.DataFrame:
        """A Polars frame of level and estimate: the sum of (dosage - 2 frequency) x effect over the markers.

        Markers are matched by name and allele, and a warning says how many are missing or flipped.

        Args:
            genotypes: of any animals: `Genotypes`, or their table or path.
        """
        from .._model.genotypes import prepared_panel

        effects, count = self._marker_effects(), thread_count(threads)
        scores, notes = effects.score(prepared_panel(genotypes, count, None), count)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return scores

    def plot_markers(self) -> Figure:
        """A matplotlib figure of the markers' effects along the chromosomes."""
        from .markers_plot import markers_figure

        return markers_figure(self._marker_effects())

    def _report(self) -> Report:
        return self._inner.report()
