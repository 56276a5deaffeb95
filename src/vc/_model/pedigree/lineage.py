"""A checked pedigree as plain arrays, and the relationships that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError, counted
from ..._base.memory import usable_memory
from ..._data.labels import Array
from .. import identifiers
from ..identifiers import Identifiers, Places, some
from .groups import ParentGroups
from .links import link
from .reading import Reading
from .tables import read_rows

# Below this, rounding has taken most of the digits of a Mendelian variance.
_LEAST_MENDELIAN = 1e-12


@dataclass(frozen=True, eq=False)
class Lineage:
    """A = T D T', where T passes half of each parent's value to its offspring (Henderson 1976)."""

    names: Identifiers  # parents before their offspring
    as_text: bool  # whether results give the names as text, though they may be whole numbers
    parents: Places  # [animal, 2]: places in `names`, or -1 for one that is unknown, in a group or not
    inbreeding: Floats
    notes: list[str]
    groups: ParentGroups | None = None
    selfing: Array | None = None  # [animal]: the generations after the cross
    selfing_gain: Floats | None = None  # what they add to F, and so to D

    def __post_init__(self) -> None:
        self.parents.flags.writeable = self.inbreeding.flags.writeable = False

    @classmethod
    def read(
        cls, table: Any, reading: Reading, threads: int, progress: Callable[[str], None] | None
    ) -> Lineage:
        if progress is not None:
            progress("Reading the pedigree")
        names, as_text, parents, groups, selfing, notes = link(read_rows(table, reading.columns), reading)
        report = None if progress is None else lambda done: progress(f"Inbreeding: {done:.0%}")
        generations = np.empty(0, np.int32) if selfing is None else selfing
        inbreeding, gain = _core.inbreeding(parents, generations, report, threads)
        return cls(names, as_text, parents, inbreeding, notes, groups, selfing, gain if len(gain) else None)

    def _state(self) -> dict[str, Any]:
        held = {field.name: getattr(self, field.name) for field in fields(self)}
        return held | {"names": identifiers.packed(self.names)}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Lineage:
        if version == 1:
            animals = state.pop("animals")
            return cls(identifiers.read(animals, "animal"), animals.dtype == object, **state)
        return cls(identifiers.unpacked(state.pop("names")), **state)

    @cached_property
    def animals(self) -> Array:
        """The names as results hold them."""
        animals = identifiers.as_labels(self.names, text=self.as_text)
        animals.flags.writeable = False
        return animals

    def _variances(self) -> Floats:
        """D: 1, less (1 + F) / 4 for each known parent, and with what selfing adds."""
        variances, inbred = np.ones(len(self.parents)), np.append(self.inbreeding > 0, False)
        for parent in self.parents.T:
            np.subtract(variances, 0.25, out=variances, where=parent >= 0)
            rows = np.flatnonzero(inbred[parent])
            variances[rows] -= self.inbreeding[parent[rows]] / 4
        return variances if self.selfing_gain is None else variances + self.selfing_gain

    @cached_property
    def mendelian(self) -> Floats:
        """D, checked to have an inverse."""
        variances = self._variances()
        if (fixed := variances < _LEAST_MENDELIAN).any():
            remedy = (
                "Leave out the later generations of selfing, and give their records the identifier of the "
                "last one that is kept."
                if self.selfing is None
                else "Give them 20 generations of selfing, which is within a millionth of complete."
            )
            raise VCError(
                f"The parents of {some(self.animals[fixed])} are completely inbred, to within rounding, so "
                f"the relationship matrix has no inverse. {remedy}"
            )
        return variances

    def relationship(self, places: Places, threads: int) -> Floats:
        """The part of A for the animals in these places."""
        if (needed := 8 * len(places) ** 2) > usable_memory():
            raise VCError(
                f"The relationships among {counted(len(places), 'animal')} take {needed / 1e9:,.0f} GB, "
                "which is more than the memory. Ask for fewer, or use the sparse inverse."
            )
        return _core.relationships(self.parents, self._variances(), places, threads)


def inverse_of_a(parents: Places, mendelian: Floats) -> Any:
    """(I - P)' D^-1 (I - P), where P has a half for each known parent."""
    from scipy import sparse

    animal, side = np.nonzero(parents >= 0)
    size = len(parents)
    halves = sparse.csr_array((np.full(len(animal), 0.5), (animal, parents[animal, side])), (size, size))
    deviations = sparse.eye_array(size, format="csr") - halves
    return sparse.csr_array(deviations.T @ sparse.diags_array(1 / mendelian) @ deviations)
