"""From files to estimates, against the N x N definitions on the values that the files stand for."""

import csv
import datetime
import decimal
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from reference import Method1, assert_close, records

import vc
from vc.cli import main

INPUTS = Path(__file__).parent / "inputs"
SMALL = [1.0, 1.4, 1.1, 2.0, 2.5, 2.2, 3.1, 2.7, 3.0]
PLAN = ["(1|sire*herd)", "--components", "2,1,0.5,4"]


@pytest.fixture
def run(capsys):
    """The command's JSON, or its error."""

    def run(*argv, status=0):
        assert main([*map(str, argv), "--json"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


def one_way(groups, y):
    return Method1({"g": groups}, ["g"]).estimates(np.array(y, float))


@pytest.mark.parametrize("name", ["table.feather", "table.csv.zip", "label_with_line_break.csv"])
def test_small_tables(name):
    fit = vc.fit("y ~ (1|g)", INPUTS / name)
    assert_close(fit.estimates, one_way(np.arange(9) // 3, SMALL))
    assert not fit.notes


def test_merged_cells():
    sheet = pl.read_excel(INPUTS / "merged_cells.xlsx")
    data = {"a": np.arange(30) // 10, "b": sheet["Part"].to_numpy()}
    fit = vc.fit("Value ~ (1|Operator*Part)", INPUTS / "merged_cells.xlsx")
    assert_close(fit.estimates, Method1(data, ["a", "b", "a:b"]).estimates(sheet["Value"].to_numpy()))


def test_a_wide_sheet_is_stacked(run):
    path, trials = INPUTS / "gauge_wide.csv", ["Trial1", "Trial2", "Trial3"]
    rows = csv.DictReader(path.read_text().splitlines())
    a, b, c, y = zip(*((r["Part"], r["Operator"], t, float(r[t])) for r in rows for t in trials), strict=True)
    expected = Method1({"a": a, "b": b}, ["a", "b", "a:b"]).estimates(np.array(y))
    assert_close(
        run("fit", path, "value ~ (1|Part*Operator)", "--stack", ",".join(trials))["estimates"], expected
    )
    file = pickle.loads(pickle.dumps(vc.File(path, stack=trials)))
    expected = Method1({"a": a, "c": c}, ["a", "c"]).estimates(np.array(y))
    assert_close(vc.fit("value ~ (1|Part) + (1|column)", file).estimates, expected)
    assert "--stack Trial1,Trial2,Trial3" in run("fit", path, "value ~ (1|Part*Operator)", status=1)
    with pytest.raises(vc.VCError, match=r'vc.File\(..., stack=\["Trial1", "Trial2", "Trial3"\]\)'):
        vc.fit("y ~ (1|Part*Operator)", path)
    for formula, message in [
        ("Trial1 ~ (1|Part)", "in place of 'Trial1'"),
        ("Part ~ (1|Operator)", "response"),
    ]:
        with pytest.raises(vc.VCError, match=message):
            vc.fit(formula, file)


def test_gaps_and_faults_in_a_wide_sheet(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("g;Ann;Bob\na;1;1,5\nb;-9;3\nc;5;\nd;7;-9\ne;2;4\n")
    fit = vc.fit("value ~ (1|g)", vc.File(path, stack="Ann,Bob", missing={"value": -9}))
    assert_close(fit.estimates, one_way([*"aabcdee"], [1, 1.5, 3, 5, 7, 2, 4]))
    assert "Read 2 values of 'value' as missing, for the code '-9'." in fit.notes
    with pytest.raises(vc.VCError, match="line 3, column 'Ann'"):
        vc.fit("log(value) ~ (1|g)", vc.File(path, stack="Ann,Bob"))
    with pytest.raises(vc.VCError, match="each rater or trial has a column"):
        vc.fit("score ~ (1|g) + (1|rater)", path)


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("plan.xlsx", [], [[8, 6, 0, 4], [6, 6, 2, 0], [0, 10, 4, 6], [4, 0, 12, 6], [6, 4, 6, 8]]),
        ("plan_title.csv", [], [[8, 6, 2], [6, 6, 2], [1, 10, 4]]),
        ("plan_blank_cells.csv", [], [[8, 0, 2], [6, 6, 2], [0, 10, 4]]),
        ("plan_year_header.csv", ["--skip", 1], [[8, 6, 2], [6, 6, 2], [1, 10, 4]]),
    ],
)
def test_plans(run, tmp_path, name, options, counts):
    data = records(counts)
    expected = Method1(data, ["a", "b", "a:b"]).covariance([2, 1, 0.5, 4])
    assert_close(run("design", INPUTS / name, *PLAN, *options)["covariance"], expected)
    table = pl.DataFrame({"herd": data["b"], "sire": data["a"]})
    table.write_csv(tmp_path / "records")
    table.group_by("sire", "herd").len("count").write_parquet(tmp_path / "cells")
    assert_close(run("design", tmp_path / "records", *PLAN, "--records")["covariance"], expected)
    assert_close(run("design", tmp_path / "cells", *PLAN)["covariance"], expected)


def test_a_plan_beside_a_sheet_of_remarks(run, tmp_path):
    def write(corner):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
            book.add_worksheet().write_column("A1", ["Read me", "Drawn up in 2026"])
            sheet = book.add_worksheet("plan")
            for at, row in enumerate([["n", "s", "Sire"], [0, 6, "A"], [6, 3, "B"], [1, 2, "C"]]):
                sheet.write_row(at, 0, row)
            sheet.write_formula("A2", "=2*4", None, corner)
        return tmp_path / "a.xlsx"

    expected = Method1(records([[8, 6], [6, 3], [1, 2]]), ["a", "b", "a:b"]).covariance([2, 1, 0.5, 4])
    assert_close(run("design", write(8), *PLAN)["covariance"], expected)
    assert "row 2, column 1: '#REF!' is not a number" in run("design", write("#REF!"), *PLAN, status=1)


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        ("sire,n,s,remark\nA,8,1200,checked\nB,6,3,\n", [], "passed over 'remark', which has no counts"),
        ("sire;n;s\nA;8;1 200\nB;6;3\n", [], ""),
        ("sire;n;s\nA;8;1.200\nB;6;3\n", ["--decimal", "comma"], ""),
        ('sire,n,s\nA,8,"1,200"\nB,6,3\n', ["--decimal", "point"], ""),
        ("sire,herd,count\nAda,n,8\nAda,s,1200\nada,n,6\nada,s,3\n", [], "both 'Ada' and 'ada'"),
    ],
)
def test_a_plan_has_the_numbers_and_the_notes_of_data(run, tmp_path, content, options, note):
    (tmp_path / "a").write_text(content)
    result = run("design", tmp_path / "a", *PLAN, *options)
    expected = vc.Design.from_counts(PLAN[0], [[8, 1200], [6, 3]]).covariance([2, 1, 0.5, 4])
    assert_close(result["covariance"], expected)
    assert [note in each for each in result["notes"]] == [True] * bool(note)


def test_a_plan_in_several_files(run, tmp_path):
    cells = pl.DataFrame({"sire": [1, 1, 2, 2], "herd": [*"nsns"], "count": [2, 3, 4, 1]})
    cells.to_pandas().to_parquet(tmp_path / "hive", partition_cols=["sire"])
    cells[:3].write_csv(tmp_path / "a.data")
    cells[3:, ::-1].write_excel(tmp_path / "b.data")
    expected = Method1(records([[2, 3], [4, 1]]), ["a", "b", "a:b"]).covariance([2, 1, 0.5, 4])
    for names in (["hive"], ["*.data"], ["a.data", "b.data"]):
        assert_close(run("design", *(tmp_path / name for name in names), *PLAN)["covariance"], expected)
    assert "must be one file" in run("design", INPUTS / "plan.xlsx", tmp_path / "a.data", *PLAN, status=1)


def test_a_merged_count_is_noted(run, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["sire", "n", "s"])
        sheet.write_column("A2", [*"ABC"])
        sheet.write_column("C2", [2, 3, 5])
        sheet.merge_range("B2:B3", 6, book.add_format())
    result = run("design", tmp_path / "a.xlsx", *PLAN)
    assert result["n_obs"] == 22
    assert "repeated in each of its rows" in result["notes"][0]


def test_a_wide_sheet_with_a_header_of_two_rows(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:A2", "g")
        sheet.merge_range("B1:D1", "Trial")
        sheet.write_row("B2", [1, 2, 3])
        for at in range(3):
            sheet.write_row(at + 2, 0, ["abc"[at], *SMALL[3 * at : 3 * at + 3]])
    fit = vc.fit("value ~ (1|g)", vc.File(tmp_path / "a.xlsx", stack=[1, 2, 3]))
    assert_close(fit.estimates, one_way(np.arange(9) // 3, SMALL))


def test_units_in_a_name(run):
    path = INPUTS / "units_in_name.csv"
    assert "put it in backticks: `Milk (kg)`" in run("fit", path, "Milk (kg) ~ (1|g)", status=1)
    assert_close(run("fit", path, "`Milk (kg)` ~ (1|g)")["estimates"], one_way(np.arange(9) // 3, SMALL))


def test_stacking_is_not_advised_where_the_response_is_there(run):
    assert "--stack" not in run("fit", INPUTS / "gauge_wide.csv", "Trial1 ~ (1|day)", status=1)


def test_a_table_is_no_list_of_paths():
    with pytest.raises(vc.VCError, match="this is a table"):
        vc.File(pd.DataFrame({"a": [1]}), stack=["a"])


@pytest.mark.parametrize("write", ["write_csv", "write_excel"])
def test_a_last_row_of_totals_has_the_note_of_a_data_frame(tmp_path, write):
    data = pl.DataFrame({"g": [*"aaabbbccc", "Total"], "y": [*SMALL, sum(SMALL)]})
    getattr(data, write)(tmp_path / "a.data")
    notes = vc.fit("y ~ (1|g)", tmp_path / "a.data").notes
    assert notes == vc.fit("y ~ (1|g)", data).notes
    assert "'Total' in 'g' looks like a summary" in " ".join(notes)


@pytest.mark.parametrize("write", ["to_feather", "to_parquet"])
def test_a_categorical_of_pandas_keeps_its_type_and_its_gaps(tmp_path, write):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({'t"é': np.arange(36) % 3, "g": [*"abcd"] * 9, "y": rng.integers(0, 5, 36)})
    data = data.astype("category").mask(np.eye(36, 3, dtype=bool))
    getattr(data, write)(tmp_path / "a")
    fit = vc.fit('y ~ `t"é` + (1|g)', tmp_path / "a")
    plain = data.dropna().astype({'t"é': str, "g": str, "y": float})
    assert fit.anova.df[0] == 2
    assert_close(fit.estimates, vc.fit('y ~ `t"é` + (1|g)', plain).estimates)


def test_a_header_of_years_is_questioned(run):
    assert "If it is a header" in run("design", INPUTS / "plan_year_header.csv", *PLAN, status=1)


def test_python_has_the_options_of_the_command(run):
    path = Path(__file__).parents[3] / "examples" / "lambs.dat"
    file = vc.File(path, names=["lamb", "ram", "flock", "weight"], missing=[{"ram": 0}, -999])
    options = ["--names", "lamb,ram,flock,weight", "--missing", "ram=0", "--missing", -999]
    rows = [row.split() for row in path.read_text().splitlines() if row[0] != "#"]
    ram, y = zip(*((r[1], r[3]) for r in rows if r[1] != "0" and r[3] not in ("-999", "*", ".")), strict=True)
    assert_close(vc.fit("weight ~ (1|ram)", file).estimates, one_way(ram, y))
    assert_close(run("fit", path, "weight ~ (1|ram)", *options)["estimates"], one_way(ram, y))
    assert "--names" in run("fit", path, "weight ~ (1|ram)", status=1)
    with pytest.raises(vc.VCError, match=r"vc.File\(..., names=") as error:
        vc.fit("weight ~ (1|ram)", path)
    assert "--" not in str(error.value).partition(": ")[2]


@pytest.mark.parametrize("write", ["write_csv", "write_excel", "write_parquet"])
def test_true_and_false_as_a_response(tmp_path, write):
    y = [True, True, False, False, False, None, True, False, True]
    getattr(pl.DataFrame({"g": [*"aaabbbccc"], "y": y}), write)(tmp_path / "a.data")
    assert_close(vc.fit("y ~ (1|g)", tmp_path / "a.data").estimates, one_way([*"aaabbccc"], y[:5] + y[6:]))


@pytest.mark.parametrize("write", ["write_csv", "write_parquet"])
@pytest.mark.parametrize("kind", [pl.Int64, pl.UInt64, pl.Decimal(20, 0)])
def test_whole_numbers_beyond_doubles_are_refused(tmp_path, write, kind):
    y = pl.Series([None, 2**53, 2**53 + 1, 2**53 + 1]).cast(kind)
    getattr(pl.DataFrame({"g": [*"aabb"], "y": y}), write)(tmp_path / "a.data")
    with pytest.raises(vc.VCError, match=r"(line 4|row 3), .*beyond 2\^53.*Subtract a constant"):
        vc.fit("y ~ (1|g)", tmp_path / "a.data")


DAYS = pl.Series([datetime.date(2020, month, 1) for month in range(1, 13)])
ZONED = DAYS.cast(pl.Datetime("us", "UTC"))
WHOLE = pl.Series(range(12))
TRUTHS = WHOLE > 5


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((DAYS, "excel"), (DAYS, "csv")),
        ((DAYS, "excel"), (DAYS, "parquet")),
        ((DAYS.cast(pl.Datetime("ns")), "parquet"), (DAYS.cast(pl.Datetime("us")), "parquet")),
        ((DAYS.cast(pl.Datetime("ms")), "csv"), (DAYS, "ipc")),
        ((ZONED.dt.convert_time_zone("Asia/Tokyo"), "parquet"), (ZONED, "parquet")),
        ((WHOLE, "parquet"), (WHOLE.cast(pl.Decimal(5, 2)), "parquet")),
        ((WHOLE, "excel"), (WHOLE.cast(pl.Float64), "csv")),
        ((WHOLE.cast(pl.Float32), "parquet"), (WHOLE, "csv")),
        ((WHOLE.cast(pl.String).cast(pl.Categorical), "parquet"), (WHOLE.cast(pl.UInt8), "parquet")),
        ((pl.Series([decimal.Decimal(k) / 4 for k in range(12)]), "csv"), (WHOLE / 4, "excel")),
        ((TRUTHS, "parquet"), (TRUTHS.cast(pl.String).str.to_uppercase(), "csv")),
        ((TRUTHS, "excel"), (TRUTHS.cast(pl.String).str.to_titlecase(), "csv")),
    ],
)
def test_a_label_is_one_level_across_files(tmp_path, first, second):
    y = np.random.default_rng(0).normal(size=(2, 12))
    paths = [tmp_path / "a.data", tmp_path / "b.data"]
    for path, (labels, kind), values in zip(paths, [first, second], y, strict=True):
        getattr(pl.DataFrame({"g": labels, "y": values}), f"write_{kind}")(path)
    expected = one_way(first[0].to_list() * 2, y.ravel())
    assert_close(vc.fit("y ~ (1|g)", paths).estimates, expected)
    assert_close(vc.fit("y ~ (1|g)", paths[::-1]).estimates, expected)


def test_dates_that_may_be_read_in_two_ways_are_not_matched(tmp_path):
    pl.DataFrame({"g": DAYS, "y": WHOLE}).write_excel(tmp_path / "a.data")
    pl.DataFrame({"g": DAYS, "y": WHOLE}).write_csv(tmp_path / "b.data", date_format="%d/%m/%Y")
    with pytest.raises(vc.VCError, match="not clear which are the same"):
        vc.fit("y ~ (1|g)", [tmp_path / "a.data", tmp_path / "b.data"])


def test_a_dose_means_the_same_under_either_decimal_mark(tmp_path):
    block, dose = np.arange(24) // 6, np.arange(24) // 2 % 3 + 0.5
    data = pl.DataFrame({"blk": block, "trt": dose, "y": np.random.default_rng(0).normal(dose**2)})
    formula = "y ~ trt + (1|blk) + (1|blk:trt)"
    data.write_csv(tmp_path / "a.data")
    data.write_csv(tmp_path / "b.data", separator=";", decimal_comma=True)
    slope = vc.fit("y ~ x + (1|blk) + (1|blk:trt)", data.with_columns(x="trt")).estimates
    assert_close(vc.fit(formula, tmp_path / "a.data").estimates, slope)
    assert_close(vc.fit(formula, tmp_path / "b.data").estimates, slope)
