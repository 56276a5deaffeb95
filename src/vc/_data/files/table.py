"""The whole of a file by position, for tables whose columns are not known beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from ..._base.errors import VCError
from .layout import TOP_ROWS, note_titles
from .numbers import Numbers, as_text, without
from .request import Chunk, Request, folded


@dataclass(frozen=True)
class Table:
    """Columns named "0", "1" and so on: text as it is written, with null for an empty field, or as stored.

    `header` has their names if the format stores them or the user gave them. Otherwise any header is the
    first row of `frame`.
    """

    frame: pl.DataFrame
    header: Sequence[str] | None
    _request: Request
    _chunks: Sequence[Chunk]  # for their lines alone
    _start: int = 0

    @property
    def name(self) -> str:
        return self._request.name

    def slice(self, start: int) -> "Table":
        """Without the first rows. Each row keeps its line."""
        return replace(self, frame=self.frame.slice(start), _start=self._start + start)

    def place(self, row: int, column: int | None = None) -> str:
        """Where a row or a field stands: "'a.csv', line 12, column 3"."""
        row += self._start
        for chunk in self._chunks:
            if row < len(chunk.rows):
                field = "" if column is None else f", column {chunk.positions[int(column)] + 1}"
                return f"{self.name}, {chunk.unit} {chunk.rows[row]}{field}"
            row -= len(chunk.rows)
        raise IndexError(row)

    def error(self, problem: str, row: int | None = None, column: int | None = None) -> VCError:
        return VCError(f"{self.name if row is None else self.place(row, column)}: {problem}")

    def numbers(self, column: int | str) -> pl.Series:
        """A column as Float64 under the file's decimal mark, with null for a missing value."""
        values = self.frame.to_series(int(column))
        if values.dtype.is_numeric():
            return values.cast(pl.Float64).fill_nan(None)
        values = as_text(values)
        first = self._chunks[0]
        chunk = _Column(
            values.to_frame(), [int(column)], first.rows, first.unit, first.typed, first.separator
        )
        chunk.others, chunk.table = first.others, self
        numbers = Numbers(self._request)
        numbers.settle_mark(chunk, [values])
        return numbers.parse(chunk, values).fill_nan(None)


class _Column(Chunk):
    """A column of a table, as the reading of numbers takes it."""

    table: Table

    def place(self, record: int, column: str) -> str:
        return self.table.place(record, int(column)).removeprefix(f"{self.table.name}, ")


def whole_table(request: Request, chunks: Sequence[Chunk]) -> Table:
    first = chunks[0]
    frame = pl.concat([chunk.frame for chunk in chunks], rechunk=False)
    names = request.options.names or first.header
    header = None if names is None else [names[at] for at in first.positions]
    table = Table(frame, header, request, [replace(chunk, frame=pl.DataFrame()) for chunk in chunks])
    if not first.typed:
        frame = frame.select(pl.all().replace("", None))
        # A spreadsheet pads its rows to one length.
        while request.width is None and header is None and frame.width > 1 and _is_empty(frame[:, -1]):
            frame = frame[:, :-1]
        table = replace(table, frame=frame)
        if titles := _titles(frame) if header is None else 0:
            note_titles(first.rows[0], titles, first.unit, request)
            table = table.slice(titles)
    return _without_codes(table, request)


def _is_empty(column: pl.Series) -> bool:
    return column.null_count() == len(column)


def _titles(frame: pl.DataFrame) -> int:
    """How many rows at the top hold only a phrase, which is not the label of anything below."""
    count = 0
    for first, *others in frame.head(min(TOP_ROWS, frame.height - 1)).iter_rows():
        phrase = others and not any(others) and " " in (first or "")
        if not phrase or any((column == first).any() for column in frame[:, 1:]):
            break
        count += 1
    return count


def _without_codes(table: Table, request: Request) -> Table:
    """The table with null for each of the user's codes for a missing value."""
    if not request.options.missing:
        return table
    header = table.header or [name or "" for name in table.frame.row(0)]
    request.check_codes(header)
    columns = []
    for name, values in zip(header, table.frame, strict=True):
        codes = [code for key, code in request.options.missing if key is None or folded(key) == folded(name)]
        columns.append(without(values, as_text(values).is_in(codes)) if codes else values)
    return replace(table, frame=pl.DataFrame(columns))
