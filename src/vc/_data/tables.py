"""The named columns of a mapping, a pandas, Polars or Arrow table, or an Arrow stream.

Those libraries are recognised without being imported.
"""

import importlib.util
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, cast

import numpy as np

from .._base.errors import VCError, unknown
from .forks import check_polars

PART_ROWS = 1 << 20


def library(value: object) -> str:
    """The package that a value's class, or the class it extends, comes from."""
    return _library_of(cast(Any, type(value)))


@lru_cache(64)
def _library_of(kind: type) -> str:
    for each in kind.__mro__:
        name = each.__module__.partition(".")[0]
        if name in ("pandas", "polars", "pyarrow", "dask", "dask_expr"):
            return name
    return ""


def _is_stream(data: Any) -> bool:
    """Whether the Arrow stream interface is the way to the data. A table's columns are read in place."""
    if not hasattr(type(data), "__arrow_c_stream__"):
        return False
    return not library(data) or not hasattr(type(data), "columns")


def _is_lazy(data: Any) -> bool:
    return library(data) == "polars" and hasattr(data, "collect_schema") and hasattr(data, "collect")


def column_names(data: Any) -> list[Any]:
    if hasattr(type(data), "column_names") or (not library(data) and hasattr(data, "column_names")):
        return list(data.column_names)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    if _is_lazy(data):
        check_polars()  # finding a scan's schema reads the file
        return list(data.collect_schema().names())
    if hasattr(data, "columns"):
        return list(data.columns)
    if hasattr(data, "keys") and not library(data):
        return list(data.keys())
    if _is_stream(data):
        schema = (data if hasattr(data, "read_next_batch") else _reader(data)).schema
        return list(schema.names() if library(schema) == "polars" else schema.names)
    raise VCError(
        f"The data is a {type(data).__name__}. Give a mapping of columns, a pandas, Polars, Arrow or Dask "
        "table, an Arrow stream, a file's path, or a vc.Cells."
    )


def check_names(data: Any, names: Sequence[str]) -> None:
    _check_among(column_names(data), names)


def _check_among(present: list[Any], names: Sequence[str]) -> None:
    for name in names:
        if name not in present:
            raise unknown("column", name, present)
        if present.count(name) > 1:
            raise VCError(f"The data has two columns named {name!r}. Rename one.")


def select(data: Any, names: Sequence[str]) -> dict[str, Any]:
    """The named columns, checked to be present and of one length. A stream is read whole."""
    names = list(dict.fromkeys(names))
    if _is_stream(data) and not _is_lazy(data):
        (whole,) = _stream_parts(data, names, np.inf)
        return whole
    check_names(data, names)
    if _is_lazy(data):
        data = data.select(names).collect()
    columns = {name: data[name] for name in names}
    for name, column in columns.items():
        flat = getattr(column, "ndim", 1) == 1 and hasattr(column, "__len__")
        if not flat or isinstance(column, str | bytes | dict | set | frozenset):
            raise VCError(
                f"Column {name!r} must be a one-dimensional sequence, with a value for each record."
            )
        if len(column) != len(columns[names[0]]):
            raise VCError(
                f"The columns differ in length: {names[0]!r} has {len(columns[names[0]]):,} values and "
                f"{name!r} has {len(column):,}. Give each a value for every record."
            )
    return columns


def parts(data: Any, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """The named columns in one part, or those of a stream in parts of about a million records."""
    if _is_stream(data) and not _is_lazy(data):
        yield from _stream_parts(data, list(dict.fromkeys(names)), PART_ROWS)
    else:
        yield select(data, names)


def _reader(stream: Any) -> Any:
    """A pyarrow reader of the batches or, where pyarrow is not installed, a Polars frame of them all."""
    if importlib.util.find_spec("pyarrow") is None:
        check_polars()
        import polars as pl

        frame = pl.Series(stream)
        if frame.dtype == pl.Struct:
            return frame.struct.unnest()
        problem = f"it holds {frame.dtype}"
    else:
        import pyarrow as pa

        try:
            return pa.RecordBatchReader.from_stream(stream)
        except pa.ArrowException as error:
            problem = str(error)
    raise VCError(f"The data is an Arrow stream, but not of a table ({problem}). Give named columns.")


def _stream_parts(stream: Any, names: list[str], rows: float) -> Iterator[dict[str, Any]]:
    if type(stream).__name__ == "DuckDBPyRelation":  # which need not then compute the other columns
        check_names(stream, names)
        stream = stream.project(", ".join('"' + name.replace('"', '""') + '"' for name in names))
    reader = (
        stream if library(stream) == "pyarrow" and hasattr(stream, "read_next_batch") else _reader(stream)
    )
    if library(reader) == "polars":
        yield select(reader, names)
        return
    import pyarrow as pa

    _check_among(reader.schema.names, names)
    held: list[Any] = []
    records = waiting = 0

    def release() -> dict[str, Any]:
        table = pa.Table.from_batches(held)
        held.clear()
        return {name: table[name] for name in names}

    try:
        for batch in reader:
            held.append(batch.select(names))
            records, waiting = records + len(batch), waiting + len(batch)
            if waiting >= rows:
                waiting = 0
                yield release()
    except (pa.ArrowException, OSError) as error:
        raise VCError(f"The Arrow stream failed after {records:,} records: {error}") from error
    if not records:
        raise VCError(
            "There are no usable records: the Arrow stream is empty. A stream may be readable only once, so "
            "open it again if it has been used."
        )
    if waiting:
        yield release()
