"""Labels of any type as integer codes, and matching them between parts of the data."""

import datetime
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.errors import VCError

Array: TypeAlias = NDArray[Any]
# The label of each code. Whole numbers that lie close together are coded by a range, which costs nothing.
Levels: TypeAlias = Array | range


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


def encode(values: Array, name: str, threads: int) -> Coded:
    """Codes for a one-dimensional NumPy array."""
    kind = values.dtype.kind
    if kind in "biu":
        return _encode_integers(values, threads)
    if kind == "f" and values.itemsize <= 8:
        values = np.add(values, 0.0, dtype=np.float64)  # makes -0.0 and 0.0 one label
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
    if kind in "biu":
        wide = kind == "u" and labels.max(initial=0) >= 2**63
        return Coded(codes, 0, labels.astype(object if wide else np.int64))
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


def _merge_objects(items: list[Any], name: str) -> tuple[NDArray[np.int32], Array]:
    known: dict[object, int] = {}
    try:
        renumber = [-1 if is_missing(item) else known.setdefault(item, len(known)) for item in items]
    except (TypeError, ValueError):
        raise VCError(
            f"Column {name!r} holds lists or other values that cannot be labels. Use numbers, text or dates."
        ) from None
    labels = np.fromiter(known, object, len(known))
    types = set(map(type, known))
    if types in ({datetime.date}, {datetime.datetime}) and not any(getattr(x, "tzinfo", 0) for x in known):
        labels = labels.astype("datetime64[us]")
    return np.array(renumber, np.int32), labels


def as_array(levels: Levels) -> Array:
    return np.arange(len(levels), dtype=np.int64) + levels.start if isinstance(levels, range) else levels


def _nature(labels: Array) -> str:
    if labels.dtype.kind != "O":
        return {"M": "dates", "m": "durations"}.get(labels.dtype.kind, "numbers")
    types = set(map(type, labels))
    if all(issubclass(each, str) for each in types):
        return "text"
    if all(issubclass(each, numbers.Number) for each in types):
        return "numbers"
    return "bytes" if types == {bytes} else "mixed"


def match(parts: Sequence[Levels], name: str, threads: int) -> tuple[Levels, list[NDArray[np.uint32]]]:
    """The labels of several parts as one set, and the new code for each old code of each part."""
    arrays = [as_array(part) for part in parts]
    natures = {_nature(array) for array in arrays}
    if len(natures - {"mixed"}) > 1 or ("mixed" in natures and natures & {"dates", "durations"}):
        raise VCError(
            f"The labels of {name!r} are {' in one part of the data and '.join(sorted(natures)[:2])} in "
            "another, so they cannot be matched. Read that column as the same type in every part."
        )
    if len({array.dtype.kind for array in arrays}) > 1:
        arrays = [array.astype(object) for array in arrays]  # Python compares 7 and 7.0 exactly
    coded = encode(np.concatenate(arrays), name, threads)
    return coded.levels, np.split(coded.codes().astype(np.uint32), np.cumsum([len(a) for a in arrays[:-1]]))


def ranks(levels: Levels) -> NDArray[np.intp]:
    """The place of each code when the labels are sorted. Labels that cannot be compared keep their order."""
    try:
        return np.argsort(np.argsort(as_array(levels), kind="stable"))
    except TypeError:
        return np.arange(len(levels))
