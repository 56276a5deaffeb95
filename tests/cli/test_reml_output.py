"""How the results of REML print and export, from the command and from Python."""

import csv
import io
import json
from importlib import import_module
from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import vc
from vc.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
MILK = EXAMPLES / "milk.csv"
FORMULA, TRAITS = "milk ~ age + (1|sire)", "milk + fat ~ age + (1|sire)"


@pytest.fixture
def run(capsys):
    def run(*argv, file=MILK, status=0):
        assert main(["fit", str(file), *map(str, argv), "--method", "reml"]) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def cut_short(monkeypatch):
    monkeypatch.setattr(import_module("vc._methods.reml.maximise"), "MOST_ITERATIONS", 1)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_every_format_has_the_same_numbers_and_says_that_they_are_large_sample(run):
    fit = vc.fit(FORMULA, MILK, method="reml")
    text, (table, notes), result = (
        run(FORMULA).out,
        run(FORMULA, "--csv"),
        json.loads(run(FORMULA, "--json").out),
    )
    assert (text, result) == (f"{fit}\n", fit.to_dict())
    assert [float(row["upper"]) for row in rows(table)] == fit.intervals()[:, 1].tolist()
    assert result["fixed_effects"] == fit.effects.fixed.to_dicts()
    for shown in (text, fit._repr_html_()):
        assert f"{fit.log_likelihood:,.3f}" in shown and "Fixed effects" in shown
    for said in (text, notes, fit._repr_html_(), " ".join(result["notes"])):
        assert "large samples" in said


def test_effects_are_ranked_saved_and_drawn(run, tmp_path):
    effects, saved, drawn = (
        vc.fit(FORMULA, MILK, method="reml").effects,
        tmp_path / "a.parquet",
        tmp_path / "a.svg",
    )
    saved.write_text("precious")
    assert "--force" in run(FORMULA, "--save-effects", saved, status=1).err
    assert saved.read_text() == "precious"
    out = run(FORMULA, "--save-effects", saved, "--plot-effects", drawn, "--force", "--top", 2).out
    assert_frame_equal(pl.read_parquet(saved), effects.to_frame())
    assert b"<svg" in drawn.read_bytes()
    best = effects["sire"].sort("estimate", descending=True)["level"][:2].to_list()
    assert [line.split()[0] for line in out.splitlines()[-2:]] == best


def test_groups_save_their_effects_and_say_a_common_note_once(run, tmp_path):
    out, err = run(FORMULA, "--by", "parity", "--csv", "--save-effects", tmp_path / "a.parquet")
    second = vc.fit(FORMULA, pl.read_csv(MILK).filter(parity=2), method="reml")
    assert_allclose([float(row["estimate"]) for row in rows(out)[2:4]], second.estimates, rtol=1e-6)
    saved = pl.read_parquet(tmp_path / "a.parquet").filter(parity="2").drop("parity")
    assert_frame_equal(saved, second.effects.to_frame())
    assert err.count("large samples") == 1 and "every group: REML's" in err


def test_several_traits_have_correlations_with_intervals(run):
    expected = list(vc.fit_traits(TRAITS, MILK, method="reml").correlation("sire", "milk", "fat", level=0.9))
    row = rows(run(TRAITS, "--csv", "--level", 0.9).out)[2]
    assert_allclose(
        [float(row[f"correlation{end}"]) for end in ("", "_std_error", "_lower", "_upper")], expected
    )
    entry = json.loads(run(TRAITS, "--json", "--level", 0.9).out)["correlations"][0]
    assert_allclose([entry[key] for key in vc.Estimate._fields], expected)
    assert f"{expected[3]:.3f}" in run(TRAITS, "--level", 0.9).out


def test_a_covariance_of_two_effects_has_a_correlation_and_no_standard_deviation(run):
    argv = "weaning ~ sex + (1|ped(calf, dam))", "--pedigree", EXAMPLES / "pedigree.csv", "--sd", "--json"
    result = json.loads(
        run(*argv, "--ratio", "ped(calf) + 1.5*cov(dam,calf) + ped(dam)/2", file=EXAMPLES / "calves.csv").out
    )
    direct, maternal, both, _ = result["estimates"]
    assert result["effect_correlations"][0]["value"] == pytest.approx(both / (direct * maternal) ** 0.5)
    assert [row["sd"] is None for row in result["sd"]] == [False, False, True, False, False]
    willham = (direct + 1.5 * both + maternal / 2) / sum(result["estimates"])
    assert result["ratios"][0]["value"] == pytest.approx(willham)


def test_weights_say_whose_residual_it_is(run):
    assert "a record whose 'parity' is 1" in run(FORMULA, "--weights", "parity", "--csv").err


@pytest.mark.parametrize("formula", [FORMULA, TRAITS])
def test_the_command_says_first_that_a_fit_has_not_converged(run, cut_short, tmp_path, formula):
    out, err = run(formula, "--save-effects", tmp_path / "a.csv", status=3)
    assert out.startswith("NOT CONVERGED") and "not written" in err and not (tmp_path / "a.csv").exists()
    assert next(iter(json.loads(run(formula, "--json", status=3).out).items())) == ("converged", False)
    assert "has not converged" in run(formula, "--csv", status=3).err.splitlines()[0]
    out, err = run(formula, "--by", "parity", "--csv", status=3)
    assert all("not converged" in row["error"] for row in rows(out)) and "3 groups did not" in err


def test_so_does_python(cut_short):
    with pytest.warns(UserWarning, match="has not converged"):
        fit = vc.fit(FORMULA, MILK, method="reml")
    assert "<strong>NOT CONVERGED" in fit._repr_html_()
    assert fit.plot().get_suptitle().startswith("NOT CONVERGED")
    assert fit.effects.notes[0].startswith("NOT CONVERGED")
    with pytest.warns(UserWarning, match="3 groups did not converge"):
        assert str(vc.fit_groups(FORMULA, MILK, by="parity", method="reml")).count("NOT CONVERGED") == 3


def test_a_terminal_sees_the_iterations_and_then_a_clean_line(run, monkeypatch):
    assert run(FORMULA).err == ""
    monkeypatch.setattr("vc._base.terminal._on_terminal", lambda: True)
    monkeypatch.setattr("vc._base.terminal._SECONDS_BETWEEN_UPDATES", 0)
    err = run(FORMULA).err
    assert "REML: iteration 2" in err and "\n" not in err and err.endswith("\r\x1b[K")
