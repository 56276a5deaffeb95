"""Results laid out once, and shown as text or as HTML. Users' text stays text in both."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from html import escape

_WIDTH = 100


def printable(text: str) -> str:
    """Text with each control character written as its escape, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _columns(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def number(value: float, error: float | None = None) -> str:
    """A value to three digits of its standard error or, without one, to five of its own."""
    if not math.isfinite(value):
        return str(value).replace("nan", "NaN")
    if error is None or not 0 < error < math.inf:
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value + 0.0:.5g}"
    place = math.floor(math.log10(error)) - 2
    if place >= -8 and max(abs(value), error) < 1e12:
        return f"{value + 0.0:,.{max(-place, 0)}f}"
    digits = math.floor(math.log10(abs(value))) - place if value else 0
    return f"{value:.{min(max(digits, 0), 15)}e}"


def numbers(values: Sequence[float], error: float) -> list[str]:
    """Several values that share a standard error, each as `number` writes it."""
    size = sum(map(abs, values))
    if not (1e-6 <= error < 1e12 and size < 1e12):
        return [number(value, error) for value in values]
    places = max(2 - math.floor(math.log10(error)), 0)
    if size < 999 and 0 not in values:  # the common case has no comma and no -0, and one call writes it all
        return (f"%.{places}f " * len(values) % tuple(values)).split()
    return [f"{value + 0.0:,.{places}f}" for value in values]


def limits(level: float) -> list[str]:
    """The headings of an interval's two columns."""
    return [f"{100 * level:.10g}% {side}" for side in ("lower", "upper")]


@dataclass(frozen=True)
class Table:
    """Cells of text. The first `labels` and last `prose` columns are aligned left, and numbers right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    prose: int = 0

    def _left(self, column: int) -> bool:
        return not self.labels <= column < len(self.header) - self.prose

    def text(self) -> str:
        columns = list(zip(self.header, *self.rows, strict=True))
        whole = "".join(map("".join, columns))
        if not (whole.isascii() and whole.isprintable()):
            columns = [_padded(column, self._left(k)) for k, column in enumerate(columns)]
            form = "  ".join(["%s"] * len(columns))
        else:
            form = "  ".join([f"%{'-' * self._left(k)}{max(map(len, c))}s" for k, c in enumerate(columns)])
        body = [(form % line).rstrip() for line in zip(*columns, strict=True)]
        return "\n".join([printable(self.title), *body] if self.title else body)

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left" if self._left(k) else "right" for k in range(len(cells))]
            items = (
                f'<{tag} style="text-align:{side}">{_markup(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
            return f"<tr>{''.join(items)}</tr>"

        caption = f'<caption style="text-align:left">{_markup(self.title)}</caption>' if self.title else ""
        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table>{caption}<thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


def _padded(cells: Sequence[str], left: bool) -> tuple[str, ...]:
    """A column's cells at one width on a terminal, where a letter may take two places or none."""
    justify, cells = str.ljust if left else str.rjust, [printable(cell) for cell in cells]
    width = max(map(_columns, cells))
    return tuple(justify(cell, width + len(cell) - _columns(cell)) for cell in cells)


@lru_cache(256)  # since many groups share their notes
def _wrapped(note: str) -> str:
    return textwrap.fill(
        f"Note: {printable(note)}", _WIDTH, subsequent_indent="      ", break_on_hyphens=False
    )


def _markup(text: str) -> str:
    return escape(printable(text))


@dataclass(frozen=True)
class Report:
    """A heading, then notes, since they qualify the numbers, then tables."""

    heading: str
    notes: Sequence[str]
    tables: Sequence[Table]

    def text(self) -> str:
        top = "\n".join(filter(None, [printable(self.heading), *map(_wrapped, self.notes)]))
        return "\n\n".join(filter(None, [top, *(table.text() for table in self.tables)]))

    def html(self) -> str:
        notes = "".join(f"<p><em>Note:</em> {_markup(note)}</p>" for note in self.notes)
        tables = "".join(table.html() for table in self.tables)
        # The classes stop notebooks from reading a label's dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p><strong>{_markup(self.heading)}</strong></p>{notes}{tables}</div>"


class Reported:
    """A result that shows its report in the terminal and in a notebook."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def plain(value: object) -> object:
    """Arrays, tuples and numbers as JSON holds them, with None for what is not finite."""
    if type(value) in (str, int):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_label(label: object) -> object:
    """A label as JSON holds it, which for a date or a decimal is as text."""
    if isinstance(label, tuple):
        return list(map(json_label, label))
    return label if type(label) in (str, int, bool, float) else str(label)
