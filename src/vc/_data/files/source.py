"""One table, in one file or several, read a chunk at a time."""

import functools
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, TYPE_CHECKING, TypeAlias

from ..._base.errors import VCError, listing
from .request import Chunk, Options, Request, folded
from .stream import Stream

if TYPE_CHECKING:
    import polars as pl

    from .values import Converter

Path: TypeAlias = str | os.PathLike[str]

CHUNK_ROWS = 1 << 20
STANDARD_INPUT = "-"

_SMALL_BYTES = 1 << 20
_PARQUET = b"PAR1"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Source:
    """Files that together hold one table. Their format is recognised by content, not by name.

    `names` are the columns of files without a header. `missing` holds codes for missing values, each alone
    or as a pair (column, code). `separator`, `decimal`, `encoding` and `sheet` settle what is otherwise
    detected. `progress` is called with the records read so far, and the fraction done if that is known.
    """

    def __init__(
        self,
        paths: Path | Iterable[Path],
        *,
        names: Sequence[str] | None = None,
        missing: Iterable[str | float | tuple[str, str | float]] = (),
        separator: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        progress: Callable[[int, float | None], None] | None = None,
    ) -> None:
        self.paths = [
            os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
        ]
        if not self.paths:
            raise VCError("There are no files to read. Give at least one path.")
        self.notes: list[str] = []
        self._options = Options(None if names is None else tuple(names), separator, decimal, encoding, sheet)
        _check(self._options)
        pairs = (code if isinstance(code, tuple) else (None, code) for code in missing)
        self._codes = [(column, str(code).strip()) for column, code in pairs]
        self._progress = progress

    def read(
        self, *, labels: Sequence[str] = (), numbers: Sequence[str] = (), either: Sequence[str] = ()
    ) -> Iterator["pl.DataFrame"]:
        """Frames of about a million records in these columns, with nulls for missing values.

        `numbers` are Float64. `labels` are String, or integers if a lone Parquet file stores them so. A
        column in `either` is Float64 if it is numeric and otherwise String, alike in every frame.
        """
        _check_process()
        import polars as pl

        from .values import Converter

        columns = (*labels, *numbers, *either)
        if len(set(columns)) < len(columns):
            twice = sorted({column for column in columns if columns.count(column) > 1})
            raise VCError(f"{listing(twice)} cannot be read in two ways at once. Use each column once.")
        self.notes = []
        converter = Converter(labels, numbers, either, self._codes)
        converter.keep_integers = len(self.paths) == 1
        held: list[pl.DataFrame] = []

        def release() -> pl.DataFrame:
            kinds = {name: pl.Float64 if converter.numeric.get(name, True) else pl.String for name in either}
            frames = [frame.with_columns(frame[n].cast(kind) for n, kind in kinds.items()) for frame in held]
            held.clear()
            return pl.concat(frames, rechunk=False)

        for frame in self._frames(columns, frozenset(labels), converter):
            held.append(frame)
            # A bare term has no type until its first value.
            if sum(map(len, held)) >= CHUNK_ROWS and len(converter.numeric) == len(columns):
                yield release()
        self.notes += converter.finish()
        if held:
            yield release()

    def _frames(
        self, columns: tuple[str, ...], labels: frozenset[str], converter: "Converter"
    ) -> Iterator["pl.DataFrame"]:
        sizes = self._sizes()
        total = sum(sizes) if all(sizes) else 0
        records = done = 0
        for path, size in zip(self.paths, sizes, strict=True):
            # The reader may run ahead in a thread, so its notes are kept apart to come in a fixed order.
            remarks: list[str] = []
            request = Request(_name(path), columns, labels, self._options, remarks.append)
            convert = converter.start(replace(request, note=self._note))
            before = records
            with ExitStack() as stack:
                file = _open(path, stack)
                stream = Stream(file, request)
                chunks = _chunks(stream, file if size else None, request, stack)
                # A thread that waits on a pipe could not be interrupted.
                if size > _SMALL_BYTES:
                    chunks = _ahead(chunks, stack.enter_context(ThreadPoolExecutor(1)))
                for chunk in chunks:
                    if chunk.frame.height:
                        yield convert(chunk)
                    records += chunk.frame.height
                    if self._progress is not None:
                        part = stream.consumed if chunk.fraction is None else chunk.fraction * size
                        self._progress(records, min(1.0, (done + part) / total) if total else None)
            for remark in remarks:
                self._note(remark)
            if records == before:
                if len(self.paths) == 1:
                    raise request.error("There is a header but no records. Check how the file was exported.")
                self._note(f"{request.name} has no records.")
            done += size
        if not records:
            raise VCError("The files have headers but no records. Check how they were exported.")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _sizes(self) -> list[int]:
        """The size of each file, or zero for a pipe. A wrong path shows here, before any long read."""
        sizes = []
        seen: set[object] = set()
        for path in self.paths:
            identity: object = path
            size = 0
            if path != STANDARD_INPUT:
                try:
                    status = os.stat(path)
                except (OSError, ValueError) as error:
                    raise _unreadable(path, error) from None
                if stat.S_ISDIR(status.st_mode):
                    raise VCError(f"{path!r} is a folder. Name the files in it.")
                identity = (status.st_dev, status.st_ino) if status.st_ino else os.path.abspath(path)
                size = status.st_size if stat.S_ISREG(status.st_mode) else 0
            if identity in seen:
                raise VCError(f"{_name(path)} is given twice, which would double its records. Give it once.")
            seen.add(identity)
            sizes.append(size)
        return sizes


@functools.cache
def _first_reader() -> int:
    return os.getpid()


def _check_process() -> None:
    """Polars' threads do not survive a fork, and a child that needs them would wait for ever."""
    if _first_reader() != os.getpid():
        raise VCError(
            "This process was forked from one that had read a file, so it cannot read files. Start workers "
            "with multiprocessing's 'spawn' method, or read first and pass them vc.Cells."
        )


def _check(options: Options) -> None:
    names, separator = options.names, options.separator
    if names is not None:
        if not names or not all(map(folded, names)):
            raise VCError("--names has an empty name. Name every column, as in --names sire,herd,milk.")
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise VCError(f"--names has {twice!r} twice. Give each column its own name.")
    if separator is not None and (
        len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"#\r\n\0'
    ):
        raise VCError(
            f"The separator cannot be {separator!r}. Give comma, semicolon, tab, space or one symbol."
        )
    if options.decimal not in (None, ".", ","):
        raise VCError(f"The decimal mark cannot be {options.decimal!r}. Give point or comma.")
    if options.encoding is not None:
        try:
            "a".encode(options.encoding)
        except (LookupError, ValueError):
            raise VCError(f"There is no encoding {options.encoding!r}. Give one such as cp1250.") from None


def _name(path: str) -> str:
    return "Standard input" if path == STANDARD_INPUT else repr(path)


def _unreadable(path: str, error: Exception) -> VCError:
    cause = getattr(error, "strerror", None) or error
    return VCError(f"Cannot read {path!r}: {cause}. Check the path and its permissions.")


def _open(path: str, stack: ExitStack) -> IO[bytes]:
    if path == STANDARD_INPUT:
        if not hasattr(sys.stdin, "buffer") or sys.stdin.isatty():
            raise VCError("'-' means standard input, but nothing is piped into it. Name a file.")
        return sys.stdin.buffer
    try:
        return stack.enter_context(open(path, "rb"))
    except OSError as error:
        raise _unreadable(path, error) from None


def _ahead(chunks: Iterator[Chunk], pool: ThreadPoolExecutor) -> Iterator[Chunk]:
    """The same chunks, each read while the one before is in use."""
    coming = pool.submit(lambda: next(chunks, None))
    while (chunk := coming.result()) is not None:
        coming = pool.submit(lambda: next(chunks, None))
        yield chunk


def _chunks(stream: Stream, file: IO[bytes] | None, request: Request, stack: ExitStack) -> Iterator[Chunk]:
    """The chunks of a file in any format. `file` is None if it cannot seek."""
    if stream.head.startswith(_WORKBOOKS):
        from .excel import read_excel

        return read_excel(b"".join(stream.pieces()), request)
    # A text header may begin with PAR1 too, but Parquet goes on in binary.
    if stream.head.startswith(_PARQUET) and b"\0" in stream.head:
        from .parquet import read_parquet

        if file is None or stream.compressed:
            # Parquet keeps its index at the end.
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.writelines(stream.pieces())
        file.seek(0)
        return read_parquet(file, request)
    from .text import read_text

    return read_text(stream, request)
