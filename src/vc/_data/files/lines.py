"""Splitting text into records and fields, one line at a time. This defines what a text file means."""

import re
from collections.abc import Iterator
from functools import lru_cache

from .request import SPACES

WHITESPACE = " "

# Spreadsheets write their errors with a leading #, and those are values.
SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|NAME\?|GETTING_DATA|[A-Z]{3,8}!)"
_COMMENT = re.compile(rf"[ \t]*(?!{SPREADSHEET_ERROR})#")
_UNCLOSED = re.compile(r'[ \t]*+"(?:[^"]++|"")*+\Z')
_BLANKS = re.compile(r"[ \t]+")


class BadQuote(Exception):
    """A quoted field is followed by more text, or has not ended when the text does."""

    def __init__(self, line: int, offset: int, unclosed: bool) -> None:
        self.line, self.offset, self.unclosed = line, offset, unclosed


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


@lru_cache
def _field(separator: str, escape: str) -> re.Pattern[str]:
    """A field with what ends it: the text in quotes, the text without, and the line end if there is one."""
    quoted = r'"((?:[^"]++|"")*+)"' if escape == '"' else r'"((?:[^"\\\n]++|\\"?+)*+)"'
    if separator == WHITESPACE:
        return re.compile(rf'[ \t]*+(?:{quoted}|(?!")([^ \t\n]*+))(?:[ \t]*+(\n)|[ \t]++)')
    mark, pad = re.escape(separator), " *+" if separator == "\t" else r"[ \t]*+"
    return re.compile(rf'{pad}(?:{quoted}{pad}|(?!")([^{mark}\n]*+))(?:(\n)|{mark})')


@lru_cache
def _idle_rows(separator: str) -> re.Pattern[str]:
    """A run of blank rows and plain comments, which is passed in one step."""
    mark = re.escape(separator)
    return re.compile(rf'(?:[{SPACES}{mark}]*\n|""(?:{mark}"")*+\n|#(?: .*+)?\n)*+')


def records(text: str, separator: str, line: int = 1) -> Iterator[tuple[int, str, list[str], bool]]:
    """Each record's first line number, its text, its trimmed fields, and whether it is a comment.

    Blank rows are left out, and so are some comments. The text ends with a line feed, and begins on line
    number `line`.
    """
    at = 0
    while at < len(text):
        end = text.index("\n", at) + 1
        row = text[at : end - 1]
        comment = "#" in row and is_comment(row)
        if comment or '"' not in row:
            fields = _BLANKS.split(row.strip(" \t")) if separator == WHITESPACE else row.split(separator)
        else:
            fields, end = _quoted_record(text, at, separator, line)
            row = text[at : end - 1]
        fields = [field.strip(SPACES) for field in fields]
        if any(fields):
            yield line, row, fields, comment
        if (comment or not any(fields)) and (idle := _idle_rows(separator).match(text, end)):
            end = idle.end()
        line += text.count("\n", at, end)
        at = end


def _quoted_record(text: str, start: int, separator: str, line: int) -> tuple[list[str], int]:
    # A quotation mark inside quotes is doubled, but R's write.table puts a backslash before it.
    for escape in '"\\':
        fields, at = [], start
        while match := _field(separator, escape).match(text, at):
            quoted, bare, last = match.groups()
            fields.append(bare if quoted is None else quoted.replace(escape + '"', '"'))
            at = match.end()
            if last:
                return fields, at
        if escape == '"' and _UNCLOSED.match(text, at):
            raise BadQuote(line, start, unclosed=True)
    raise BadQuote(line, start, unclosed=False)


def split(line: str, separator: str) -> list[str]:
    """The fields of one line, or none if it cannot be split."""
    try:
        return next((fields for _, _, fields, _ in records(line + "\n", separator)), [])
    except BadQuote:
        return []
