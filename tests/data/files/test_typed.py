"""Parquet and Excel, whose cells have types of their own."""

import datetime
import decimal
import gzip
import io
import sys

import polars as pl
import pytest
import xlsxwriter

from vc import VCError
from vc._data.files import Source
from vc._data.files import columnar as _columnar
from vc._data.files import source as _source


def read(paths, labels=("sire",), numbers=("milk",), either=(), **options):
    return pl.concat(Source(paths, **options).read(labels=labels, numbers=numbers, either=either)).rows()


def parquet(path, **columns):
    pl.DataFrame(columns).write_parquet(path, row_group_size=3)
    return path


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return path


def test_parquet_comes_in_slices(tmp_path, monkeypatch):
    monkeypatch.setattr(_columnar, "SLICE_ROWS", 4)
    monkeypatch.setattr(_source, "CHUNK_ROWS", 4)
    path = parquet(tmp_path / "a[1]*.dat", **{"^.*$": range(10), "Sire": range(10), "milk": range(10, 20)})
    frames = list(Source(path).read(labels=["sire"], numbers=["milk"]))
    assert [len(frame) for frame in frames] == [4, 4, 2]
    assert pl.concat(frames).rows() == [(at, at + 10.0) for at in range(10)]


@pytest.mark.parametrize("name", ["^.*$", "*", "c0", "code", "count", "literal"])
def test_a_column_name_is_never_a_pattern(tmp_path, name):
    text = tmp_path / "a.csv"
    text.write_text(f"{name}, other\n0, a\n")
    paths = [text, parquet(tmp_path / "a.parquet", **{name: [2], "other": ["b"]})]
    assert read(paths, ["other"], [], [name]) == [("a", 0.0), ("b", 2.0)]


def test_parquet_types(tmp_path):
    path = parquet(
        tmp_path / "a.parquet",
        sire=[0.5, float("nan"), 1e300],
        region=["NA", None, "EU"],
        day=[datetime.date(2020, 1, 2)] * 3,
        milk=pl.Series([1.5, float("nan"), -99.9], dtype=pl.Float32),
        fat=[" 1.5", "NA", "2"],
        price=[decimal.Decimal("1.25")] * 3,
        twin=[True, False, None],
    )
    assert read(path, ["sire", "region", "day"], ["milk", "fat"], ["price", "twin"], missing=[-99.9]) == [
        (0.5, "NA", datetime.date(2020, 1, 2), 1.5, 1.5, 1.25, True),
        (None, None, datetime.date(2020, 1, 2), None, None, 1.25, False),
        (1e300, "EU", datetime.date(2020, 1, 2), None, 2.0, 1.25, None),
    ]


def test_digits_that_parquet_stores_as_text_are_a_factor(tmp_path):
    source = Source(parquet(tmp_path / "a.parquet", herd=["01", "1"]))
    assert pl.concat(source.read(either=["herd"])).rows() == [("01",), ("1",)]


@pytest.mark.parametrize(
    ("milk", "message"),
    [
        ([1.0, float("inf")], "row 2, column 2.*infinite"),
        (["1", "x"], "row 2, column 2.*not a number"),
        ([[1], [2]], "holds List"),
        ([datetime.date(2020, 1, 2)] * 2, "holds Date"),
    ],
)
def test_parquet_faults(tmp_path, milk, message):
    with pytest.raises(VCError, match=message):
        read(parquet(tmp_path / "a.parquet", sire=[1, 2], milk=milk))


@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_parquet_from_a_pipe(tmp_path, monkeypatch, wrap):
    content = parquet(tmp_path / "a.parquet", sire=["a"], milk=[2]).read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(wrap(content))))
    assert read("-") == [("a", 2.0)]


def test_damaged_files(tmp_path):
    paths = [parquet(tmp_path / "a.parquet", sire=["a"], milk=[2]), workbook(tmp_path / "a.xlsx", a=[[1]])]
    for path in paths:
        path.write_bytes(path.read_bytes()[:-30])
    for path, message in zip(paths, ["Parquet", "damaged"], strict=True):
        with pytest.raises(VCError, match=message):
            read(path)


def test_excel_keeps_every_digit_and_every_label(tmp_path):
    rows = [
        ["Trial 3"],
        [],
        [None, " SIRE", "Milk"],
        [None, "007", 1 / 3],
        [],
        [None, "# a remark"],
        [None, 7, 1e-12],
        [None, "123456789012345678", " 2.5 "],
        [None, ".", "NA"],
    ]
    assert read(workbook(tmp_path / "a.xlsx", notes=[["read me"]], empty=[], data=rows)) == [
        ("007", 1 / 3),
        ("7", 1e-12),
        ("123456789012345678", 2.5),
        (None, None),
    ]


def test_rows_of_a_sheet_are_skipped(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[[], *[["x", 1]] * 299, ["sire", "milk"], ["a", 2]])
    assert read(path, skip=300) == read(path, skip=301, names=["sire", "milk"]) == [("a", 2)]


def test_excel_options(tmp_path):
    path = workbook(tmp_path / "a.xlsx", one=[["a", 1.234], ["b", "2,5"]], two=[["c", 3]])
    options = {"names": ["sire", "milk"]}
    assert read(path, sheet="ONE", decimal=",", **options) == [("a", 1.234), ("b", 2.5)]
    with pytest.raises(VCError, match=r"'one' and 'two'.*sheet="):
        read(path, **options)
    with pytest.raises(VCError, match=r"no sheet 'tow'. Did you mean 'two'"):
        read(path, sheet="tow", **options)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["a", "6l"], "row 4, column 2.*not a number"),
        (["a", True], "row 4, column 2.*not a number"),
        ([123456789012345678, 1], "row 4, column 1.*15 digits"),
    ],
)
def test_excel_faults(tmp_path, row, message):
    with pytest.raises(VCError, match=message):
        read(workbook(tmp_path / "a.xlsx", data=[[], ["sire", "milk"], ["a", 1], row]))


def test_excel_needs_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(VCError, match="excel extra: pip install fastexcel"):
        read(workbook(tmp_path / "a.xlsx", data=[["sire", "milk"]]))
