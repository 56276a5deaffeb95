"""From the rows of a pedigree as people keep it to numbered animals, each with one pair of parents."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._base.errors import VCError, counted
from ..._base.options import option
from ..._data.columns import kind
from ..._data.labels import Array
from .. import identifiers
from ..identifiers import Identifiers, Places, likely_unknown, read_animals, some
from .groups import ParentGroups, by_column
from .reading import Reading
from .remarks import remarks
from .tables import Rows

# By then 1 - F is far below rounding.
_MOST_SELFING = 1000


class Links(NamedTuple):
    names: Identifiers  # parents before their offspring
    as_text: bool  # whether they were stored as text, though they may be whole numbers
    parents: Places  # [animal, 2]
    groups: ParentGroups | None
    selfing: Array | None  # [animal]: generations
    notes: list[str]


def link(rows: Rows, reading: Reading) -> Links:
    notes = list(rows.notes)
    columns = [read_animals(column, name) for column, name in zip(rows.columns, rows.names, strict=True)]
    names, (animal, *both) = identifiers.number(columns)
    if respelled := _spelled_alike(names, columns, notes):
        names, (animal, *both) = identifiers.number(respelled)
    del columns, respelled
    given = np.column_stack(both)
    row_of = _first_rows(animal, given, len(names), rows, notes)
    unknown, grouped = _codes(names, row_of, given, rows, reading, notes)
    if unknown.any():
        renumber = _numbers(~unknown)
        animal, given, row_of, grouped = (
            renumber[animal],
            renumber[given],
            row_of[~unknown],
            grouped[~unknown],
        )
        names = identifiers.subset(names, ~unknown)
    parents = np.take(given, row_of, axis=0)
    parents[row_of < 0] = -1
    others = {name: identifiers.read_known(column, name) for name, column in rows.others.items()}
    _check_repeats(animal, given, row_of, names, others, rows, notes)

    text, groups = not rows.from_file and kind(rows.columns[0]) == "text", None
    if grouped.any():
        labels = identifiers.as_labels(identifiers.subset(names, grouped), text=text)
        groups = ParentGroups(labels, _numbers(grouped)[parents[~grouped]])
        parents, row_of = _numbers(~grouped)[parents[~grouped]], row_of[~grouped]
        names = identifiers.subset(names, ~grouped)
    if reading.groups_by is not None:
        lacking = (parents if groups is None else np.maximum(parents, groups.of_parents)) < 0
        formed = by_column(others[reading.groups_by], row_of, parents, lacking, rows.sides)
        if not len(formed.labels):
            raise VCError(
                f"No animal with an unknown parent has a value of {reading.groups_by!r}, so there are no "
                f"groups to form. Fill that column in, or leave out {option('groups_by')}."
            )
        groups = formed if groups is None else groups.then(formed)

    loop, order, ordered, _ = _core.order_pedigree(parents)
    if loop:
        raise _loop(names[np.array(loop)], rows.place(int(row_of[loop[0]])))
    notes += remarks(names, parents, np.flatnonzero(row_of < 0))
    if groups is not None:
        groups = replace(groups, of_parents=groups.of_parents[order])
        notes += groups.remarks(ordered)
    selfing = None
    if reading.selfing is not None:
        selfing = np.append(_generations(others[reading.selfing], reading.selfing, rows), np.int32(0))[
            row_of[order]
        ]
    return Links(names[order], text, ordered, groups, selfing, notes)


def _numbers(kept: Array) -> Places:
    """The new number of each name that is kept and -1 for the others, with a last entry for -1 itself."""
    return np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)


def _codes(
    names: Identifiers, row_of: Places, given: Places, rows: Rows, reading: Reading, notes: list[str]
) -> tuple[Array, Array]:
    """Which of the names mean an unknown parent, and which a group of them."""

    def listed(codes: tuple[Any, ...], keyword: str) -> Array:
        marked = np.zeros(len(names), bool)
        if not codes:
            return marked
        wanted = read_animals(list(codes), keyword)
        places, usual = identifiers.find(wanted, names), identifiers.absent(wanted)
        if (stray := (places < 0) & ~(usual & (keyword == "unknown"))).any():
            raise VCError(
                f"{option(keyword)} has {codes[int(stray.argmax())]!r}, but no parent in the pedigree is so "
                "named. 0, NA and a blank always mean unknown, with no group. Check the code."
            )
        marked[places[places >= 0]] = True
        own = row_of[marked & (row_of >= 0)]
        if len(bred := own[(given[own] >= 0).any(axis=1)]):
            raise VCError(
                f"{option(keyword)} has a code that has parents of its own, in {rows.place(int(bred[0]))}, "
                "so it is an animal. Remove that row, or leave the code out."
            )
        return marked

    unknown = listed(reading.unknown, "unknown")
    if reading.groups is True:
        grouped = (row_of < 0) & ~unknown
        if not grouped.any():
            raise VCError(
                f"{option('groups', True)} takes the parents with no row as groups, but each has a row. List "
                f"the groups' codes, as in {option('groups', ['G1', 'G2'])}, or form them with "
                f"{option('groups_by')}."
            )
    else:
        grouped = listed(reading.groups or (), "groups") & ~unknown
    added = np.flatnonzero((row_of < 0) & ~unknown & ~grouped)
    if len(likely := added[likely_unknown(names[added])]):
        notes.append(f"Read the parents {some(names[likely])} as unknown.")
        unknown[likely] = True
    if (unknown | grouped).all():
        raise VCError("The pedigree has no animals but those codes. Check its first column.")
    return unknown, grouped


def _generations(values: Identifiers, column: str, rows: Rows) -> Array:
    """Of selfing, for each row. A blank is none."""
    if isinstance(values, np.ndarray):
        values = np.where(identifiers.absent(values), 0, values)
        wrong = values < 0
    else:
        wrong = ~values.str.contains(r"^[0-9]{1,9}$").fill_null(True).to_numpy()
    if wrong.any():
        row = int(wrong.argmax())
        raise VCError(
            f"{column!r} has {some(values[row : row + 1])} in {rows.place(row)}. Give the generations of "
            "selfing after the cross as a whole number: 0 for an F1, and 5 for an F6."
        )
    whole = values if isinstance(values, np.ndarray) else values.cast(int).fill_null(0).to_numpy()
    return np.asarray(np.minimum(whole, _MOST_SELFING), np.int32)


def _spelled_alike(
    names: Identifiers, columns: list[Identifiers], notes: list[str]
) -> list[Identifiers] | None:
    """Spells 007 and 7, or 1,234 and 1234, one way, unless each has its own row. None if nothing changes."""
    if isinstance(names, np.ndarray) or not identifiers.matches(names, identifiers.DRESSED).any():
        return None
    import polars as pl

    texts = [identifiers.as_text(column).alias("") for column in columns]
    spellings = pl.concat(texts).drop_nulls().unique(maintain_order=True)
    spellings = spellings.filter(identifiers.undressed(spellings).is_duplicated())
    if not len(spellings):
        return None
    short = identifiers.undressed(spellings)
    example = some(spellings.filter(short == short[0]))
    if identifiers.undressed(texts[0].drop_nulls().unique()).is_duplicated().any():
        notes.append(
            f"Identifiers that are one number spelled two ways, such as {example}, are different animals."
        )
        return None
    notes.append(f"Took the spellings of one number, such as {example}, as one animal.")
    first = short.is_first_distinct()
    usual = short.replace(short.filter(first), spellings.filter(first))
    return [text.replace(spellings, usual) for text in texts]


def _first_rows(animal: Places, given: Places, count: int, rows: Rows, notes: list[str]) -> Places:
    """The first row of each animal, or -1 for a parent that has none."""
    nameless = np.flatnonzero(animal < 0)
    if len(orphans := nameless[(given[nameless] >= 0).any(axis=1)]):
        raise VCError(
            f"There are parents but no animal in {rows.place(int(orphans[0]))}. 0, NA and a blank mean "
            "unknown, so give the animal another identifier, or remove the row."
        )
    if len(nameless) == len(animal):
        raise VCError(
            "The pedigree has no animals. Give a row for each, with the animal and its two parents."
        )
    if len(nameless):
        _check_numbering(rows)
        notes.append(f"Passed over {counted(len(nameless), 'row')} of the pedigree that named no animal.")
    row_of = np.full(count + 1, -1, np.int32)
    row_of[animal[::-1]] = np.arange(len(animal), dtype=np.int32)[::-1]
    return row_of[:-1]


def _check_numbering(rows: Rows) -> None:
    """A row '0, NA, NA' is a founder in a pedigree numbered from zero, whose offspring would lose it."""
    animal, *parents = (
        identifiers.as_text(identifiers.read(column, name))
        for column, name in zip(rows.columns, rows.names, strict=True)
    )
    founder = (animal == "0").fill_null(False) & (parents[0] != "0").fill_null(True)
    if founder.any() and any((column == "0").any() for column in parents):
        raise VCError(
            f"There is an animal 0 in {rows.place(founder.arg_true()[0])}, but 0 means an unknown parent. "
            "Number the animals from 1, or remove the row."
        )


def _check_repeats(
    animal: Places,
    given: Places,
    row_of: Places,
    names: Identifiers,
    others: dict[str, Identifiers],
    rows: Rows,
    notes: list[str],
) -> None:
    again = np.flatnonzero((row_of[animal] != np.arange(len(animal), dtype=np.int32)) & (animal >= 0))
    if not len(again):
        return
    earlier = row_of[animal[again]]
    for column, values in others.items():
        now, then = identifiers.number([values[again], values[earlier]])[1]
        if len(at := np.flatnonzero(now != then)[:1]):
            raise VCError(
                f"The animal {some(names[animal[again[at]]])} has one value of {column!r} in "
                f"{rows.place(int(earlier[at][0]))}, and another in {rows.place(int(again[at][0]))}. Keep "
                "one row for each animal, and give each an identifier that no other has."
            )
    differ = again[(np.sort(given[again]) != np.sort(given[earlier])).any(axis=1)]
    if len(differ):
        row, first = int(differ[0]), int(row_of[animal[differ[0]]])

        def pair(at: int) -> str:
            return " and ".join("unknown" if k < 0 else some(names[k : k + 1]) for k in given[at].tolist())

        more = np.setdiff1d(animal[differ], animal[row])
        raise VCError(
            f"The animal {some(names[animal[row : row + 1]])} has two sets of parents: {pair(first)} in "
            f"{rows.place(first)}, and {pair(row)} in {rows.place(row)}. "
            + (f"The same goes for {some(names[more])}. " if len(more) else "")
            + "Keep one row for each animal, and check that the animal is in the first column."
        )
    notes.append(f"Passed over {counted(len(again), 'row')} of the pedigree that repeated an earlier one.")


def _loop(animals: Identifiers, place: str) -> VCError:
    first = some(animals[:1])
    if len(animals) == 1:
        return VCError(
            f"The animal {first} is its own parent, in {place}. Correct it, or make that parent 0."
        )
    steps = [some(animals[k : k + 1]) for k in range(1, min(len(animals), 12))]
    if len(animals) > 12:
        steps.append(f"... ({len(animals) - 12:,} more)")
    return VCError(
        f"The pedigree has a loop: {first}, in {place}, is its own ancestor. It has the parent "
        f"{', which has the parent '.join([*steps, first])}. Correct one of these links, or make that "
        "parent 0. Two animals may have been given one identifier."
    )
