"""Anything that offers the Arrow stream interface is data."""

import importlib.util

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from reference import Method1, assert_close

import vc
from vc._data import tables

RNG = np.random.default_rng(0)
G = RNG.integers(0, 7, 100)
Y = RNG.normal(size=100) + G
TABLE = pa.table({"unused": [[1]] * 100, 'the "g"': G.astype(str), "y": Y})
FORMULA = 'y ~ (1|`the "g"`)'
QUOTED = '"the ""g"""'


class Stream:
    """Offers nothing but the interface, and that only once."""

    def __init__(self, table):
        self.tables = [table]

    def __arrow_c_stream__(self, requested_schema=None):
        return self.tables.pop().__arrow_c_stream__(requested_schema)


STREAMS = {
    "reader": lambda: TABLE.to_reader(7),
    "bare": lambda: Stream(TABLE.to_reader(7)),
    "of Polars": lambda: Stream(pl.DataFrame(TABLE).cast({'the "g"': pl.Categorical})),
    "Arrow structs": lambda: TABLE.to_struct_array(),
    "Polars structs": lambda: pl.DataFrame(TABLE).to_struct(),
    "DuckDB": lambda: duckdb.from_arrow(TABLE),
    "DuckDB's types": lambda: duckdb.from_arrow(TABLE).project(
        f"{QUOTED}::ENUM{tuple('0123456')} AS {QUOTED}, y::DECIMAL(30, 18) AS y"
    ),
}


def assert_right(data):
    assert_close(vc.fit(FORMULA, data).estimates, Method1({"g": G}, ["g"]).estimates(Y))


@pytest.mark.parametrize("kind", STREAMS)
def test_streams(kind, monkeypatch):
    monkeypatch.setattr(tables, "PART_ROWS", 30)
    assert_right(STREAMS[kind]())
    with pytest.raises(vc.VCError, match="no column 'z'"):
        vc.fit("y ~ (1|z)", STREAMS[kind]())


def test_a_stream_comes_in_parts(monkeypatch):
    monkeypatch.setattr(tables, "PART_ROWS", 30)
    assert [len(part["y"]) for part in tables.parts(TABLE.to_reader(7), ["y"])] == [35, 35, 30]


def test_a_stream_needs_no_pyarrow(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "pyarrow" else find(name))
    assert_right(Stream(TABLE))
    with pytest.raises(vc.VCError, match="not of a table"):
        vc.fit(FORMULA, Stream(TABLE["y"]))


def test_streams_that_cannot_be_used():
    def failing():
        yield from TABLE.to_batches()
        raise OSError("the disk went away")

    reader = TABLE.to_reader()
    assert_right(reader)
    for data, message in [
        (reader, "readable only once"),
        (Stream(TABLE["y"]), "not of a table"),
        (pa.RecordBatchReader.from_batches(TABLE.schema, failing()), "after 100 records: the disk went away"),
    ]:
        with pytest.raises(vc.VCError, match=message):
            vc.fit(FORMULA, data)
