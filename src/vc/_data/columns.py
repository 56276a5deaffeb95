"""Columns of mappings and of pandas, Polars and Arrow tables, read without importing those libraries."""

import decimal
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._base.arguments import Floats
from .._base.errors import VCError, unknown
from .labels import Array, Coded, encode, from_distinct, is_missing


def library(value: object) -> str:
    """The package that a value's class, or the class it extends, comes from."""
    for each in type(value).__mro__:
        name = each.__module__.partition(".")[0]
        if name in ("pandas", "polars", "pyarrow", "dask", "dask_expr"):
            return name
    return ""


def column_names(data: Any) -> list[Any]:
    if hasattr(data, "column_names"):
        return list(data.column_names)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    if hasattr(data, "collect_schema"):
        return list(data.collect_schema().names())
    if hasattr(data, "columns"):
        return list(data.columns)
    if hasattr(data, "keys") and not library(data):
        return list(data.keys())
    raise VCError(
        f"The data is a {type(data).__name__}. Give a mapping of columns, a pandas, Polars, Arrow or Dask "
        "table, a file's path, or a vc.Cells."
    )


def check_names(data: Any, names: Sequence[str]) -> None:
    present = column_names(data)
    for name in names:
        if name not in present:
            raise unknown("column", name, present)
        if present.count(name) > 1:
            raise VCError(f"The data has two columns named {name!r}. Rename one.")


def select(data: Any, names: Sequence[str]) -> dict[str, Any]:
    """The named columns, checked to be present and of one length."""
    check_names(data, names)
    if library(data) == "polars" and hasattr(data, "collect"):
        data = data.select(list(names)).collect()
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


def _plain(column: Any) -> Array:
    """A list as an array. NumPy alone would turn NaN among strings to text, and large integers to floats."""
    if hasattr(column, "__array__"):
        return np.asarray(column)
    types = set(map(type, column))
    if types <= {float, np.float64}:
        return np.array(column, np.float64)
    if all(issubclass(each, int | np.integer) for each in types):
        values = np.array(column)
        if values.dtype.kind in "biu":
            return values
    return np.fromiter(column, object, len(column))


def labels(column: Any, name: str, threads: int) -> Coded:
    """The codes of a column of labels."""
    source = library(column)
    if source == "polars":
        return _polars_labels(column, name, threads)
    if source == "pyarrow":
        return _arrow_labels(column, name, threads)
    if source == "pandas":
        return _pandas_labels(column, name, threads)
    if isinstance(column, np.ma.MaskedArray):
        return _with_gaps(encode(column.compressed(), name, threads), np.ma.getmaskarray(column))
    return encode(_plain(column), name, threads)


def _with_gaps(present: Coded, missing: Array) -> Coded:
    """Spreads the codes of the rows that have a label over all the rows."""
    if not missing.any():
        return present
    values = np.zeros(len(missing), present.values.dtype)
    values[~missing] = present.values
    if present.missing is not None:
        missing = missing.copy()
        missing[~missing] = present.missing
    return Coded(values, present.offset, present.levels, missing)


def _polars_labels(column: Any, name: str, threads: int) -> Coded:
    import polars as pl

    if column.dtype == pl.String:
        codes, first = _core.number_arrow_strings(column.__arrow_c_stream__(), threads)
        return from_distinct(codes, column.gather(first).to_numpy(), name)
    if column.null_count():
        return _with_gaps(_polars_labels(column.drop_nulls(), name, threads), column.is_null().to_numpy())
    if column.dtype in (pl.Categorical, pl.Enum):
        codes, first = _core.number_items(np.ascontiguousarray(column.to_physical().to_numpy()), threads)
        return from_distinct(codes, column.gather(first).cast(pl.String).to_numpy(), name)
    exact = column.dtype.is_float() or column.dtype.is_temporal()
    exact |= column.dtype.is_integer() and "128" not in str(column.dtype)
    return encode(column.to_numpy() if exact else _plain(column.to_list()), name, threads)


def _arrow_labels(column: Any, name: str, threads: int) -> Coded:
    import pyarrow as pa

    if not isinstance(column, pa.ChunkedArray):
        column = pa.chunked_array([column])
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())  # Arrow cannot take rows from views
    if column.type in (pa.string(), pa.large_string()):
        codes, first = _core.number_arrow_strings(column.__arrow_c_stream__(), threads)
        return from_distinct(codes, column.take(first).to_numpy(), name)
    if column.null_count:
        return _with_gaps(encode(column.drop_null().to_numpy(), name, threads), column.is_null().to_numpy())
    return encode(column.to_numpy(), name, threads)


def _pandas_labels(column: Any, name: str, threads: int) -> Coded:
    if isinstance(column.dtype, np.dtype):
        return encode(np.asarray(column), name, threads)
    array = getattr(column, "array", column)
    if hasattr(array, "categories"):
        categories = _pandas_labels(array.categories, name, threads)
        renumber = np.append(categories.codes(), -1).astype(np.int32)
        codes = renumber[array.codes]
        return Coded(codes, 0, categories.levels, codes < 0 if (array.codes < 0).any() else None)
    if getattr(column.dtype, "storage", None) == "pyarrow":
        return _arrow_labels(array.__arrow_array__(), name, threads)
    if getattr(column.dtype, "tz", None):
        return encode(np.asarray(array.tz_convert(None)), name, threads)
    missing = np.asarray(array.isna())
    return _with_gaps(encode(np.asarray(array[~missing]), name, threads), missing)


def _as_numpy(column: Any) -> Array:
    """A column in which a missing number is NaN or None."""
    source = library(column)
    if source == "polars":
        wide = column.dtype.is_decimal() or "Int128" in str(column.dtype)  # NumPy has no such types
        return np.asarray((column.cast(float) if wide else column).to_numpy())
    if source == "pyarrow":
        return np.asarray(column.to_numpy(zero_copy_only=False))
    if isinstance(column, np.ma.MaskedArray) and column.dtype.kind in "biufO":
        return np.where(np.ma.getmaskarray(column), np.nan, column.data)
    return _plain(column)


def _is_number(kind: type) -> bool:
    return issubclass(kind, numbers.Real | decimal.Decimal | np.bool_)


def is_numeric(column: Any) -> bool:
    """Whether a bare term on this column is a covariate. A categorical of numbers is still a factor."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    if kind.startswith(("categor", "dictionary", "enum", "str", "large_str")):
        return False
    values = _as_numpy(column)
    if values.dtype.kind == "O":
        return all(_is_number(type(value)) or is_missing(value) for value in values)
    return values.dtype.kind in "biuf"


def floats(column: Any, name: str) -> Floats:
    """A numeric column, with NaN where a value is missing."""
    values = _as_numpy(column)
    if values.dtype.kind == "O" and not all(map(_is_number, set(map(type, values)))):
        values = values.copy()
        for row, value in enumerate(values):
            if _is_number(type(value)):
                continue
            if hasattr(value, "__len__") or not is_missing(value):
                raise _not_numeric(name, row, value)
            values[row] = np.nan
    elif values.dtype.kind not in "biufO":
        if len(values):
            raise _not_numeric(name, 0, values[:1].tolist()[0])
        return np.empty(0)
    if values.dtype.kind in "iu" and max(-int(values.min(initial=0)), int(values.max(initial=0))) > 2**53:
        raise VCError(
            f"Column {name!r} has whole numbers beyond 2^53, which doubles round. Subtract a constant."
        )
    try:
        values = values.astype(np.float64, copy=False)
    except OverflowError:
        raise VCError(f"Column {name!r} has a number too large for a double. Rescale it.") from None
    return values if values.flags.aligned and values.strides[0] >= 0 else values.copy()


def _not_numeric(name: str, row: int, value: object) -> VCError:
    what = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
    return VCError(
        f"Column {name!r} must be numeric, but record {row + 1:,} holds {what}: {value!r}. "
        "Convert the column to numbers, with NaN where a value is missing."
    )
