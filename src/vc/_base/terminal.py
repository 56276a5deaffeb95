"""Messages and progress, which go to standard error."""

import os
import sys
import time
from contextlib import suppress
from typing import Self

from .report import printable

_ERASE = "\r\x1b[K"
_SECONDS_BETWEEN_UPDATES = 0.1


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _write(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()


def tell(message: str) -> None:
    """Write a message over any progress line."""
    lines = "".join(f"{printable(line)}\n" for line in message.split("\n"))
    _write(_ERASE + lines if _on_terminal() else lines)


class Progress:
    """One line that is rewritten as work goes on, and erased at the end. Only a terminal shows it,
    and only once `delay` seconds have passed.

    with Progress() as progress:
        progress("Searching: 40%")
    """

    def __init__(self, delay: float = 0.0) -> None:
        self._start = time.monotonic() + delay
        self._shown_at: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.erase()

    def erase(self) -> None:
        if self._shown_at is not None:
            _write(_ERASE)
            self._shown_at = None

    def __call__(self, text: str, *, at_once: bool = False) -> None:
        now = time.monotonic()
        due = at_once or self._shown_at is None or now - self._shown_at >= _SECONDS_BETWEEN_UPDATES
        if now < self._start or not due or not _on_terminal():
            return
        self._shown_at = now
        width = 80
        with suppress(OSError, ValueError):
            width = os.get_terminal_size(sys.stderr.fileno()).columns or width
        # A line that wrapped could not be erased.
        _write(_ERASE + printable(text)[: width - 1])

    def reading(self, records: int, fraction: float | None) -> None:
        """The callback that a `Source` takes."""
        share = "" if fraction is None else f" ({fraction:.0%})"
        self(f"Read {records:,} records{share}", at_once=fraction == 1)
