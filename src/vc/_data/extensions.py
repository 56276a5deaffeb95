"""The types that pandas adds to Arrow, and time zones of a fixed offset, in types that Polars can use."""

import json

import polars as pl


def plain_series(values: pl.Series) -> pl.Series:
    """A column in a type that Polars can compute with."""
    kind = values.dtype
    if isinstance(kind, pl.Datetime) and (kind.time_zone or "").startswith(("+", "-")):
        return values.to_physical().cast(pl.Datetime(kind.time_unit, "UTC"))
    if not isinstance(kind, pl.Extension):
        return values
    stored = values.ext.storage()
    if kind.ext_name() == "pandas.period":
        return _periods(stored, json.loads(kind.ext_metadata() or "{}").get("freq"))
    # An interval of pandas, as pandas.cut makes it, is a pair.
    return stored.struct.json_encode().replace("null", None) if stored.dtype == pl.Struct else stored


def _periods(count: pl.Series, unit: str) -> pl.Series:
    """pandas stores a period as a count from 1970. The usual ones are written here as it prints them."""

    def text(numbers: pl.Series) -> pl.Series:
        return numbers.cast(pl.String)

    if unit == "D":
        return count.cast(pl.Date)
    if unit == "M":
        written = text(count // 12 + 1970) + "-" + text(count % 12 + 1).str.zfill(2)
    elif unit == "Q-DEC":
        written = text(count // 4 + 1970) + "Q" + text(count % 4 + 1)
    else:
        written = text(count + 1970) if unit in ("Y-DEC", "A-DEC") else text(count) + f" {unit}"
    return written.cast(pl.Categorical)
