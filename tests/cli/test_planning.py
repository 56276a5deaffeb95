"""vc design and vc search."""

import gzip
import io
import json
import sys

import numpy as np
import pytest
from reference import Method1, assert_close, records

import vc
from vc.cli import main

COUNTS = [[4, 2, 0], [3, 3, 1], [0, 5, 2]]
MODEL = ["(1|sire*herd)", "--components", "1,2,0.5,10"]
EXPECTED = Method1(records(COUNTS), ["a", "b", "a:b"]).covariance([1, 2, 0.5, 10])
SEARCH = ["search", *MODEL, "--shape", "3,3"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Writes the files given by keyword, and runs the command. It returns the output, or the error."""
    monkeypatch.chdir(tmp_path)

    def run(*argv, status=0, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        assert main(argv) == status
        out, err = capsys.readouterr()
        assert (out if status else err) == ""
        return err if status else json.loads(out) if "--json" in argv else out

    return run


@pytest.mark.parametrize(
    "content",
    [
        "4,2,0\n3,3,1\n0,5,2",
        "# plan\n  4  2  .\n\n  3  3  1\n  -  5  2\n",
        "\ufeffsire;n;s;e\r\nA;4;2;0\r\nB;3;3;1\r\nC;0;5;2\r\n;;;\r\n",
        ",0,1,2\n0,4,2,0\n1,3,3,1\n2,0,5,2\n",
        '"n" "s" "e"\n"1" 4 2 0\n"2" 3 3 1\n"3" 0 5 2\n',
        "Sire\\Herd\t1\t2\t3\n7\t4\t2\t0\n8\t3\t3\t1\n9\t0\t5\t2\n".encode("utf-16"),
        "n,s,e\n4,2,0\n3,3,1\n0,5,2\n",
        "Plan for 2026\n\nsire,n,s,e\nA,4,2,\nB,3,3,1\nC,,5,2\n",
        "Plan;;;\nExported;2026;;\n;;;\nsire;2021;2022;2023\nA;4,0;2;NA\nB;3;3;1\nC;-;5;2\n",
        "4,2,\n3,3,1\n,5,2\n",
        "sire,n,s,e\nA,4,2,0,\nB,3,3,1,\nC,0,5,2,\n",
        "sire\tn s\te\nA 4 2 0\nB\t3\t3\t1\nC\t\t0\t5 2\n",
        "4|2|0\n3|3|1\n0|5|2",
        "A 4 2 0\nB 3 3 1\nC 0 5 2\n",
        gzip.compress(b"4.0 2.0 0.0\n3.000000e+00 3 1\n0 5 2\n", mtime=0),
        "Count,herd,sire\n4,n,7\n2,s,7\n3,n,007\n1,s,007\n2,s,007\n1,e,007\n5,s,C\n2,e,C\n0,n,C\n",
    ],
)
def test_design_reads_every_form_of_table(run, content):
    result = run("design", "plan", *MODEL, "--json", plan=content)
    assert (result["terms"], result["n_obs"]) == (["sire", "herd", "sire:herd", "residual"], 20)
    assert_close(result["covariance"], EXPECTED)
    assert_close(result["std_errors"], np.sqrt(np.diag(EXPECTED)))


@pytest.mark.parametrize("content", ["5 6 9", "5\n6\n9\n", "size\n5\n6\n9\n", "a,count\nx,5\ny,6\nz,9\n"])
def test_design_of_one_factor_from_standard_input(run, monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content.encode())))
    result = run("design", "-", "(1|a)", "--components", "residual=2,a=1", "--json")
    assert_close(result["covariance"], Method1(records([5, 6, 9]), ["a"]).covariance([1, 2]))


def test_design_gives_ratios_at_each_guess(run):
    argv = ["design", "plan", *MODEL, "--components", "2,2,1,5", "--ratio", "h2=4*sire"]
    result = run(*argv, "--json", plan="4 2 0\n3 3 1\n0 5 2")
    gradient = 4 * (np.array([13.5, 0, 0, 0]) - 1) / 13.5**2
    (ratio,) = result["ratios"]
    assert ratio["value"] == pytest.approx([4 / 13.5, 0.8])
    assert ratio["std_error"][0] == pytest.approx(np.sqrt(gradient @ EXPECTED @ gradient))
    assert run(*argv, "--csv").splitlines()[-1] == f"2,h2,0.8,{ratio['std_error'][1]}"
    assert run(*argv).splitlines()[-1].split()[:3] == ["h2", "0.2963", f"{ratio['std_error'][0]:.5g}"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("4,2x\n3,3\n", "line 1, column 2: '2x' is not a number"),
        ("4,2\n3,-3\n", "line 2, column 2"),
        ("4;2\n3;1.000\n", "'1.000' is ambiguous"),
        ("4,2\n3,1.000\n", "'1.000' is not a count"),
        ("4,2\n3,1.5\n", "'1.5' is not a count"),
        ("4,2\n3,inf\n", "'inf' is not a count"),
        ("sire,herd,count\nA,x,2\nB,x,3\nTotal,,5\n", "Remove the totals"),
        ("2021,2022\n4,2\n3,3\n", "first line could be labels or counts. If it is a header, give --skip 1"),
        ("2021,4,2\n2022,3,3\n", "first column could be labels or counts"),
        ("sire,herd,count\nA,x,2\nB,x,3\nTotal,all,5\n", "Remove the totals"),
        ("sire,herd,milk\nA,x,2\n", "give --records"),
        ("4 2\n3 3\n1\n", "line 3"),
        ("4 2 1\n3 3\n", "line 2: '3 3' has 2 fields"),
        ("id,n,s\n1,4,2\n2,3,3\n", "first column could be labels or counts"),
        ("id,2019,2020\nA,4,2\nB,3,3\n", "first line could be labels or counts"),
        ("herd,A,B\nn,4,2\ns,3,3\n", "Transpose"),
        ("sire,n,s,Total\nA,4,2,6\nB,3,3,6\n", "Remove the totals"),
        ("sire,herd,n\nA,x,2\n", "'sire', 'herd' and 'count'"),
        ("sire,herd,count\nA,,2\n", "line 2, column 2: A label is missing"),
        ("0 0\n0 0\n", "Every count is zero"),
        ("1 1\n1 1\n", "one record in every cell"),
        (b"PK\x03\x04", "damaged"),
    ],
)
def test_design_refuses_what_it_might_misread(run, content, message):
    assert message in run("design", "plan", *MODEL, plan=content, status=1)


def test_search_passes_on_every_option(run):
    result = run(
        *SEARCH,
        *("--components", "2,2,1,5", "--budget", "30", "--ratio", "sire/(sire+residual)", "--json"),
        *("--cost", "record=1.5,sire=2", "--cost", "herd=1/1/4", "--limit", "herd=2:5/5/9,cell=:3"),
        *("--require", "herd", "--forbidden", "no", "--taken", "have", "--seed", "4", "--threads", "1"),
        no="sire,herd,count\n3,1,1\n",
        have="0 2\n1 0\n",
    )
    expected = vc.search(
        MODEL[0],
        [[1, 2, 0.5, 10], [2, 2, 1, 5]],
        shape=(3, 3),
        budget=30,
        minimize={"sire": 1},
        over={"sire": 1, "residual": 1},
        costs={"record": 1.5, "sire": 2, "herd": [1, 1, 4]},
        limits={"herd": (2, [5, 5, 9]), "cell": (None, 3)},
        required="herd",
        forbidden=[[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        taken=[[0, 2, 0], [1, 0, 0], [0, 0, 0]],
    )
    assert result == expected.to_dict()


@pytest.mark.parametrize(("model", "shape"), [("(1|b*a)", "3x4"), ("(1|sire/dam/pen)", "3,2,2")])
def test_a_search_feeds_design_and_a_later_search(run, model, shape):
    model = [model, "--components", "1,2,0.5,1"]
    argv = ["search", *model, "--shape", shape, "--budget", "9"]
    best, cells = run(*argv, "--json"), run(*argv, "--csv")
    assert_close(run("design", "plan", *model, "--json", plan=cells)["covariance"], best["covariance"])
    assert run(*argv, "--taken", "plan", "--json")["counts"] == best["counts"]
    assert "proven by enumeration" in run(*argv)


def test_search_for_a_standard_error(run):
    result = run(*SEARCH, "--std-error", "8", "--minimize", "residual", "--json")
    # Its variance is 200 / df, and three cells are the fewest that tell the other terms apart.
    assert (result["cost"], result["proven"]) == (4 + 3, True)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([], "Give --budget, --std-error, or both"),
        (["--budget", "3"], "A budget of 4 is enough"),
        (["--budget", "9", "--shape", "3"], "2 whole numbers"),
        (["--budget", "9", "--cost", "5"], "NAME=VALUE"),
        (["--budget", "9", "--cost", "sire=x"], "'x' where a number should be"),
        (["--budget", "9", "--cost", "sire=1", "--cost", "sire=2"], "twice"),
        (["--budget", "9", "--limit", "sire=4"], "LEAST:MOST"),
        (["--budget", "9", "--time-limit", "-1"], "--time-limit is -1"),
        (["--budget", "9", "--taken", "wide"], "4 levels of 'herd', but --shape allows 3"),
        (["--budget", "9", "--taken", "named"], "Number its levels from 1 to 3"),
        (["--budget", "9", "--taken", "absent"], "No such file"),
    ],
)
def test_search_refuses_nonsense(run, argv, message):
    assert message in run(*SEARCH, *argv, wide="1 0 0 0", named="sire,herd,count\nA,1,1", status=1)


def test_progress_shows_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert main([*SEARCH, "--budget", "9"]) == 0
    assert "Searching: 0%, standard error" in capsys.readouterr().err


def test_pictures(run, tmp_path, monkeypatch):
    from vc._results import plots as _plots

    drawn, save = [], _plots.save
    monkeypatch.setattr(_plots, "save", lambda figure, path: (drawn.append(figure), save(figure, path)))
    run(*SEARCH, "--budget", "8", "--plot", "curve.png")
    found, balanced = drawn[0].axes[0].lines
    assert found.get_xdata().tolist() == [2, 4, 6, 8, 10, 12, 16]
    assert np.isnan(found.get_ydata()[0])
    best = vc.search(MODEL[0], [1, 2, 0.5, 10], shape=(3, 3), budget=10)
    assert (found.get_ydata()[4], balanced.get_ydata()[4]) == (best.std_error, best.balanced.std_error)

    run("design", "plan", *MODEL, "--plot", "cells.png", plan="4 2 0\n3 3 1\n0 5 2")
    assert drawn[1].axes[0].images[0].get_array().filled(0).tolist() == COUNTS
    assert (tmp_path / "cells.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in run("design", "plan", *MODEL, "--plot", "cells.png", status=1)
    assert "--force" in run(*SEARCH, "--budget", "8", "--plot", "curve.png", status=1)
