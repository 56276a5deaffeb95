"""Delimited text. Polars parses each block that is plainly regular; any other is split line by line."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import polars as pl

from ..._base.errors import VCError, counted
from ..._base.options import option
from .layout import Layout, find_layout
from .lines import WHITESPACE, BadQuote, records
from .request import NO_BREAK_SPACES, SPACES, Chunk, Request, excerpt
from .stream import HEAD_BYTES, Stream, blocks

_MAX_QUOTED_BYTES = 1 << 20
_MAX_HEAD_BYTES = 1 << 23
# Blank lines and comments may number this, and ten more for each record. A sheet has half as many rows.
MAX_IDLE_LINES = 2_000_000
_MAX_IDLE_BYTES = 1 << 28
_QUOTED = re.compile(rb'"[^"\n]*"')
_COMMENT = re.compile(rb"\n[ \t]*#")


def read_text(stream: Stream, request: Request) -> Iterator[Chunk]:
    texts = blocks(stream, request)
    head = b""
    for block in texts:
        head += block
        # Long comments may stand above the header, and a small file is best seen whole.
        table = re.search(rb"(?m)^[^#\n]", head)
        if table is None and len(head) > _MAX_HEAD_BYTES:
            raise request.error(
                f"The first {_MAX_HEAD_BYTES >> 20} MB are blank lines or comments. Remove them, or pass "
                f"over them with {option('skip')}."
            )
        if table is not None and len(head) - table.start() >= HEAD_BYTES // 2:
            break
    layout = find_layout(head.decode(), request)
    head = head.split(b"\n", layout.skipped)[-1]
    if layout.cornerless:
        head = b'""' + layout.separator.encode() + head
    yield from _Reader(layout, request).chunks(chain([head], texts))


def _single_spaced(block: bytes) -> bytes:
    """Lines with one space between their fields and none at their ends. Text in quotes stays as it is."""
    codes = np.frombuffer(block, np.uint8)
    low = codes <= ord(" ")
    if b"\t" not in block and not low[0] and not (low[1:] & low[:-1]).any():
        return block
    blank = (codes == ord(" ")) | (codes == ord("\t"))
    if b'"' in block:
        blank &= ~np.logical_xor.accumulate(codes == ord('"'))
    # Zero bytes were refused, so they can mark the blanks while text in quotes keeps its own.
    spare = blank.copy()
    spare[1:] &= blank[:-1] | (codes[:-1] == ord("\n"))
    codes = (codes * ~blank).compress(~spare)
    trailing = (codes[:-1] == 0) & (codes[1:] == ord("\n"))
    if trailing.any():
        codes = codes[np.append(~trailing, True)]
    return bytes(codes).replace(b"\0", b" ")


class _Reader:
    def __init__(self, layout: Layout, request: Request) -> None:
        self.layout, self.request = layout, request
        self.positions = list(layout.columns.values())
        self.line = self.first = request.options.skip + layout.skipped + 1
        self.records = self.idle_bytes = 0
        self.commented: list[int] = []  # the first line that looks like a record behind a #
        self.comments = 0
        self.swallowed = False
        self.mark = layout.separator.encode()
        # What is left of a block without these shows its shape, and whether any field needs trimming.
        self.ordinary = bytes(set(range(33, 128)) - set(b'"' + self.mark))
        self.padding = bytes(set(range(256)) - set(b'\n"' + self.mark))

    def chunks(self, texts: Iterator[bytes]) -> Iterator[Chunk]:
        unfinished = b""
        for block in texts:
            block = unfinished + block
            if not block:
                continue
            frame = self.parse_regular(block)
            rows: Sequence[int]
            if frame is not None:
                rows, unfinished = range(self.line, self.line + frame.height), b""
                self.line += frame.height
            else:
                frame, rows, unfinished = self.parse_lines(block)
            if not block.isascii():
                frame = frame.select(pl.all().str.normalize("NFC"))
                if any(space.encode() in block for space in NO_BREAK_SPACES):
                    frame = frame.select(pl.all().str.replace_many(NO_BREAK_SPACES, [" "]))
            self.records += frame.height
            self.idle_bytes += 0 if frame.height else len(block)
            self.check_idle()
            separator, sample = self.layout.separator, self.layout.sample
            yield Chunk(frame, self.positions, rows, separator=separator, others=sample)
        if unfinished:
            raise self.bad_quote(self.line)
        if self.comments:
            self.request.note(
                f"{self.request.name}: skipped {counted(self.comments, 'comment')} with as many fields as a "
                f"record, from line {self.commented[0]} on. A first field that begins with # needs quotes."
            )

    def check_idle(self) -> None:
        if self.line - self.first > MAX_IDLE_LINES + 11 * self.records or self.idle_bytes > _MAX_IDLE_BYTES:
            raise self.request.error(
                f"More than {MAX_IDLE_LINES:,} lines, or {_MAX_IDLE_BYTES >> 20} MB, are blank or comments. "
                "Remove them."
            )

    def parse_regular(self, block: bytes) -> pl.DataFrame | None:
        """The wanted columns if each line is a record and all have the same number of fields."""
        if (b"#" in block and _COMMENT.search(b"\n" + block)) or (b"\\" in block and b'\\"' in block):
            return None
        if self.layout.separator == WHITESPACE:
            block = _single_spaced(block)
        # Polars fills short rows with nulls and passes over long ones, so the fields are counted here.
        skeleton = block.translate(None, self.ordinary)
        shape = skeleton.translate(None, self.padding)
        padded = len(shape) < len(skeleton)
        shape = shape.replace(b'""', b"")
        quoted_separators = b'"' in shape
        if quoted_separators:
            shape = _QUOTED.sub(b"", shape)
        fields = shape.index(b"\n") + 1
        lines = len(shape) // fields
        if fields < self.layout.width or shape != (self.mark * (fields - 1) + b"\n") * lines:
            return None
        spare = range(len(self.layout.header), fields)
        try:
            frame = pl.read_csv(
                # A line of names keeps Polars from taking data for a byte-order or compression mark.
                self.mark.join(b"c%d" % at for at in range(fields)) + b"\n" + block,
                separator=self.layout.separator,
                infer_schema=False,
                # Given every column, Polars refuses a line that it splits into too many fields.
                columns=None if quoted_separators else sorted([*self.positions, *spare]),
            )
        except pl.exceptions.PolarsError:
            return None
        if frame.height != lines or any(frame[f"c{at}"].null_count() < lines for at in spare):
            return None
        frame = pl.DataFrame({column: frame[f"c{at}"] for column, at in self.layout.columns.items()})
        if padded or quoted_separators:
            frame = frame.select(pl.all().str.strip_chars(SPACES))
        # Polars keeps the quotes of a field that begins with a space.
        if padded and b'"' in skeleton and any(column.str.starts_with('"').any() for column in frame):
            return None
        empty = pl.all().fill_null("") == ""
        first = frame.to_series()
        if (first.has_nulls() or (first == "").any()) and frame.select(pl.all_horizontal(empty).any()).item():
            return None  # such a row may be blank, which is not the same as a record with missing values
        return frame

    def parse_lines(self, block: bytes) -> tuple[pl.DataFrame, list[int], bytes]:
        """The wanted columns, the line of each record, and any record that the block cuts short."""
        text, unfinished = block.decode(), b""
        width, named, positions = self.layout.width, len(self.layout.header), self.positions
        values: list[str] = []
        rows: list[int] = []
        try:
            for line, row, fields, comment in records(text, self.layout.separator, self.line):
                if comment:
                    if len(fields) == width and fields[0] != "#" and not fields[0].startswith("# "):
                        self.comments += 1
                        self.commented = self.commented or [line]
                    continue
                if len(fields) < width or (any(fields[named:]) and not fields[named].startswith("#")):
                    raise self.ragged(line, fields)
                if "\n" in row:
                    self.check_long_record(line, row)
                values += [fields[at] for at in positions]
                rows.append(line)
            self.line += text.count("\n")
        except BadQuote as fault:
            unfinished, self.line = text[fault.offset :].encode(), fault.line
            if not fault.unclosed or len(unfinished) > _MAX_QUOTED_BYTES:
                raise self.bad_quote(fault.line) from None
        columns = {name: values[at :: len(positions)] for at, name in enumerate(self.layout.columns)}
        frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
        return frame, rows, unfinished

    def check_long_record(self, line: int, row: str) -> None:
        """A label or a remark may run over several lines, but so do the records between two ditto marks."""
        separator = None if self.layout.separator == WHITESPACE else self.layout.separator
        first, *_, last = (each.split(separator) for each in re.sub(r'"[^"\n]*"', "x", row).split("\n"))
        if min(len(first), len(last)) < self.layout.width:
            return
        if any(first[at].strip() == '"' for at in self.positions):
            raise self.bad_quote(line)
        if not self.swallowed:
            self.swallowed = True
            self.request.note(
                f"{self.request.name}, line {line}: a quoted field runs over several lines that look like "
                "records. They were not counted: remove the quotation marks if they are."
            )

    def bad_quote(self, line: int) -> VCError:
        return self.request.error(
            "A quotation mark opens a field here and does not close it. Close or remove it; a quotation mark "
            "inside a quoted field is written twice.",
            f"line {line}",
        )

    def ragged(self, line: int, fields: Sequence[str]) -> VCError:
        width, separator = self.layout.width, self.layout.separator
        if len(fields) < width:
            remedy = "Write NA for a missing value, or begin the line with # if it is no record."
        elif separator == ",":
            remedy = "Name every column, and put quotes around values with commas, decimal commas too."
        else:
            remedy = "Name every column, and put quotes around values that hold the separator."
        if separator == "\t" and len(" ".join(fields).split()) == width:
            remedy += f" If any run of tabs and spaces parts the fields, give {option('separator', 'space')}."
        origin = "the header has" if self.request.columns else "the other lines have"
        if self.request.options.names is not None:
            origin = f"{option('names')} gives"
        return self.request.error(
            f"{excerpt(separator.join(fields))} has {counted(len(fields), 'field')}, but {origin} {width}. "
            + remedy,
            f"line {line}",
        )
