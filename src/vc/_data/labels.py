"""Labels of any type as integer codes, and matching them between parts of the data."""

import datetime
import decimal
import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.errors import VCError
from .label_values import (
    BOOLEANS,
    CLOCK,
    DATES,
    NUMBERS,
    TEXT,
    ZONED,
    in_utc,
    loose_number,
    nature,
    spelled,
    value_of,
)

type Array = NDArray[Any]
# The label of each code. Whole numbers that lie close together are coded by a range, which costs nothing.
type Levels = Array | range


@dataclass
class Coded:
    """Row i has the label levels[values[i] - offset], unless it is missing."""

    values: Array
    offset: int
    levels: Levels
    missing: NDArray[np.bool_] | None = None

    def column(self) -> tuple[Array, int, int]:
        """As the kernel takes it."""
        return self.values, self.offset, len(self.levels)

    def codes(self) -> NDArray[np.intp]:
        return self.values.astype(np.intp) - self.offset


def is_missing(label: object) -> bool:
    """None, or anything unequal to itself: NaN, NaT and pandas' NA."""
    try:
        return label is None or label is np.ma.masked or bool(label != label)
    except TypeError:
        return True
    except ValueError:  # an array
        return False


def encode(values: Array, name: str, threads: int) -> Coded:
    """Codes for a one-dimensional NumPy array."""
    kind = values.dtype.kind
    if kind == "b":
        return Coded(values.astype(np.int32), 0, np.array([False, True]))
    if kind in "iu":
        return _encode_integers(values, threads)
    if kind == "f" and values.itemsize <= 8:
        values = values + values.dtype.type(0)  # makes -0.0 and 0.0 one label
    elif kind not in "SUMm":
        values = values.astype(object, copy=False)
    values = np.require(values, values.dtype.newbyteorder("="), ["C", "A"])
    number = _core.number_objects if values.dtype.kind == "O" else _core.number_items
    codes, first = number(values, threads)
    return from_distinct(codes, values[first], name)


def _encode_integers(values: Array, threads: int) -> Coded:
    if values.dtype.kind == "u" and values.itemsize == 8 and values.max(initial=0) >= 2**63:
        codes, first = _core.number_items(np.ascontiguousarray(values), threads)
        return Coded(codes, 0, values[first].astype(object))
    if values.dtype not in (np.int32, np.int64) or not (values.flags.c_contiguous and values.flags.aligned):
        values = values.astype(np.int32 if np.can_cast(values.dtype, np.int32) else np.int64)
    least, most = _core.extremes(values, threads) if len(values) else (0, -1)
    if most - least < min(2 * len(values) + 1024, 2**31):
        return Coded(values, least, range(least, most + 1))
    codes, first = _core.number_items(values, threads)
    return Coded(codes, 0, values[first].astype(np.int64))


def from_distinct(codes: Array, labels: Array, name: str) -> Coded:
    """Finishes a numbering whose labels may include missing ones or, if they are objects, equal ones."""
    kind = labels.dtype.kind
    if kind in "fMm":
        gone = np.isnan(labels)
        if not gone.any():
            return Coded(codes, 0, labels)
        renumber = np.cumsum(~gone, dtype=np.int32) - 1
        renumber[gone] = -1
        labels = labels[~gone]
    else:
        items = labels.tolist()
        if set(map(type, items)) <= {str}:
            return Coded(codes, 0, labels.astype(object, copy=False))
        renumber, labels = _merge_objects(items, name)
    codes = renumber[codes]
    missing = codes < 0 if (renumber < 0).any() else None
    return Coded(codes, 0, labels, missing)


def in_zone(coded: Coded) -> Coded:
    """Marks times that were read in UTC as instants, which are not to be matched with times in no zone."""
    levels = np.fromiter(map(in_utc, as_array(coded.levels)), object, len(coded.levels))
    return Coded(coded.values, coded.offset, levels, coded.missing)


def _merge_objects(items: list[Any], name: str) -> tuple[NDArray[np.int32], Array]:
    """A code for each item, the same for equal values and -1 if it is missing, and the label of each code."""
    known: dict[object, int] = {}
    try:
        codes = [-1 if is_missing(item) else known.setdefault(value_of(item), len(known)) for item in items]
    except TypeError, ValueError:
        raise VCError(
            f"Column {name!r} holds lists or other values that cannot be labels. Use numbers, text or dates."
        ) from None
    renumber = np.array(codes, np.int32)
    labels = np.fromiter(known, object, len(known))
    types = set(map(type, known))
    if types == {bool}:
        return renumber, labels.astype(bool)
    if types == {datetime.datetime} and not any(label.tzinfo for label in labels):
        return renumber, labels.astype("datetime64[us]")
    if types == {datetime.timedelta} and max(map(abs, labels)).days < 10**8:
        return renumber, labels.astype("timedelta64[us]")
    if types <= {datetime.datetime, np.datetime64} and set(map(nature, known)) == {DATES}:
        with suppress(OverflowError):  # outside the years 1678 to 2262, NumPy raises that or wraps round
            if list(map(value_of, fine := labels.astype("datetime64[ns]"))) == list(known):
                return renumber, fine
        return renumber, labels
    for item, code in zip(items, codes, strict=True):
        if code >= 0 and isinstance(item, decimal.Decimal):
            labels[code] = item  # as the caller will ask for it
    return renumber, labels


def as_array(levels: Levels) -> Array:
    return np.arange(len(levels), dtype=np.int64) + levels.start if isinstance(levels, range) else levels


def match(parts: Sequence[Levels], name: str, threads: int) -> tuple[Levels, list[NDArray[np.uint32]]]:
    """The labels of several parts as one set, and the new code for each old code of each part.

    Labels match by value: 7 with 7.0, a date with its midnight in any unit, an instant in any time zone.
    Text matches other text letter for letter, but beside numbers, booleans or times it stands for the one
    that it plainly spells. Where it is not clear which labels are the same, that is an error.
    """
    arrays = [as_array(part) for part in parts]
    filled = [array for array in arrays if len(array)] or arrays[:1]
    alike = len({array.dtype for array in filled}) == 1
    if alike and (filled[0].dtype != object or all(set(map(type, a.tolist())) == {str} for a in filled)):
        every = np.concatenate(filled)
    else:
        values = _by_value(filled, name)
        every = np.fromiter(itertools.chain(*values), object, sum(map(len, values)))
    coded = encode(every, name, threads)
    return coded.levels, np.split(coded.codes().astype(np.uint32), np.cumsum([len(a) for a in arrays[:-1]]))


def _by_value(arrays: list[Array], name: str) -> list[list[Any]]:
    """The labels of each part, in forms that are equal where they match."""
    for array in arrays:
        if array.dtype.kind == "f" and array.itemsize < 8 and rounded_floats(array).any():
            raise _unmatched(name, f"are {8 * array.itemsize}-bit floats in one part, too large to be exact")
    parts = [list(map(value_of, a.tolist() if a.dtype.kind in "biuO" else a)) for a in arrays]
    held = [set(map(nature, part)) for part in parts]
    natures = set[str]().union(*held)
    for pair in itertools.combinations(sorted(natures), 2):
        readable = TEXT in pair and {NUMBERS, BOOLEANS, DATES, ZONED, CLOCK}.intersection(pair)
        if not (readable or pair == (BOOLEANS, NUMBERS) or any(own.issuperset(pair) for own in held)):
            raise _unmatched(name, f"are {pair[0]} in one part of the data and {pair[1]} in another")
    if TEXT not in natures:
        return parts
    typed = {value for part in parts for value in part if not isinstance(value, str)}
    return [_read_text(part, natures, typed, name) for part in parts]


def rounded_floats(labels: Array) -> NDArray[np.bool_]:
    """Which floats are so large that different whole numbers round to them."""
    return np.asarray(np.isfinite(labels) & (np.abs(labels) > 2.0 ** (np.finfo(labels.dtype).nmant + 1)))


def _read_text(part: list[Any], natures: set[str], typed: set[Any], name: str) -> list[Any]:
    """One part, with its text as the values that it spells. `typed` holds every label that is not text."""
    result, fractions = list(part), dict[object, str]()
    for at, text in enumerate(part):
        if not isinstance(text, str):
            continue
        value = spelled(text, natures)
        if value is not None:
            result[at] = value
            # Plots 1.1 and 1.10 would become one.
            if type(value) is float and (other := fractions.setdefault(value, text)) != text:
                raise _unmatched(name, f"are numbers in one part, and both {other!r} and {text!r} in another")
        elif NUMBERS in natures:
            if (number := loose_number(text)) is not None and number in typed:
                raise _unmatched(name, f"include {text!r} in one part and the number {number} in another")
        elif BOOLEANS in natures or any(map(str.isdigit, text)):
            for other in sorted(natures & {BOOLEANS, DATES, ZONED, CLOCK}):
                raise _unmatched(name, f"are {other} in one part, and text such as {text[:60]!r} in another")
    return result


def _unmatched(name: str, reason: str) -> VCError:
    return VCError(
        f"The labels of {name!r} {reason}, so it is not clear which are the same. Give that column one type, "
        "and write its labels alike, in every part or file."
    )


def joined(parts: Sequence[Coded], name: str, threads: int) -> Coded:
    """The rows of several parts, one after another, with their labels matched."""
    if len(parts) == 1:
        return parts[0]
    levels, recode = match([part.levels for part in parts], name, threads)
    gaps = [np.zeros(len(p.values), bool) if p.missing is None else p.missing for p in parts]
    missing = np.concatenate(gaps)
    values = np.zeros(len(missing), np.uint32)
    values[~missing] = np.concatenate(
        [new[part.codes()[~gap]] for new, part, gap in zip(recode, parts, gaps, strict=True)]
    )
    return Coded(values, 0, levels, missing if missing.any() else None)


def sorted_order(levels: Levels, by_value: bool = False) -> Array:
    """The codes, with their labels sorted. Labels that cannot be compared keep their order.

    If `by_value`, text that is all numbers is sorted as they are, so that a file's '9' comes before its '10'.
    """
    labels = as_array(levels)
    order: Array | None = (
        _core.order_objects(np.ascontiguousarray(labels)) if labels.dtype == object else None
    )
    if order is None:
        try:
            order = np.argsort(labels, kind="stable")
        except TypeError:
            return np.arange(len(levels))
    if by_value and len(labels) and isinstance(labels[0], str):
        with suppress(ValueError):
            # Empty text holds the place of an unknown animal.
            values = [float(text or "-inf") for text in labels]
            order = order[np.argsort(np.take(values, order), kind="stable")]
    return order


def ranks(levels: Levels, by_value: bool = False) -> NDArray[np.intp]:
    """The place of each code in that order."""
    order = sorted_order(levels, by_value)
    places = np.empty(len(order), np.intp)
    places[order] = np.arange(len(order))
    return places
