"""The names of animals and lines, matched whatever type each table stores them in.

Whole numbers are held as 64-bit integers, and anything else as Polars text, so neither takes a Python object.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.errors import VCError
from .._data.columns import labels
from .._data.files import MISSING
from .._data.forks import check_polars
from .._data.labels import Array, as_array, sorted_order
from .._data.records import UNKNOWN_ANIMAL
from .._data.tables import library

if TYPE_CHECKING:
    import polars as pl

type Identifiers = "NDArray[np.int64] | pl.Series"
type Places = NDArray[np.int32]

# Stands for a missing value among whole numbers. Text has nulls.
ABSENT = np.iinfo(np.int64).min

# How programs write a whole number that they hold as a float: 7.0, or R's 1e+05. 7,000 is not 7.
_POINT_ZERO = r"^(-?\d+)[.,](?:0|00|0{4,})$"
_SCIENTIFIC = r"^\d([.,]\d+)?[eE]\+\d+$"
_SPREADSHEET_ERROR = r"^#([A-Z/0]+[!?]|#{2,})$"
_FULL_WIDTH = {chr(0xFF10 + digit): str(digit) for digit in range(10)}
# A whole number with leading zeros or thousands separators, which a program drops when it reads a number.
DRESSED = r"^(0\d+|\d{1,3}([,.'\s]\d{3})+)$"

# These could be names, so they mean unknown only where no animal is so named.
_LIKELY_UNKNOWN = r"(?i)^(-\d+|[-?_.*]+|na|n\.a\.|unk|unknown|none|null|missing|\\N)$"

# The first rows nearly always show that a column is not all numbers.
_FIRST_LOOK = 100


def read(column: Any, name: str) -> Identifiers:
    """A column of any table as identifiers: integers if they are all plainly written whole numbers."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    exact = 2.0**11 if kind == "float16" else 2.0**24 if kind in ("float32", "float") else 2.0**53
    if library(column) == "polars" and kind == "string":
        return _from_text(column, name)
    if isinstance(getattr(column, "dtype", None), np.dtype) and not np.ma.isMaskedArray(column):
        values = np.asarray(column)
        if values.dtype.kind in "if":
            return _from_array(values, name, exact)
        if values.dtype == object and set(map(type, items := values.tolist())) == {str}:
            return _from_text(_polars().Series(items, dtype=_polars().String), name)
    coded = labels(column, name, 0)
    known = slice(None) if coded.missing is None else ~coded.missing
    codes = np.full(len(coded.values), -1)
    codes[known] = coded.codes()[known]
    levels = _from_array(as_array(coded.levels), name, exact)
    if isinstance(levels, np.ndarray):
        return np.asarray(np.append(levels, ABSENT)[codes])
    return levels.extend_constant(None, 1).gather(codes)


def _from_array(values: Array, name: str, exact: float) -> Identifiers:
    if values.dtype.kind == "i":
        return values.astype(np.int64, copy=False)
    if values.dtype.kind == "f":
        gaps = np.isnan(values)
        filled = np.where(gaps, 0, values)
        if (large := np.abs(filled) >= exact).any():
            raise _rounded(name, float(filled[large][0]))
        whole = filled.astype(np.int64)
        if (whole == filled).all():
            whole[gaps] = ABSENT
            return whole
    items = values.tolist()
    if not set(map(type, items)) <= {str}:
        items = [_spelled(item, name, exact) for item in items]
    return _from_text(_polars().Series(items, dtype=_polars().String), name)


def _polars() -> Any:
    check_polars()
    import polars

    return polars


def _spelled(item: object, name: str, exact: float) -> str | None:
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    if isinstance(item, float | np.floating) and abs(float(item)) >= exact:
        raise _rounded(name, float(item))
    if not isinstance(item, str | numbers.Real | Decimal):
        raise VCError(
            f"Column {name!r} holds {item!r}, which cannot be an identifier. Use whole numbers or text."
        )
    return None if item != item else str(item)


def _rounded(name: str, value: object) -> VCError:
    return VCError(
        f"Column {name!r} holds {value!r}: an identifier that was stored as a floating-point number, and has "
        "lost its last digits. Go back to the source and keep that column as text or as integers (in pandas, "
        'dtype="Int64").'
    )


def _from_text(text: pl.Series, name: str) -> Identifiers:
    if (whole := _plain_numbers(text)) is not None:
        return whole
    rows, others = _other_than_names(text)
    if (tidied := _tidied(others, name)).equals(others):
        return text
    text = tidied if len(rows) == len(text) else text.clone().scatter(rows, tidied)
    whole = _plain_numbers(text)
    return text if whole is None else whole


def _other_than_names(text: pl.Series) -> tuple[NDArray[np.intp], pl.Series]:
    """The rows that any check could concern, and their text. A name such as 'HO-123' is not among them."""
    rows = np.flatnonzero(_core.arrow_strings_other_than_names(text.__arrow_c_stream__()))
    return rows, text if len(rows) == len(text) else text.gather(rows)


def matches(text: pl.Series, pattern: str) -> NDArray[np.bool_]:
    """For a pattern of numbers, marks or words, which no name can match."""
    rows, others = _other_than_names(text)
    found = np.zeros(len(text), bool)
    found[rows] = others.str.contains(pattern).fill_null(False).to_numpy()
    return found


def _tidied(text: pl.Series, name: str) -> pl.Series:
    text = text.str.strip_chars()
    if (text.str.len_bytes() != text.str.len_chars()).any():
        text = text.str.normalize("NFC").str.replace_many(_FULL_WIDTH)
    if text.str.contains(f"{_POINT_ZERO}|{_SCIENTIFIC}|{_SPREADSHEET_ERROR}").any():
        if len(errors := text.filter(text.str.contains(_SPREADSHEET_ERROR))):
            raise VCError(
                f"Column {name!r} holds {errors[0]!r}, a spreadsheet's error, in place of an identifier. "
                "Correct that cell and export again."
            )
        written = text.filter(text.str.contains(_SCIENTIFIC)).unique(maintain_order=True).to_list()
        text = text.str.replace(_POINT_ZERO, "$1").replace({each: _in_full(each, name) for each in written})
    return text


def _in_full(scientific: str, name: str) -> str:
    """R drops only zeros, up to 15 digits. A spreadsheet, which writes E, drops whatever does not fit."""
    value = Decimal(scientific.replace(",", "."))
    shortened = len(value.as_tuple().digits) <= value.adjusted()
    if value >= 10**15 or value != int(value) or ("E" in scientific and shortened):
        raise _rounded(name, scientific)
    return str(int(value))


def _plain_numbers(text: pl.Series) -> NDArray[np.int64] | None:
    pl = _polars()
    for part in (text.head(_FIRST_LOOK), text):
        whole = part.cast(pl.Int64, strict=False)
        if whole.null_count() > part.null_count() or not (whole.cast(pl.String) == part).all():
            return None
    return np.asarray(whole.fill_null(ABSENT).to_numpy())


def as_text(identifiers: Identifiers) -> pl.Series:
    if not isinstance(identifiers, np.ndarray):
        return identifiers
    whole: pl.Series = _polars().Series(identifiers)
    return whole.set(whole == ABSENT, None).cast(_polars().String)


def as_labels(identifiers: Identifiers, *, text: bool = False) -> Array:
    """As results hold them. With `text`, whole numbers go back to the strings that they were given as."""
    if isinstance(identifiers, np.ndarray) and not text:
        return identifiers
    rows = np.arange(len(identifiers), dtype=np.uint32)
    return np.fromiter(
        _core.arrow_strings_at(as_text(identifiers).__arrow_c_stream__(), rows), object, len(rows)
    )


def joined(first: Array, second: Array) -> Array:
    """Two arrays of labels as one: of numbers if all are, and otherwise of text."""
    if first.dtype != second.dtype:
        first, second = (
            each if each.dtype == object else as_labels(each, text=True) for each in (first, second)
        )
    return np.concatenate([first, second])


def packed(identifiers: Identifiers) -> Array | str | list[str]:
    """As plain data to store. Text is one string, which pickles many times as fast as a million do."""
    if isinstance(identifiers, np.ndarray):
        return identifiers
    if identifiers.str.contains("\n", literal=True).any():
        return identifiers.to_list()
    return str(identifiers.str.join("\n").item())


def unpacked(held: Array | str | list[str]) -> Identifiers:
    if isinstance(held, np.ndarray):
        return held
    text: pl.Series = _polars().Series([held] if isinstance(held, str) else held)
    return text.str.split("\n").explode() if isinstance(held, str) else text


def absent(identifiers: Identifiers) -> NDArray[np.bool_]:
    if isinstance(identifiers, np.ndarray):
        return np.asarray(identifiers == ABSENT)
    return identifiers.is_null().to_numpy()


def without(identifiers: Identifiers, gone: NDArray[np.bool_]) -> Identifiers:
    """The same, with those marked made absent."""
    if not gone.any():
        return identifiers
    if isinstance(identifiers, np.ndarray):
        return np.where(gone, ABSENT, identifiers)
    text = identifiers.set(_polars().Series(gone), None)
    whole = _plain_numbers(text)
    return text if whole is None else whole


def read_animals(column: object, name: str) -> Identifiers:
    """A column of animals, in which 0, NA and the like are absent."""
    values = read(column, name)
    if isinstance(values, np.ndarray):
        return without(values, values == 0)
    return without(values, matches(values, UNKNOWN_ANIMAL))


def read_known(column: object, name: str) -> Identifiers:
    """A column of labels, in which NA and the like are absent, but 0 is a label."""
    values = read(column, name)
    return (
        values
        if isinstance(values, np.ndarray)
        else without(values, values.is_in(MISSING).fill_null(False).to_numpy())
    )


def subset(identifiers: Identifiers, kept: NDArray[np.bool_]) -> Identifiers:
    """As integers if only whole numbers are left."""
    left = identifiers[np.flatnonzero(kept)]
    whole = None if isinstance(left, np.ndarray) else _plain_numbers(left)
    return left if whole is None else whole


def likely_unknown(values: Identifiers) -> NDArray[np.bool_]:
    if isinstance(values, np.ndarray):
        return values < 0
    return values.str.contains(_LIKELY_UNKNOWN).to_numpy()


def undressed(text: pl.Series) -> pl.Series:
    """Whole numbers without leading zeros or thousands separators."""
    bare = text.str.replace_all(r"\D", "").str.replace(r"^0+(\d)", "$1")
    return bare.zip_with(text.str.contains(DRESSED).fill_null(False), text)


def number(columns: Sequence[Identifiers]) -> tuple[Identifiers, list[Places]]:
    """The distinct identifiers in sorted order, and where each value stands among them, or -1 if absent."""
    arrays = [column for column in columns if isinstance(column, np.ndarray)]
    if len(arrays) == len(columns):
        return _number_integers(arrays)
    text, codes, first = _number_text(columns)
    distinct = text.gather(first)
    present = np.flatnonzero(~absent(distinct))
    order = present[_core.order_arrow_strings(distinct.drop_nulls().__arrow_c_stream__())]
    # Adding nothing copies the letters into their new order, and later passes then run through memory.
    return distinct.gather(order) + "", _in_order(codes, order, len(first), columns)


def _number_text(columns: Sequence[Identifiers]) -> tuple[pl.Series, Array, Array]:
    """The columns end to end, a code for each row, and a row for each code."""
    text = _polars().concat([as_text(column).alias("") for column in columns])
    # With so many distinct labels, merging the threads' tables would cost more than they save.
    return text, *_core.number_arrow_strings(text.__arrow_c_stream__(), 1)


def _in_order(codes: Array, order: Array, count: int, columns: Sequence[Identifiers]) -> list[Places]:
    place = np.full(count, -1, np.int32)
    place[order] = np.arange(len(order), dtype=np.int32)
    return np.split(place[codes], np.cumsum([len(column) for column in columns[:-1]]))


def _number_integers(columns: Sequence[NDArray[np.int64]]) -> tuple[Identifiers, list[Places]]:
    most = max(int(column.max(initial=ABSENT)) for column in columns)
    least = min(int(column.min(initial=most, where=column != ABSENT)) for column in columns)
    if least > ABSENT and most - least < 2 * sum(map(len, columns)):
        # Slot 0 is for the absent.
        slots = [np.maximum(column, least - 1) for column in columns]
        used = np.zeros(most - least + 2, bool)
        for slot in slots:
            slot -= least - 1
            used[slot] = True
        used[0] = False
        if used[1:].all():  # numbered without gaps, as most are
            return np.arange(least, most + 1), [np.subtract(slot, 1, dtype=np.int32) for slot in slots]
        place = np.cumsum(used, dtype=np.int32) - 1
        return np.flatnonzero(used) + (least - 1), [place[slot] for slot in slots]
    values = np.concatenate(columns)
    codes, first = _core.number_items(values, 0)
    distinct = values[first]
    order = np.argsort(distinct)[int((distinct == ABSENT).any()) :]
    return distinct[order], _in_order(codes, order, len(first), columns)


def _find_exactly(wanted: Identifiers, among: Identifiers) -> Places:
    distinct: Identifiers | Array
    if isinstance(wanted, np.ndarray) and isinstance(among, np.ndarray):
        distinct, (known, asked) = _number_integers([among, wanted])
    else:
        _, codes, distinct = _number_text([among, wanted])
        known, asked = np.split(codes, [len(among)])
    place = np.full(len(distinct) + 1, -1, np.int32)
    place[known] = np.arange(len(known), dtype=np.int32)
    place[known[absent(among)]] = -1
    return place[asked]


def find(wanted: Identifiers, among: Identifiers) -> Places:
    """Where each identifier stands among some distinct ones, or -1.

    Failing the same spelling, 007 matches 7 and 1,234 matches 1234, if only one animal could be meant.
    """
    places = _find_exactly(wanted, among)
    lacking = np.flatnonzero(places < 0)
    if len(lacking) and not (isinstance(wanted, np.ndarray) and isinstance(among, np.ndarray)):
        short = undressed(as_text(among))
        places[lacking] = _find_exactly(
            undressed(as_text(wanted[lacking])), short.set(short.is_duplicated(), None)
        )
    return places


def some_labels(labels: Array) -> str:
    """The first few once sorted, so that a message does not depend on the order of the records."""
    return some(labels[sorted_order(labels, by_value=True)])


def some(identifiers: Identifiers | Array, most: int = 5) -> str:
    """The first few as a phrase for a message."""
    head = identifiers[:most]
    shown = [repr(each) for each in (head.tolist() if isinstance(head, np.ndarray) else head.to_list())]
    if len(identifiers) > most:
        shown.append(f"{len(identifiers) - most:,} more")
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)
