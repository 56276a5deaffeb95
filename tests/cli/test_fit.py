"""`vc fit`, against hand arithmetic and against the library on columns in memory."""

import csv
import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import vc
from vc._data.files import source as _source
from vc._data.files import stream as _stream
from vc._results.ratios import parse_ratio
from vc.cli import main

MILK = Path(__file__).parents[2] / "examples" / "milk.csv"
DATA = pl.read_csv(MILK)
FORMULA = "milk ~ (1|sire) + (1|herd)"
TRAITS = "milk + fat ~ (1|sire) + (1|herd)"


@pytest.fixture
def run(capsys):
    def run(*argv, status=0):
        assert main(["fit", *map(str, argv)]) == status
        out, err = capsys.readouterr()
        return json.loads(out, parse_constant=pytest.fail) if "--json" in argv else (out, err)

    return run


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(_stream, "HEAD_BYTES", 1000)
    monkeypatch.setattr(_stream, "BLOCK_BYTES", 3000)
    monkeypatch.setattr("vc._data.files.text.HEAD_BYTES", 1000)
    monkeypatch.setattr(_source, "CHUNK_ROWS", 100)


def agree(result, fit):
    assert_allclose(result["estimates"], fit.estimates, rtol=1e-10)
    assert_allclose(result["std_errors"], fit.std_errors, rtol=1e-10)
    assert (result["n_obs"], result["n_dropped"]) == (fit.n_obs, fit.n_dropped)


def test_a_breeders_file_by_hand(run, tmp_path):
    path = tmp_path / "rams.dat"
    path.write_text("# ram weight\n007 1\n007 3\n7 5\n7 7\n7 -999\n0 4\n7 *\n")
    options = ["--names", "ram,weight", "--missing", "-999,ram=0", "--ratio", "ram", "--json"]
    result = run(path, "weight ~ (1|ram)", *options)
    # The mean squares are 16 between and 2 within, with two records for each ram.
    assert_allclose(result["estimates"], [7, 2])
    assert result["ratios"][0]["value"] == pytest.approx(7 / 9)
    assert (result["n_obs"], result["n_dropped"]) == (4, 3)


def test_the_table_and_json_are_the_librarys(run):
    fit = vc.fit(FORMULA, MILK)
    assert run(MILK, FORMULA) == (f"{fit}\n", "")
    assert run(MILK, FORMULA, "--json", "--threads", 1) == fit.to_dict()
    assert run(MILK, TRAITS, "--json") == vc.fit_traits(TRAITS, MILK).to_dict()


def test_method_and_approximation(run):
    agree(run(MILK, FORMULA, "--json", "--method", "henderson3"), vc.fit(FORMULA, DATA, method="henderson3"))
    result, fit = run(MILK, FORMULA, "--json", "--approximate"), vc.fit(FORMULA, MILK, exact=False)
    assert result == fit.to_dict() | {"notes": [fit.notes[0].replace("exact=False", "--approximate")]}


@pytest.mark.parametrize("formula", [FORMULA, "milk ~ C(parity) + age + herd + (1|sire)"])
def test_files_of_several_formats_stream_to_the_same_fit(run, tmp_path, monkeypatch, small_chunks, formula):
    DATA[:500].write_parquet(tmp_path / "a")
    DATA[500:700].write_excel(tmp_path / "b.xlsx")
    (tmp_path / "c").write_bytes(
        gzip.compress(DATA[700:1200].write_csv(separator=";", decimal_comma=True).encode())
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(DATA[1200:].write_csv().encode("utf-16"))))
    agree(
        run(tmp_path / "a", tmp_path / "b.xlsx", tmp_path / "c", "-", formula, "--json"),
        vc.fit(formula, DATA),
    )


def test_level_and_ratios_reach_every_format(run):
    fit = vc.fit(FORMULA, DATA)
    h2 = fit.ratio({"sire": 4}, over={"sire": 1, "residual": 1}, level=0.8)
    argv = MILK, FORMULA, "--level", 0.8, "--ratio", "h2=4*sire/(sire+residual)"
    result = run(*argv, "--json")
    assert_allclose(result["intervals"], fit.intervals(level=0.8))
    assert result["ratios"] == [pytest.approx({"name": "h2", "trait": "milk", **h2._asdict()})]
    frame = pl.read_csv(run(*argv, "--csv")[0].encode())
    assert frame["term"].to_list() == [*fit.terms, "h2"]
    assert_allclose(frame["lower", "upper"].to_numpy(), [*fit.intervals(level=0.8), h2[2:]])
    table = run(*argv)[0]
    assert table.count("80% lower") == 2
    assert_allclose([float(x) for x in table.split()[-4:]], h2, atol=1e-4)


def test_ratios_and_level_for_several_traits(run):
    both = vc.fit_traits(TRAITS, DATA)
    argv = MILK, TRAITS, "--level", 0.8, "--ratio", "4*sire"
    result = run(*argv, "--json")
    expected = [both[trait].ratio({"sire": 4}, level=0.8).upper for trait in both.traits]
    assert_allclose([ratio["upper"] for ratio in result["ratios"]], expected)
    assert_allclose(
        result["correlations"][0]["lower"], both.correlation("sire", "milk", "fat", level=0.8).lower
    )
    assert_allclose(pl.read_csv(run(*argv, "--csv")[0].encode())["upper"][-2:], expected)


def test_a_ratio_without_a_value_is_null_and_noted(run, tmp_path):
    (tmp_path / "a").write_text("a,y\n1,3\n1,3\n2,3\n")
    result = run(tmp_path / "a", "y ~ (1|a)", "--ratio", "a", "--json")
    assert result["ratios"][0]["value"] is None
    assert "denominator" in result["notes"][-1]


TERMS = ("a", "a:b", "2nd dam=", "residual")


@pytest.mark.parametrize(
    ("text", "name", "top", "bottom"),
    [
        ("4*a", "4*a/total", [4, 0, 0, 0], [1, 1, 1, 1]),
        ("a + a:b", "(a + a:b)/total", [1, 1, 0, 0], [1, 1, 1, 1]),
        ("h2 = 2 * (a + `2nd dam=`) / (total - a:b)", "h2", [2, 0, 2, 0], [1, 0, 1, 1]),
        ("a / (a + b:a/4 + residual/8)", "a / (a + b:a/4 + residual/8)", [1, 0, 0, 0], [1, 0.25, 0, 0.125]),
        ("r = a/2 / (total/4)", "r", [0.5, 0, 0, 0], [0.25] * 4),
        ("a/2", "(a/2)/total", [0.5, 0, 0, 0], [1, 1, 1, 1]),
        ("a*4/residual", "a*4/residual", [4, 0, 0, 0], [0, 0, 0, 1]),
        (
            "`2nd dam=`/(a + 2.5e-1*residual)",
            "`2nd dam=`/(a + 2.5e-1*residual)",
            [0, 0, 1, 0],
            [1, 0, 0, 0.25],
        ),
    ],
)
def test_ratio_notation(text, name, top, bottom):
    ratio = parse_ratio(text, TERMS)
    assert (ratio.name, ratio.top.tolist(), ratio.bottom.tolist()) == (name, top, bottom)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "h2=",
        "a=4",
        "a+a:b/total",
        "a/a+residual",
        "a/4*a",
        "a*a",
        "a/0",
        "2/a",
        "(a",
        "a/(a-a)",
        "1e999*a",
        "b",
        "(" * 999,
    ],
)
def test_bad_ratios(text):
    with pytest.raises(vc.VCError, match=r"Cannot use the ratio|no term 'b'"):
        parse_ratio(text, TERMS)


@pytest.fixture
def flocks(tmp_path):
    """Groups 9 and 10 can be fitted, '=2' has one sire, 'empty' has no milk, and 3 records have no group."""
    names = np.array(["10", "9"] * 750, object)
    names[:6] = ["=2", "empty", "empty", None, None, None]
    data = DATA.with_columns(flock=pl.Series(names.tolist()))
    data = data.with_columns(milk=pl.when(pl.col("flock").ne_missing("empty")).then("milk"))
    data.write_csv(tmp_path / "flocks.csv")
    return tmp_path / "flocks.csv", data


def test_each_group_is_fitted_or_gives_its_reason(run, flocks, small_chunks):
    path, data = flocks
    result = run(path, FORMULA, "--by", "flock", "--json")
    groups = {entry["group"]["flock"]: entry for entry in result["groups"]}
    assert list(groups) == ["9", "10", "=2", "empty"]
    for name in ("9", "10"):
        agree(groups[name], vc.fit(FORMULA, data.filter(flock=name)))
    assert "sire" in groups["=2"]["error"]
    assert "no usable records" in groups["empty"]["error"]
    assert result["notes"] == ["Left out 3 records with a missing value in 'flock'."]


def test_groups_as_a_table_and_as_csv(run, flocks):
    path, data = flocks
    out, err = run(path, FORMULA, "--by", "flock")
    assert f"flock 9: {vc.fit(FORMULA, data.filter(flock='9'))}" in out
    assert "flock empty: Not fitted. There are no usable records" in out
    assert err == "vc: warning: 2 of 4 groups could not be fitted.\n"
    out, err = run(path, FORMULA, "--by", "flock", "--csv")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [(row["flock"], bool(row["error"])) for row in rows[5:]] == [
        ("10", False),
        ("'=2", True),
        ("empty", True),
    ]
    assert_allclose(
        [float(row["estimate"]) for row in rows[:3]], vc.fit(FORMULA, data.filter(flock="9")).estimates
    )
    assert "vc: note: Left out 3 records" in err


def test_groups_by_two_columns(run, flocks):
    path, data = flocks
    result = run(path, TRAITS, "--by", "flock", "--by", "parity", "--json")
    assert result["groups"][1]["group"] == {"flock": "9", "parity": "2"}
    agree(result["groups"][1], vc.fit_traits(TRAITS, data.filter(flock="9", parity=2)))


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["no.csv", FORMULA], "Cannot read 'no.csv'"),
        ([FORMULA, MILK], "formula"),
        ([MILK, "milk ~ (1|sier)"], "Did you mean 'sire'"),
        ([MILK, "sire ~ (1|herd)"], "line 2, column 1"),
        ([MILK, FORMULA, "--ratio", "4*sier"], "Did you mean 'sire'"),
        ([MILK, FORMULA, "--level", 95], "0.95"),
        ([MILK, FORMULA, "--threads", 0], "threads"),
        ([MILK, FORMULA, "--missing", "milk="], "lacks a code"),
        ([MILK, FORMULA, "--by", "herd"], "Take it out of the formula"),
        ([MILK, FORMULA, "--plot", "a.doc"], "no picture format"),
        ([MILK, FORMULA, "--plot", "a.png", "--plot-cells", "./a.png"], "same file"),
        ([MILK, FORMULA, "--by", "parity", "--plot-cells", "a.png"], "one table"),
        ([MILK, FORMULA, "--save-effects", "a.csv"], "Use --method reml"),
        ([MILK, FORMULA, "--top", 3], "Use --method reml"),
        ([MILK, FORMULA, "--method", "reml", "--top", -1], "--top is -1"),
        ([MILK, FORMULA, "--method", "reml", "--top", 1, "--csv"], "--save-effects"),
        ([MILK, FORMULA, "--method", "reml", "--save-effects", "a.doc"], "no table format"),
        ([MILK, FORMULA, "--method", "reml", "--not-normal"], "use --method henderson3"),
        ([MILK, FORMULA, "--method", "henderson1", "--weights", "age"], "leave out --weights"),
        ([MILK, "milk ~ (1|ped(sire))"], "Give it with --pedigree"),
    ],
)
def test_errors(run, argv, message):
    out, err = run(*argv, status=1)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_it_is_an_error_if_no_group_can_be_fitted(run, tmp_path):
    (tmp_path / "a").write_text("g,a,y\n1,1,3\n2,1,4\n")
    out, err = run(tmp_path / "a", "y ~ (1|a)", "--by", "g", status=1)
    assert out.count("Not fitted") == 2
    assert "No group" in err


def test_pictures_are_written_and_not_overwritten(run, flocks, tmp_path):
    components, cells = tmp_path / "a.PNG", tmp_path / "b.pdf"
    run(MILK, TRAITS, "--plot", components, "--plot-cells", cells)
    first = components.read_bytes()
    assert first.startswith(b"\x89PNG")
    assert cells.read_bytes().startswith(b"%PDF")
    again = flocks[0], FORMULA, "--by", "flock", "--plot", components
    assert "--force" in run(*again, status=1)[1]
    assert components.read_bytes() == first
    run(*again, "--force")
    assert components.read_bytes() != first


def test_cells_are_drawn_with_their_labels_even_if_the_fit_fails(run, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("vc._results.plots.save", lambda figure, path: drawn.append(figure.axes[0]))
    (tmp_path / "a").write_text("a,b,y\nz,q,1\ngone,q,NA\nx,p,2\nz,q,4\nx,p,2\nx,p,3\n")
    run(tmp_path / "a", "y ~ (1|a) + (1|b)", "--plot-cells", tmp_path / "a.png", status=1)
    assert [label.get_text() for label in drawn[0].get_yticklabels()] == ["x", "z"]
    assert drawn[0].images[0].get_array().tolist() == [[3, None], [None, 2]]
