"""What every reader is asked for, and what it hands back."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..._base.errors import VCError, listing, unknown

if TYPE_CHECKING:
    import polars as pl

# Unicode's spaces, and the zero-width ones that come with pasted text and joined files.
SPACES = " \t\v\f\xa0\u1680\u202f\u205f\u3000\ufeff" + "".join(map(chr, range(0x2000, 0x200C)))
# Inside a label these look like a space, so they are read as one.
NO_BREAK_SPACES = ["\xa0", "\u2007", "\u202f"]
MISSING = ("", "NA", ".", "*", "NaN", "nan", "N/A", "n/a", "#N/A")


@dataclass(frozen=True)
class Options:
    names: tuple[str, ...] | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


@dataclass(frozen=True)
class Request:
    name: str  # the file, as messages call it
    columns: tuple[str, ...]
    labels: frozenset[str]
    options: Options
    note: Callable[[str], None]

    def error(self, problem: str, place: str = "") -> VCError:
        return VCError(f"{self.name}{place and ', '}{place}: {problem}")

    def matches(self, header: Sequence[str]) -> int:
        """How many of the wanted columns a row names."""
        present = set(map(folded, header))
        return sum(folded(column) in present for column in self.columns)

    def positions(self, header: Sequence[str]) -> list[int]:
        """Where each wanted column stands. Letter case counts only where two columns differ by it alone."""
        found: list[int] = []
        for column in self.columns:
            alike = [at for at, name in enumerate(header) if folded(name) == folded(column)]
            alike = [at for at in alike if header[at] == column] or alike
            if not alike:
                raise self.error(str(unknown("column", column, filter(None, header))))
            if len(alike) > 1:
                numbers = listing(at + 1 for at in alike)
                raise self.error(f"Columns {numbers} share the name {column!r}. Rename all but one.")
            if alike[0] in found:
                both = listing([self.columns[found.index(alike[0])], column])
                raise self.error(f"{both} are the same column. Spell it one way.")
            found.append(alike[0])
        return found


@dataclass
class Chunk:
    """Some records of one file, in the wanted columns."""

    frame: "pl.DataFrame"
    positions: Sequence[int]  # of the frame's columns in the file
    rows: Sequence[int]  # the line or row number of each record
    unit: str = "line"
    typed: bool = False  # the format has its own nulls, so 'NA' is a label like any other
    separator: str = ""
    others: Sequence[str] = field(
        default=()
    )  # fields from the top of the file, as a clue to its decimal mark
    fraction: float | None = None  # how much of the file has been read, if the reader alone knows

    def place(self, record: int, column: str) -> str:
        number = self.positions[self.frame.columns.index(column)] + 1
        return f"{self.unit} {self.rows[record]}, column {number} ({column!r})"


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.strip(SPACES).split())).casefold()


def excerpt(text: str) -> str:
    """A value from a file, quoted and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
