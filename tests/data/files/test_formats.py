"""Archives, folders, patterns and the formats of other programs: each gives the records that were written."""

import gzip
import io
import json
import pickle
import sqlite3
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

from vc import VCError
from vc._data.files import Source
from vc._data.files import columnar as _columnar
from vc._data.files import stream as _stream
from vc._data.files import text as _text

DATA = pl.DataFrame({"g": ["a", "b", None, "é", "b"], "x": [1, 2, 3, 4, 5], "y": [1.5, None, 2.0, -3.0, 4.0]})
RECORDS = DATA.select("g", "y").rows()
CSV = DATA.write_csv().encode()


def read(path, labels=("g",), numbers=("y",), either=(), **options):
    source = Source(path, **options)
    frames = source.read(labels=labels, numbers=numbers, either=either)
    return [row for frame in frames for row in frame.rows()], " ".join(source.notes)


def written(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tar():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return buffer.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


FORMS = {
    "feather": written(DATA.write_ipc),
    "compressed feather": written(DATA.to_pandas().to_feather),
    "arrow stream": written(DATA.write_ipc_stream),
    "zstd": zstd(CSV),
    "zstd in two frames": zstd(CSV[:9]) + zstd(CSV[9:]),
    "zip": zipped(a=CSV),
    "zip from a Mac": zipped(**{"d/": b"", "d/a.csv": CSV, "__MACOSX/d/._a.csv": b"x", "d/.DS_Store": b"x"}),
    "zip of gzip": zipped(a=gzip.compress(CSV)),
    "zip of Parquet": zipped(a=written(DATA.write_parquet)),
    "zip of Excel": zipped(a=written(DATA.write_excel)),
    "Stata from pandas": written(DATA.to_pandas().fillna({"g": ""}).to_stata),
    "Stata 14": written(DATA.to_pandas().fillna({"g": ""}).to_stata, version=118),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_from_a_file_and_a_pipe(tmp_path, monkeypatch, form):
    monkeypatch.setattr(_columnar, "SLICE_ROWS", 2)
    (tmp_path / "a").write_bytes(FORMS[form])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS[form])))
    assert read(tmp_path / "a") == read("-") == (RECORDS, "")


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    (tmp_path / "a").write_bytes(FORMS[form][: -min(len(FORMS[form]) // 4, 150)])
    with pytest.raises(VCError, match=r"damaged|cannot be read"):
        read(tmp_path / "a")


@pytest.mark.parametrize("write", ["write_dta", "write_sav", "write_xport"])
def test_statistical_packages(tmp_path, monkeypatch, write):
    getattr(pyreadstat, write)(DATA.to_pandas(), tmp_path / "a")
    assert read(tmp_path / "a") == (RECORDS, "")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(VCError, match="stats extra"):
        read(tmp_path / "a")


def test_value_labels_make_a_factor_only_if_every_value_has_one(tmp_path):
    data = pd.DataFrame({"trt": [1, 2, 3], "age": [20, 30, 99], "y": [1, 2, 9]})
    labels = {"trt": {1: "low", 2: "mid", 3: "high"}, "age": {99: "old"}, "y": {1: "a", 2: "b", 9: "none"}}
    pyreadstat.write_sav(data, tmp_path / "a", variable_value_labels=labels, missing_ranges={"y": [9]})
    rows, notes = read(tmp_path / "a", [], ["y"], ["trt", "age"])
    assert rows == [(1, "1", 20), (2, "2", 30), (None, "3", 99)]
    assert "'trt' has a label for each of its values" in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1\0\3\5\0"), r"R's \.rds"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), r"R's \.RData"),
        (DATA.write_json().encode(), "JSON"),
        (DATA.write_ndjson().encode(), "JSON"),
        (json.dumps({"g": ["a"], "y": [1]}, indent=2).encode(), "JSON"),
        (DATA.to_pandas().to_html().encode(), "HTML"),
        (pickle.dumps(RECORDS), "pickle"),
        (written(np.save, arr=[1.0]), "NumPy"),
        (written(DATA.drop("g").write_avro), "Avro"),
        (tar(), "tar archive"),
        (zipped(a=CSV, b=CSV), "holds 'a' and 'b', and not one file"),
        (zipped(a=zipped(b=CSV)), "inside another"),
        (bytes(range(256)), "not text, nor any other format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(VCError, match=message):
        read(tmp_path / "a")


def test_a_database_is_named(tmp_path):
    database = sqlite3.connect(tmp_path / "a")
    database.execute("create table t (g, y)")
    database.close()
    with pytest.raises(VCError, match="SQLite"):
        read(tmp_path / "a")


@pytest.mark.parametrize("first", ["PAR1", "ARROW1", "ORC", "[kg]", "{a}", "<5", "CDF", "X", "Obj"])
def test_text_may_begin_as_another_format_does(tmp_path, first):
    (tmp_path / "a").write_text(f"{first},g,y\n1,a,2\n")
    assert read(tmp_path / "a") == ([("a", 2)], "")


def test_patterns(tmp_path):
    for at, name in enumerate(["a.csv", "b.csv", "[c].txt", "c.txt"]):
        (tmp_path / name).write_text(f"g,y\n{name},{at}\n")
    assert read(tmp_path / "*.csv")[0] == read(tmp_path / "**" / "?.csv")[0] == [("a.csv", 0), ("b.csv", 1)]
    assert read(tmp_path / "[c].txt")[0] == [("[c].txt", 2)]
    with pytest.raises(VCError, match="No file matches"):
        read(tmp_path / "*.dat")
    with pytest.raises(VCError, match="given twice"):
        read([tmp_path / "a.csv", tmp_path / "*.csv"])


def test_hive_partitions_are_columns(tmp_path):
    data = {"g": ["007", "7", "a/b =c", None], "year": [2021, 2021, 2022, 2022], "y": [1.0, 2.0, 3.0, 4.0]}
    pq.write_to_dataset(pa.table(data), tmp_path, partition_cols=["year", "g"])
    (tmp_path / "_SUCCESS").touch()
    expected = [("007", 1, 2021), (7, 2, 2021), (None, 4, 2022), ("a/b =c", 3, 2022)]
    assert read(tmp_path, either=["year"]) == (expected, "")
    assert read(tmp_path / "*" / "*" / "*.parquet", either=["year"])[0] == expected
    assert read(tmp_path, ["year"], [])[0] == [(2021,), (2021,), (2022,), (2022,)]
    (tmp_path / "more.csv").write_text("g,y\n")
    assert "Only the Parquet files" in read(tmp_path)[1]


def test_periods_and_intervals_of_pandas_are_labels(tmp_path):
    days = pd.Series(pd.to_datetime(["1969-12-31", "2020-01-05", None]))
    periods = pd.DataFrame({unit: days.dt.to_period(unit) for unit in "MQYDW"})
    periods.assign(cut=pd.arrays.IntervalArray.from_tuples([(0, 1), (1, 2), None])).to_parquet(tmp_path / "a")
    rows, _ = read(tmp_path / "a", ["M", "Q", "D", "W", "cut"], [], ["Y"])
    assert [[str(row[at]) for at in (0, 1, 2, 5)] for row in rows[:2]] == [
        [str(periods[unit][at]) for unit in "MQDY"] for at in range(2)
    ]
    assert all(first != second and last is None for first, second, last in zip(*rows, strict=True))


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
def test_a_time_zone_of_part_of_an_hour(tmp_path, write):
    """In a process of its own, where Polars has been used before the file is met."""
    times = pd.to_datetime(["2020-01-01T05:30+05:30", "2020-01-02T05:30+05:30"])
    getattr(pd.DataFrame({"t": times, "y": [1, 2]}), write)(tmp_path / "a")
    program = """
import sys, polars as pl
from vc._data.files import Source
pl.Series([0]).cast(pl.Datetime("us", "Asia/Tokyo"))
print(*next(Source(sys.argv[1]).read(numbers=["y"]))["y"], *next(Source(sys.argv[1]).read(labels=["t"]))["t"])
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "a"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("1.0 2.0 2020-01-01 00:00:00+00:00 2020-01-02 00:00:00+00:00\n", "")


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#GETTING_DATA", "#DIV/0!"])
def test_a_cell_that_shows_an_error_is_missing(tmp_path, error):
    with xlsxwriter.Workbook(tmp_path / "a") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([["g", "y", "unused"], ["a", 1], ["b"]]):
            sheet.write_row(at, 0, row)
        for cell in ("C2", "B3"):
            sheet.write_formula(cell, "=1/0", None, "#NUM!")
    with zipfile.ZipFile(tmp_path / "a") as old:
        members = {name: old.read(name).replace(b"#NUM!", error.encode()) for name in old.namelist()}
    (tmp_path / "a").write_bytes(zipped(**members))
    assert read(tmp_path / "a")[0] == [("a", 1), ("b", None)]


def test_merged_labels_are_filled_and_a_merged_response_is_not(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a") as book:
        book.add_worksheet("other").merge_range("C3:C9", "x")
        sheet = book.add_worksheet("data")
        sheet.merge_range("B1:D1", "Trial 3")
        sheet.write_row("B2", ["g", "x", "y"])
        for cells, value in [("B3:B5", "a"), ("C3:C4", 0.5), ("D4:D5", 2)]:
            sheet.merge_range(cells, value, book.add_format())
        for cell, value in [("C5", 1), ("D3", 1), ("C6", 2), ("D6", 3)]:
            sheet.write(cell, value)
    assert read(tmp_path / "a", either=["x"])[0] == [
        ("a", 1, 0.5),
        ("a", 2, 0.5),
        ("a", None, 1),
        (None, 3, 2),
    ]


@pytest.mark.parametrize("line", [b"\n", b",\n", b"#\n", b"#x\n", b'""\n', b'"",""\n'])
def test_endless_lines_without_a_record_are_refused_early(tmp_path, monkeypatch, line):
    monkeypatch.setattr(_text, "MAX_IDLE_LINES", 1000)
    monkeypatch.setattr(_stream, "HEAD_BYTES", 5000)
    monkeypatch.setattr(_stream, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(_text, "HEAD_BYTES", 5000)
    # The damage at the end is never reached.
    (tmp_path / "a").write_bytes(gzip.compress(CSV + line * 300_000)[:-9])
    with pytest.raises(VCError, match=r"1,000 lines.* are blank or comments"):
        read(tmp_path / "a")
    (tmp_path / "a").write_bytes(CSV + line * 1000)
    assert read(tmp_path / "a")[0] == RECORDS


@pytest.mark.parametrize("before", [b"", CSV])
def test_a_line_has_a_limit(tmp_path, before):
    (tmp_path / "a").write_bytes(before + b"a," * 4_200_000 + b"\n")
    with pytest.raises(VCError, match="longer than 8 MB"):
        read(tmp_path / "a")
