"""Finding the table in the top of a file: its separator, its header and its first record."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise

from ..._base.errors import VCError, counted, listing
from .lines import WHITESPACE, BadQuote, is_comment, records, split
from .request import Request, excerpt, folded

TOP_ROWS = 200

# Whitespace comes last, since the others may be padded with it.
_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "|", WHITESPACE: "space"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Layout:
    separator: str
    header: Sequence[str]
    positions: Sequence[int]
    skipped: int  # the lines before the first record
    sample: Sequence[str]  # the fields of the first records

    @property
    def width(self) -> int:
        """The fields that each record must have. A header may end in spare separators."""
        return max(at for at, name in enumerate(self.header) if name) + 1


def find_layout(text: str, request: Request) -> Layout:
    lines = text.split("\n")[:-1]
    filled = [at for at, line in enumerate(lines) if line.strip()]
    top = list(islice((at for at in filled if not is_comment(lines[at])), TOP_ROWS))
    if not top:
        raise request.error("The file is empty, or holds only comments. Check how it was exported.")
    given = request.options.separator
    separators = list(_SEPARATORS) if given is None else [given]
    if request.options.names is not None:
        header = list(request.options.names)
        separator = _separator_for_names({at + 1: lines[at] for at in top}, separators, request)
        repeats_names = list(map(folded, split(lines[top[0]], separator))) == list(map(folded, header))
        skipped = top[0] + repeats_names
    else:
        # Some programs write the header as the last comment above the records.
        candidates = top + [at for at in filled if at < top[0]][-1:]
        at, separator, header, length = _header(lines, candidates, separators, request)
        if given is None and separator == "\t" and _is_aligned([lines[row] for row in top if row >= at]):
            separator, header = WHITESPACE, [name for name in header if name]
        above = {row + 1: split(lines[row], separator) for row in top if row < at}
        check_titles(above, header, "line", request)
        skipped = at + length
    body = lines[skipped : skipped + TOP_ROWS]
    rows: list[list[str]] = []
    with suppress(BadQuote):
        for _, _, fields, comment in records("\n".join([*body, ""]), separator):
            if not comment:
                rows.append(fields)
    if request.options.names is None and _has_row_names(header, rows, body, separator, request):
        header = ["", *header]
    sample = [field for row in rows for field in row[:100]]
    return Layout(separator, header, request.positions(header), skipped, sample)


def _header(
    lines: Sequence[str], candidates: Sequence[int], separators: Sequence[str], request: Request
) -> tuple[int, str, list[str], int]:
    """The first line that names the wanted columns, its separator, its fields, and the lines it takes up."""
    tried = []
    for rank, at in enumerate(candidates):
        line = lines[at].lstrip(" \t#") if is_comment(lines[at]) else lines[at]
        length = 1
        # A spreadsheet's heading may wrap inside its quotes.
        while line.count('"') % 2 and at + length < len(lines) and length < 10:
            line += "\n" + lines[at + length]
            length += 1
        if line.count('"') % 2:
            line, length = lines[at], 1
        below = lines[candidates[rank + 1]] if rank + 1 < len(candidates) else ""
        for separator in separators:
            fields = split(line, separator)
            if separator == WHITESPACE and len(separators) > 1 and _is_prose(line, fields, below):
                continue
            tried.append(fields)
            if request.matches(fields) == len(request.columns):
                return at, separator, fields, length if any("\n" in field for field in fields) else 1
    raise no_header(tried, request)


def _is_prose(line: str, words: Sequence[str], below: str) -> bool:
    """Whether a line is a title, such as 'milk by sire and herd', and not a header to split at its spaces."""
    delimited = any(mark in below and mark not in line for mark in ",;|\t")
    return delimited and len(split(below, WHITESPACE)) not in (len(words), len(words) + 1)


def _is_aligned(lines: Sequence[str]) -> bool:
    """Whether tabs only line the columns up, as in a typed table: their number varies from row to row."""
    tabbed = [split(line, "\t") for line in lines]
    if len(set(map(len, tabbed))) < 2:
        return False
    names = [name for name in tabbed[0] if name]
    spaced = [split(line, WHITESPACE) for line in lines]
    # Where the header has single tabs, a record's double tab is an empty field.
    gaps = tabbed[0][: len(names)] != names or "\t" not in "".join(lines[1:])
    return gaps and spaced[0] == names and all(len(row) == len(names) for row in spaced)


def no_header(rows: Sequence[Sequence[str]], request: Request) -> VCError:
    """The error for a file in which no row names all the wanted columns."""
    best = max(rows, key=request.matches, default=[])
    if not request.matches(best):
        widths = [len(row) for row in rows]
        usual = max(set(widths) - {0, 1}, key=lambda width: (widths.count(width), width), default=1)
        best = next((row for row in rows if len(row) == usual), [])
        if len(best) < 2 or any(_NUMBER.fullmatch(field) for field in best):
            return request.error(
                f"Found no header that names {listing(request.columns)}; the table seems to begin with "
                f"{listing((field[:40] for field in best), most=6) or 'nothing'}. Name the columns with "
                "--names if there is no header, or give --separator if they were not split rightly."
            )
    try:
        request.positions(best)
    except VCError as error:
        return error
    raise AssertionError("a row that names every column is a header")


def check_titles(above: dict[int, list[str]], header: Sequence[str], unit: str, request: Request) -> None:
    """Rows above the header are passed over as titles, so none of them may be a record."""
    positions = request.positions(header)
    if len(header) == 2 and len(above) <= 10:
        return  # 'Records,120' is a common line in a preamble
    for number, fields in above.items():
        wanted = [fields[at] for at in positions] if len(fields) == len(header) else []
        if all(wanted) and any(map(_NUMBER.fullmatch, wanted)):
            raise request.error(
                "This looks like a record, but stands above the header. Move the header to the top, or "
                "begin the row with # if it is no record.",
                f"{unit} {number}",
            )


def _separator_for_names(lines: dict[int, str], separators: Sequence[str], request: Request) -> str:
    """The separator that gives the most lines a field for each name."""
    wanted = len(request.options.names or ())

    def fits(fields: list[str]) -> bool:
        return len(fields) >= wanted and not any(fields[wanted:])

    rows = {separator: [split(line, separator) for line in lines.values()] for separator in separators}
    scores = {separator: sum(map(fits, rows[separator])) for separator in separators}
    best = [separator for separator in separators if scores[separator] == max(scores.values())]
    if not scores[best[0]]:
        number, line = next(iter(lines.items()))
        found = max(len(each[0]) for each in rows.values())
        raise request.error(
            f"--names gives {counted(wanted, 'name')}, but {excerpt(line)} has {counted(found, 'field')}. "
            "Name every column in order, or give --separator.",
            f"line {number}",
        )
    # In '1, 2, 3' the spaces are padding, but '1,5 2,5 3' could be read either way.
    padded = all(field[-1:] in best for row in rows[best[-1]] for field in row[:-1])
    rivals = [
        each for each in best[1:] if rows[each] != rows[best[0]] and not (each == WHITESPACE and padded)
    ]
    if rivals:
        first, second = _SEPARATORS[best[0]], _SEPARATORS[rivals[0]]
        raise request.error(
            f"The separator is ambiguous: {first} and {second} both give {wanted} columns. "
            f"Choose one, as in --separator {first}."
        )
    return best[0]


def _has_row_names(
    header: Sequence[str], rows: Sequence[list[str]], body: Sequence[str], separator: str, request: Request
) -> bool:
    """Whether each record begins with a name that has no heading, as R's write.table leaves it."""
    if not rows or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names):
        return False
    quoted = body[0].startswith('"')
    numbered = all(name.isdecimal() and len(name) < 12 for name in names)
    # Without quotes, the extra field of a comma-separated line may be the decimals of a number.
    if not quoted and not (
        separator != "," and numbered and all(int(a) < int(b) for a, b in pairwise(names))
    ):
        return False
    if not (quoted and numbered):
        request.note(
            f"The records in {request.name} have one field more than the header, so the first was taken as "
            "a row name, as R writes it. If another column lacks its name, add that to the header."
        )
    return True
