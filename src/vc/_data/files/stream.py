"""From a file's bytes to blocks of whole lines in UTF-8, whatever the compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import selectors
import zlib
from collections.abc import Iterator
from typing import IO, cast

import numpy as np

from .request import Request

BLOCK_BYTES = 1 << 23
HEAD_BYTES = 1 << 18
_PIPE_BYTES = 1 << 16
_MAX_LINE_BYTES = 1 << 26

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Each byte gets a character of its own, so labels stay distinct even if the code page is another.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


class Stream:
    """The content of a file, decompressed. It never seeks, so a pipe will do."""

    def __init__(self, file: IO[bytes], request: Request) -> None:
        self._request = request
        self._file = file
        self._piped = os.name == "posix" and isinstance(file, io.BufferedReader) and not file.seekable()
        self.consumed = 0
        self.head = self._read(HEAD_BYTES)
        self.compressed = True
        whole = cast(IO[bytes], _Rejoined(self.head, self))
        self._inflated: io.BufferedIOBase
        if self.head.startswith(b"\x1f\x8b"):
            self._inflated = gzip.GzipFile(fileobj=whole, mode="rb")
        elif re.match(rb"BZh\d1AY&SY", self.head):
            self._inflated = bz2.BZ2File(whole)
        elif self.head.startswith(b"\xfd7zXZ\0"):
            self._inflated = lzma.LZMAFile(whole)  # noqa: SIM115
        else:
            self.compressed = False
        if self.compressed:
            self.head = self.read(HEAD_BYTES)

    def _read(self, size: int) -> bytes:
        data = _read_pipe(self._file, size) if self._piped else self._file.read(size)
        self.consumed += len(data)
        return data

    def read(self, size: int) -> bytes:
        """What follows the head."""
        if not self.compressed:
            return self._read(size)
        try:
            return self._inflated.read(size)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise self._request.error(
                f"The compressed data is damaged or cut short ({error}). Copy or compress the file again."
            ) from None

    def pieces(self) -> Iterator[bytes]:
        """All the content, from the head on."""
        yield self.head
        while piece := self.read(BLOCK_BYTES):
            yield piece


def _read_pipe(file: IO[bytes], size: int) -> bytes:
    """Waits in short spells, because a signal need not end a blocked read, and Ctrl-C would go unheard."""
    pieces = []
    with selectors.DefaultSelector() as selector:
        selector.register(file, selectors.EVENT_READ)
        while size > 0:
            if selector.select(0.1):
                pieces.append(cast(io.BufferedReader, file).read1(min(size, _PIPE_BYTES)))
                if not pieces[-1]:
                    break
                size -= len(pieces[-1])
    return b"".join(pieces)


class _Rejoined(io.RawIOBase):
    """A file with the bytes that were read to recognise it put back."""

    def __init__(self, head: bytes, stream: Stream) -> None:
        self._head = io.BytesIO(head)
        self._stream = stream

    def read(self, size: int = -1) -> bytes:
        data = self._head.read(size)
        return data + self._stream._read(size - len(data))


def _encoding(head: bytes, given: str | None) -> str | None:
    """The encoding that the file marks or the user names. None means UTF-8 or else a code page."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return None if name == "utf-8" else name
    if given is None:
        # Without a mark, UTF-16 shows in the zero half of each separator and digit.
        even, odd = head[0:2000:2].count(0), head[1:2000:2].count(0)
        if max(even, odd) > 8 * min(even, odd) + len(head[:2000]) / 8:
            return "utf-16-be" if even > odd else "utf-16-le"
    return given


def _transcoded(pieces: Iterator[bytes], encoding: str, request: Request) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for piece in pieces:
            yield decoder.decode(piece).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError:
        raise request.error(
            f"The text is not valid {encoding}. Name its encoding with --encoding, or save it as UTF-8."
        ) from None


def _whole_lines(pieces: Iterator[bytes], request: Request) -> Iterator[bytes]:
    rest = b""
    for piece in pieces:
        if b"\0" in piece:
            raise request.error(
                "This is not text, Parquet or Excel: it holds zero bytes. Export the data as CSV, or if it "
                "is text, name its encoding with --encoding."
            )
        # A carriage return at the very end may be half of a Windows line end.
        end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
        if end:
            yield b"".join([rest, memoryview(piece)[:end]])
            rest = piece[end:]
        else:
            rest += piece
            if len(rest) > _MAX_LINE_BYTES:
                raise request.error("A line is longer than 64 MB. Give a table with a record on each line.")
    # DOS programs end a file with Ctrl-Z.
    if rest := rest.removesuffix(b"\x1a"):
        yield rest + b"\n"


def _as_utf8(block: bytes, request: Request) -> bytes:
    try:
        block.decode()
    except UnicodeDecodeError:
        request.note(
            f"{request.name} is not UTF-8, and was read as Windows-1252. If it is in another code page, "
            "name that with --encoding."
        )
        return block.decode(errors="surrogateescape").translate(_WINDOWS_1252).encode()
    return block


def _line_feeds(block: bytes) -> bytes:
    codes = np.frombuffer(block, np.uint8)
    if codes[-1] == ord("\n") and not ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
        return block.replace(b"\r", b"")  # several times as fast as replacing a pair
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def blocks(stream: Stream, request: Request) -> Iterator[bytes]:
    """The text in UTF-8, in blocks that end with a line feed and hold no carriage return."""
    pieces = stream.pieces()
    encoding = _encoding(stream.head, request.options.encoding)
    if encoding is not None:
        pieces = _transcoded(pieces, encoding, request)
    for block in _whole_lines(pieces, request):
        if b"\r" in block:
            block = _line_feeds(block)
        if not block.isascii():
            block = _as_utf8(block.removeprefix(codecs.BOM_UTF8), request)
        yield block
