"""From the paths that a user gives to the files that they stand for."""

import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import IO, NamedTuple

from ..._base.errors import VCError, listing

STANDARD_INPUT = "-"


class Part(NamedTuple):
    path: str
    size: int  # zero for a pipe
    in_folder: bool = False  # whether it was named by its folder

    @property
    def name(self) -> str:
        """The file, as messages call it."""
        return "Standard input" if self.path == STANDARD_INPUT else repr(self.path)

    def open(self, stack: ExitStack) -> IO[bytes]:
        if self.path == STANDARD_INPUT:
            if not hasattr(sys.stdin, "buffer") or sys.stdin.isatty():
                raise VCError("'-' means standard input, but nothing is piped into it. Name a file.")
            return sys.stdin.buffer
        try:
            return stack.enter_context(open(self.path, "rb"))
        except OSError as error:
            raise _unreadable(self.path, error) from None


def find_parts(paths: Iterable[str], note: Callable[[str], None]) -> list[Part]:
    """Every file, with patterns and folders opened out. A wrong path shows here, before any long read."""
    parts = []
    seen: set[object] = set()
    found = ((match, file) for given in paths for match in _matches(given) for file in _files(match, note))
    for match, path in found:
        identity: object = path
        part = Part(path, 0)
        if path != STANDARD_INPUT:
            try:
                status = os.stat(path)
            except (OSError, ValueError) as error:
                raise _unreadable(path, error) from None
            identity = (status.st_dev, status.st_ino) if status.st_ino else os.path.abspath(path)
            part = Part(path, status.st_size if stat.S_ISREG(status.st_mode) else 0, path != match)
        if identity in seen:
            raise VCError(f"{part.name} is given twice, which would double its records. Give it once.")
        seen.add(identity)
        parts.append(part)
    return parts


def _matches(path: str) -> list[str]:
    """A path that exists is never a pattern."""
    if os.path.lexists(path) or "\0" in path:
        return [path]
    if re.match(r"\w{2,}://", path):
        raise VCError(f"{path!r} is an address, and only local files are read. Download it first.")
    path = os.path.expanduser(path)
    if os.path.lexists(path) or not re.search(r"[*?\[]", path):
        return [path]
    from glob import glob

    found = sorted(glob(path, recursive=True))
    if not found:
        raise VCError(f"No file matches {path!r}. Check the pattern.")
    return [each for each in found if not os.path.isdir(each)] or found


def _files(path: str, note: Callable[[str], None]) -> list[str]:
    """The path itself or, for a folder, the Parquet files in it at any depth."""
    if path == STANDARD_INPUT or not os.path.isdir(path):
        return [path]
    files = {file: _is_parquet(file) for file in _walk(path)}
    if not any(files.values()):
        pattern = os.path.join(path, "*.csv")
        raise VCError(f"{path!r} is a folder with no Parquet in it. Name its files, as in {pattern!r}.")
    if others := [file for file in files if not files[file]]:
        note(f"Only the Parquet files in {path!r} were read, and not {listing(others, most=3)}.")
    return [file for file in files if files[file]]


def _walk(folder: str) -> Iterator[str]:
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise _unreadable(folder, error) from None
    for name in names:
        # Spark leaves files such as _SUCCESS and .part-0.crc beside the data.
        if not name.startswith((".", "_")) or "=" in name:
            path = os.path.join(folder, name)
            yield from _walk(path) if os.path.isdir(path) else [path]


def _is_parquet(path: str) -> bool:
    """A damaged file counts if it is named as one, so that it is reported and not passed over."""
    if path.endswith(".parquet") or not os.path.isfile(path):
        return path.endswith(".parquet")
    with ExitStack() as stack:
        return Part(path, 0).open(stack).read(4) == b"PAR1"


def _unreadable(path: str, error: Exception) -> VCError:
    cause = getattr(error, "strerror", None) or error
    return VCError(f"Cannot read {path!r}: {cause}. Check the path and its permissions.")
