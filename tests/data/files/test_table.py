"""A whole table by position, as pedigrees, matrices and plans are read."""

import polars as pl
import pytest
import xlsxwriter

from vc import VCError
from vc._data.files import Source

ROWS = [("123456789012345678", "0", None), ("007", "NA", "."), ("C", "007", "123456789012345678")]
HEADER = ("id", "sire", "dam")
TEXT = "".join(",".join(field or "" for field in row) + "\n" for row in ROWS)


@pytest.fixture
def table(tmp_path):
    def table(content, **options):
        (tmp_path / "a").write_text(content)
        source = Source(tmp_path / "a", **options)
        return source.table(), " ".join(source.notes)

    return table


@pytest.mark.parametrize("separator", ",;\t|")
def test_text_is_as_written(table, separator):
    read, notes = table(f"# remark\nid,sire,dam\n\n{TEXT}".replace(",", separator))
    assert (read.frame.rows(), read.header, notes) == ([HEADER, *ROWS], None, "")
    assert read.slice(1).place(1, 2).endswith("a', line 5, column 3")


@pytest.mark.parametrize(
    ("content", "corner"),
    [
        ("id sire dam\nA 0 0\n B  A\t0\n", 0),
        ("id,sire,dam\nA,0,0,\nB,A,0,\n", 0),
        ('"id" "sire" "dam"\n"1" "A" 0 0\n"2" "B" "A" 0\n', 1),
        ("id sire dam\n1 A 0 0\n3 B A 0\n", 1),
        ('"","id","sire","dam"\n"1","A",0,0\n"2","B","A",0\n', 1),
    ],
)
def test_row_names_stand_under_an_empty_corner(table, content, corner):
    read, notes = table(content)
    assert read.frame[:, corner:].rows() == [HEADER, ("A", "0", "0"), ("B", "A", "0")]
    # Without quotes, the numbers could be a column whose heading is lost.
    assert "taken as a row name" in notes if "\n1 " in content else not notes
    assert read.frame[0, 0] == (None if corner else "id")


@pytest.mark.parametrize("title", ["Our flock\n", "Our flock,,\n", "Flock\nspring, 2020\n"])
def test_a_title_is_noted(table, title):
    read, notes = table(title + TEXT)
    assert read.frame.rows() == ROWS
    assert "passed over line 1" in notes


def test_the_hint_to_excel_is_no_row(table):
    read, notes = table("sep=,\n" + TEXT)
    assert (read.frame.rows(), notes) == (ROWS, "")
    assert read.place(0).endswith("line 2")


def test_a_short_record_is_no_title(table):
    assert table("Big Ben,,\nB,Big Ben,\n")[0].frame.height == 2
    with pytest.raises(VCError, match="line 1: '1 0' has 2 fields"):
        table("1 0\n2 0 0\n3 1 2\n")


def test_options(table):
    read, _ = table("x\n" + TEXT, names=HEADER, skip=1, missing=[".", {"sire": 0}])
    assert (read.header, read.frame.rows()[:2]) == (
        [*HEADER],
        [(ROWS[0][0], None, None), ("007", "NA", None)],
    )
    assert read.place(0).endswith("line 2")
    with pytest.raises(VCError, match="no column 'sier'"):
        table("id,sire,dam\n" + TEXT, missing={"sier": 0})


def test_numbers_follow_the_decimal_mark(table):
    read = table(";a;b\na;1;0,25\nb;0,25;x\n")[0].slice(1)
    assert read.numbers(1).to_list() == [1, 0.25]
    with pytest.raises(VCError, match="a', line 3, column 3: 'x' is not a number"):
        read.numbers(2)


def test_typed_formats(tmp_path):
    pl.DataFrame({"id": [123456789012345678, 2], "sire": [0, None]}).write_parquet(tmp_path / "a")
    read = Source(tmp_path / "a", missing=0).table()
    assert (read.header, read.frame.rows()) == (["id", "sire"], [(123456789012345678, None), (2, None)])
    with xlsxwriter.Workbook(tmp_path / "b") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([["Our flock"], HEADER, [7, "007", 1 / 3]]):
            sheet.write_row(at + 1, 1, row)
    read = Source(tmp_path / "b").table()
    assert read.frame.rows() == [HEADER, ("7", "007", str(1 / 3))]
    assert read.place(1, 0).endswith("row 4, column 2")
    with pytest.raises(VCError, match="one file"):
        Source([tmp_path / "a", tmp_path / "b"]).table()
