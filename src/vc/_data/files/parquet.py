"""Parquet, a slice of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import polars as pl

from ..._base.errors import counted
from .request import Chunk, Request

SLICE_ROWS = 1 << 20


@contextmanager
def _guarded(request: Request) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise request.error(f"The Parquet data cannot be read ({cause}). Copy or write it again.") from None


def read_parquet(file: IO[bytes], request: Request) -> Iterator[Chunk]:
    with _guarded(request):
        table = pl.scan_parquet(file)
        stored = table.collect_schema().names()
        height = table.select(pl.len()).collect().item()
    names = request.options.names or stored
    if len(names) != len(stored):
        raise request.error(
            f"--names gives {counted(len(names), 'name')} for {counted(len(stored), 'column')}. "
            "Leave it out, since Parquet names its columns."
        )
    positions = request.positions(names)
    table = table.select(pl.nth(at).alias(name) for at, name in zip(positions, request.columns, strict=True))
    for start in range(0, height, SLICE_ROWS):
        with _guarded(request):
            frame = table.slice(start, SLICE_ROWS).collect()
        end = start + frame.height
        yield Chunk(frame, positions, range(start + 1, end + 1), "row", typed=True, fraction=end / height)
