"""Files that hold a table of counts: a grid, or a list of cells."""

import csv
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import pairwise
from typing import NamedTuple

from .._base.errors import VCError, listing

COUNT = "count"
_EMPTY_CELL = (".", "-")
_TOTALS = ("total", "sum", "all", "grand total")
# 1.0 and NumPy's 1.000000e+00 are whole, but 1.000 might be a thousand.
_WHOLE = re.compile(r"[0-9]{1,15}(\.0{0,2}|\.0{4,})?|[0-9]\.[0-9]+e\+(0[0-9]|1[0-4])")

_Rows = list[tuple[int, list[str]]]


class Cells(NamedTuple):
    """A table of counts as read. In a list of cells, one may appear more than once."""

    labels: list[list[str]]  # [axis][level]
    codes: list[tuple[int, ...]]
    counts: list[float]
    grid: bool


def read_cells(path: str, factors: Sequence[str]) -> Cells:
    """A grid of counts for one factor or two, or a list of cells under the factors' names and `count`."""
    name = "Standard input" if path == "-" else repr(path)
    rows = _rows(path, name)
    for line, row in rows[2:]:
        if len(row) != len(rows[1][1]):
            raise VCError(
                f"{name}, line {line}: the number of fields is {len(row)}, not {len(rows[1][1])}. "
                "Write 0 for an empty cell."
            )
    header = [field.casefold() for field in rows[0][1]]
    if all(factor.casefold() in header for factor in factors) or (COUNT in header and len(header) > 1):
        return _listed(rows, header, factors, name)
    if len(factors) > 2:
        raise VCError(
            f"{name} must list the cells under a header with the columns {listing([*factors, COUNT])}."
        )
    return _grid(rows, factors, name)


def _rows(path: str, name: str) -> _Rows:
    """The fields of each line that has any, with its number."""
    from .._data.files import File
    from .._data.files.paths import Part
    from .._data.files.request import Request
    from .._data.files.stream import Stream, blocks

    if path == "-" and (not hasattr(sys.stdin, "buffer") or sys.stdin.isatty()):
        raise VCError("'-' means standard input, but nothing is piped into it. Name a file.")
    request = Request(Part(path, 0), File(path), lambda note: None)
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        stream = Stream(file, request)
        if stream.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15")):
            raise VCError(f"{name} is not a text file. Save the table of counts as CSV.")
        text = b"".join(blocks(stream, request)).decode(errors="replace")
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if re.match(r"[\s,;]*[^\s,;#]", line)]
    if not lines:
        raise VCError(f"{name} has no counts. Write a row of counts for each level of the first factor.")
    separator = next((mark for mark in "\t;," if mark in lines[0][1]), " ")

    def fields(line: str) -> list[str]:
        row = csv.reader(
            [line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True
        )
        return [field.strip() for field in next(row)]

    try:
        return [(k, fields(line)) for k, line in lines]
    except csv.Error as error:
        raise VCError(f"{name} cannot be read ({error}). Save the table of counts as CSV.") from None


def _numeric(field: str) -> bool:
    return field in _EMPTY_CELL or bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", field))


def _count(field: str, name: str, line: int, column: int) -> float:
    if field in _EMPTY_CELL:
        return 0.0
    if not _WHOLE.fullmatch(field) or float(field) % 1:
        raise VCError(
            f"{name}, line {line}, column {column + 1}: {field[:40]!r} is not a count. "
            "Write a whole number of records, and 0 for an empty cell."
        )
    return float(field)


def _listed(rows: _Rows, header: list[str], factors: Sequence[str], name: str) -> Cells:
    wanted = [column.casefold() for column in (*factors, COUNT)]
    if any(header.count(column) != 1 for column in wanted) or len(set(wanted)) < len(wanted):
        raise VCError(
            f"{name} lists cells, so its header must have each of {listing([*factors, COUNT])} once."
        )
    if len(rows) < 2 or len(rows[1][1]) != len(header):
        raise VCError(f"{name} must have lines of {len(header)} fields under its header, one for each cell.")
    *places, count = map(header.index, wanted)
    levels: list[dict[str, int]] = [{} for _ in factors]
    codes, counts = [], []
    for line, row in rows[1:]:
        if not all(row[place] for place in places):
            raise VCError(f"{name}, line {line}: a label is missing. Give each cell a level of every factor.")
        codes.append(
            tuple(seen.setdefault(row[at], len(seen)) for seen, at in zip(levels, places, strict=True))
        )
        counts.append(_count(row[count], name, line, count))
    return Cells([list(seen) for seen in levels], codes, counts, False)


def _grid(rows: _Rows, factors: Sequence[str], name: str) -> Cells:
    top = rows[0][1]
    # R leaves the corner out, so that its header is one field short.
    if len(rows) > 1 and len(top) == len(rows[1][1]) - 1 and not any(map(_numeric, top)):
        top = ["", *top]
    corner = re.split(r"[\\/]", top[0].casefold())[0].strip()
    if len(factors) == 2 and corner == factors[1].casefold():
        raise VCError(
            f"The rows of {name} are levels of {factors[1]!r}, not of {factors[0]!r}. Transpose it."
        )
    cornered = len(top) > 1 and corner in ("", factors[0].casefold())
    headed = cornered or (len(rows) > 1 and not any(map(_numeric, top)))
    body = rows[headed:]
    if not body or len(body[-1][1]) != len(top):
        raise VCError(f"{name} must have rows of counts, each with as many fields as its first line.")
    first = [row[0] for _, row in body]
    labelled = cornered or (len(top) > 1 and not any(map(_numeric, first)))
    if not headed and labelled and len(body) > 1 and _rising(top[1:]):
        raise VCError(
            f"The first line of {name} could be labels or counts. If it is labels, start it with "
            f"{factors[0]!r}; if it is counts, add a header."
        )
    if headed and not labelled and len(top) > 1 and _rising(first):
        raise VCError(
            f"The first column of {name} could be labels or counts. If it is labels, head it {factors[0]!r}; "
            "if it is counts, remove the header."
        )
    table = [[_count(row[k], name, line, k) for k in range(labelled, len(top))] for line, row in body]
    labels = [
        first if labelled else [str(k + 1) for k in range(len(body))],
        top[labelled:] if headed else [str(k + 1) for k in range(len(top) - labelled)],
    ]
    if totals := [label for axis in labels for label in axis if label.casefold() in _TOTALS]:
        raise VCError(f"{name} has a line {totals[0]!r}, which would count as a level. Remove the totals.")
    counts = [count for row in table for count in row]
    if len(factors) == 2:
        return Cells(labels, [(i, j) for i in range(len(table)) for j in range(len(table[0]))], counts, True)
    if min(map(len, labels)) > 1:
        raise VCError(
            f"{name} is a two-way table, but the model has one factor. Give one row or column of counts."
        )
    return Cells([max(labels, key=len)], [(k,) for k in range(len(counts))], counts, True)


def _rising(fields: Sequence[str]) -> bool:
    whole = len(fields) > 1 and all(re.fullmatch("[0-9]{1,30}", field) for field in fields)
    return whole and all(int(x) < int(y) for x, y in pairwise(fields))
