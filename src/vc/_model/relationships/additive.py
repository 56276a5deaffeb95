"""The additive relationship of a pedigree, and the places of the recorded animals in it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError, counted
from ..._data.labels import Array, sorted_order
from .. import identifiers
from ..identifiers import Identifiers, likely_unknown, read_animals, some, some_labels
from ..pedigree.groups import ParentGroups
from ..pedigree.lineage import Lineage
from .base import Places, Relationship
from .grouped import GroupedPedigree


class Additive(Relationship):
    """A = T D T' (Henderson 1976)."""

    entries_in_sweep = 12.0
    least_neighbours = 2.0
    listed: NDArray[np.int32]

    def __init__(
        self,
        labels: Array,
        parents: NDArray[np.int32],
        mendelian: Floats,
        diagonal: Floats,
        notes: Sequence[str],
        groups: ParentGroups | None = None,
    ) -> None:
        """The animals are given in the order of the results, and held in one that is quick to sweep."""
        self.listed = _core.order_by_families(parents)
        self._given = given = np.empty(len(parents), np.intp)
        given[self.listed] = np.arange(len(parents))
        super().__init__(labels, notes)
        # [animal, 2], -1 if unknown, each before its offspring
        self.parents = np.append(self.listed, np.int32(-1))[parents.take(given, axis=0)]
        self.mendelian = mendelian[given]  # D, inbreeding allowed for
        self._diagonal = diagonal[given]
        if groups is not None:
            groups = ParentGroups(groups.labels, groups.of_parents.take(given, axis=0))
            self.groups = GroupedPedigree.of(groups, self.parents, self.mendelian, self._diagonal)

    @property
    def diagonal(self) -> Floats:
        """1 + F."""
        return self._diagonal

    def in_core(self) -> _core.Relationship:
        return _core.additive(self.parents, self.mendelian, self.diagonal)

    def draw(self, random: np.random.Generator, width: int) -> Floats:
        sampling = (
            np.sqrt(self.mendelian)[:, None] * random.standard_normal((self.levels, width))[self._given]
        )
        return _core.inherit(self.parents, sampling)


def in_pedigree(pedigree: Lineage, labels: Mapping[str, Array]) -> tuple[Additive, Places]:
    """Recorded animals that it lacks are added as founders."""
    known = pedigree.names
    notes = list(pedigree.notes)
    places: list[NDArray[np.int32]] = []
    lacking: list[NDArray[np.intp]] = []
    strangers: list[Identifiers] = []
    for column, given in labels.items():
        recorded = read_animals(given, column)
        place = identifiers.find(recorded, known)
        rest = np.flatnonzero((place < 0) & ~identifiers.absent(recorded))
        rest = rest[sorted_order(given[rest], by_value=True)]
        if (codes := likely_unknown(recorded[rest])).any():
            notes.append(
                f"Read {some(recorded[rest[codes]])} in {column!r} as unknown. Those records are kept with "
                f"their other effects, and with none from any term on {column!r}."
            )
            rest = rest[~codes]
        if given.dtype == object or given.dtype.kind == "U":
            notes += _spelled_twice(given, place, column)
        found = np.count_nonzero(place >= 0)
        if len(rest) > found or not found:
            raise VCError(
                f"The pedigree has {f'only {found:,}' if found else 'none'} of the "
                f"{counted(len(place), 'animal')} in {column!r}. "
                f"It lacks {some_labels(given[place < 0])}, and its own are {some(pedigree.animals)}. "
                "Check that both use the same identifiers, and that the animal is the pedigree's first "
                "column."
            )
        if len(rest):
            notes.append(
                f"The pedigree lacks {len(rest):,} of the {counted(len(place), 'animal')} in {column!r}, "
                f"taken as unrelated founders: {some(recorded[rest], 3)}."
            )
        places.append(place)
        lacking.append(rest)
        strangers.append(recorded[rest])
    animals, parents, mendelian = pedigree.animals, pedigree.parents, pedigree.mendelian
    diagonal, groups = 1 + pedigree.inbreeding, pedigree.groups
    if any(map(len, lacking)):
        added, numbers = identifiers.number(strangers)
        for place, rest, number in zip(places, lacking, numbers, strict=True):
            place[rest] = len(animals) + number
        animals = identifiers.joined(animals, identifiers.as_labels(identifiers.read(added, "animal")))
        unknown = np.full((len(added), 2), -1, np.int32)
        parents = np.concatenate([parents, unknown])
        if groups is not None:
            groups = ParentGroups(groups.labels, np.concatenate([groups.of_parents, unknown]))
            notes.append(
                "The animals that the pedigree lacks are in no group, so their expected value is zero."
            )
        mendelian, diagonal = (np.append(each, np.ones(len(added))) for each in (mendelian, diagonal))
    additive = Additive(animals, parents, mendelian, diagonal, notes, groups)
    moved = np.append(additive.listed, np.int32(-1))
    return additive, tuple(moved[each] for each in places)


def _spelled_twice(given: Array, place: NDArray[np.int32], column: str) -> list[str]:
    twice = np.flatnonzero(np.bincount(place + 1)[1:] > 1)
    if not len(twice):
        return []
    return [
        f"{some_labels(given[place == twice[0]])} in {column!r} are one animal of the pedigree, but "
        "different levels in any other term. Spell each animal one way; "
        f"{counted(len(twice), 'animal')} had several."
    ]
