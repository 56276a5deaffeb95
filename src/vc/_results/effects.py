"""Estimated fixed effects, and the predicted effects of each level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._base.arguments import Floats
from .._data.labels import Array
from .._data.levels import Labels


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """One fixed term. A reference level has the estimate 0, and an aliased one NaN; both have a NaN error."""

    labels: Labels | None  # None for the mean or a slope, which has one row
    estimates: Floats  # [level, trait]
    std_errors: Floats


@dataclass(frozen=True, eq=False)
class PredictedEffects:
    """One random term."""

    labels: Labels
    records: Array  # [level, trait]
    estimates: Floats  # [level, trait]
    std_errors: Floats  # the roots of the prediction error variances
    reliabilities: Floats


class Effects:
    """Fixed effects with their standard errors, and each level's predicted effect with its reliability."""

    __module__ = "vc"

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
