import io

import numpy as np
import polars as pl
import pytest

import vc
from vc.cli import main

COUNTS = [[2, 1, 0], [1, 3, 2]]


@pytest.fixture
def grid(tmp_path):
    (tmp_path / "counts.csv").write_text("2,1,0\n1,3,2\n")
    return str(tmp_path / "counts.csv")


def printed(capsys, *argv):
    assert main(["simulate", *map(str, argv)]) == 0
    return pl.read_csv(io.StringIO(capsys.readouterr().out))


@pytest.mark.parametrize("model", ["(1|a) + (1|b)", "w ~ (1|sire/dam)", "a + (1|b) + (1|a:b)"])
def test_a_grid_gives_the_functions_data(grid, capsys, model):
    frame = printed(capsys, grid, model, "--components", "1,2,3", "--mean", "-5", "--seed", "4")
    expected = vc.simulate(model, COUNTS, [1, 2, 3], mean=-5, seed=4)
    *factors, response = expected
    assert frame.columns == list(expected)
    assert np.array_equal(frame[response], expected[response])
    assert all(np.array_equal(frame[name], expected[name] + 1) for name in factors)


def test_a_list_of_cells_keeps_its_labels(tmp_path, capsys):
    (tmp_path / "cells.csv").write_text("sire,count\nZ,2\n=A,1\nZ,1\n")
    frame = printed(capsys, tmp_path / "cells.csv", "(1|sire)", "--components", "residual=0,sire=1")
    assert frame["sire"].to_list() == ["Z", "Z", "'=A", "Z"]
    assert frame["y"].n_unique() == 2


def test_records(tmp_path, capsys):
    (tmp_path / "records.csv").write_text("g;other\nq;1\np;2\n0;3\nq;4\n")
    argv = [tmp_path / "records.csv", "(1|g)", "--components", "1,0", "--records", "--missing", "g=0"]
    frame = printed(capsys, *argv)
    assert frame["g"].to_list() == ["q", "p", None, "q"]
    assert frame["y"][2] is None
    assert frame["y"][0] == frame["y"][3] != frame["y"][1]


def test_a_pedigree_with_maternal_effects_on_two_traits(tmp_path, capsys):
    (tmp_path / "ped.csv").write_text("calf,sire,dam\n3,1,2\n4,1,0\n5,4,3\n")
    model, path = "a + b ~ (1|ped(calf, dam))", tmp_path / "ped.csv"
    unit, between = [[1, 0], [0, 1]], [[-0.5, 0.2], [0, 0.1]]
    given = [f"cov(calf, dam)={between},ped(dam)={unit}", f"ped(calf)={unit},residual={unit}"]
    argv = ["--records", "--pedigree", path, "--mean", "3,4", *(f"--components={each}" for each in given)]
    frame = printed(capsys, path, model, *argv)
    expected = vc.simulate(model, path, [unit, unit, between, unit], mean=[3, 4], pedigree=path)
    assert np.array_equal(frame["a", "b"].to_numpy().T, [expected["a"], expected["b"]])


def test_a_plan_names_its_sires_as_the_pedigree_does(tmp_path, capsys):
    (tmp_path / "ped.csv").write_text("id,sire,dam\nS2,S1,0\n")
    (tmp_path / "plan.csv").write_text("sire,count\nS2,2\nS1,1\n")
    argv = ["(1|ped(sire))", "--components", "1,0", "--pedigree", tmp_path / "ped.csv"]
    frame = printed(capsys, tmp_path / "plan.csv", *argv)
    assert frame["sire"].to_list() == ["S2", "S2", "S1"] and frame["y"].n_unique() == 2


def test_the_output_can_be_fitted_and_is_not_overwritten(grid, tmp_path, capsys):
    output, formula = str(tmp_path / "out.csv"), "y ~ (1|a) + (1|b)"
    argv = ["simulate", grid, formula, "--components", "1,2,3", "--output", output]
    assert main(argv) == 0
    expected = vc.fit(formula, vc.simulate(formula, COUNTS, [1, 2, 3])).estimates
    assert main([*argv, "--seed", "1"]) == 1
    assert "--force" in capsys.readouterr().err
    assert vc.fit(formula, output).estimates == pytest.approx(expected, rel=1e-12)
    assert main([*argv, "--seed", "1", "--force"]) == 0
    assert vc.fit(formula, output).estimates != pytest.approx(expected)


@pytest.mark.parametrize(
    ("counts", "argv", "message"),
    [
        ("2,3", ["--components", "1"], "for each of"),
        ("2,3", ["--components", "-1,1"], "negative"),
        ("2,3", ["--components", "1,1", "--components", "2,2"], "in one --components"),
        ("2,3", ["--components", "1,1", "--seed", "-1"], "seed"),
        ("2,3", ["--components", "a=1,1"], "only some"),
        ("2,3", ["--components", "a=1", "--components", "a=2"], "twice"),
        ("2,3", ["--components", "[1,2],[3]"], "where a matrix"),
        ("2,3", ["--components", "1,x"], "where a number"),
        ("0,0", ["--components", "1,1"], "no records"),
        ("2,99999999999999", ["--components", "1,1"], "at most"),
    ],
)
def test_refusals(tmp_path, capsys, counts, argv, message):
    (tmp_path / "counts.csv").write_text(counts)
    assert main(["simulate", str(tmp_path / "counts.csv"), "(1|a)", *argv]) == 1
    out, err = capsys.readouterr()
    assert not out
    assert message in err
