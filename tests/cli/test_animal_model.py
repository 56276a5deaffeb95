"""The animal model as a breeder runs it: from files, through the command."""

import json

import numpy as np
import polars as pl
import pytest
from reference_pedigree import as_table, random_parents, tabular

import vc
from vc.cli import main

MATERNAL = "y ~ (1|ped(calf, dam)) + (1|dam)"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def command(*argv):
        assert main([*argv, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return command


@pytest.fixture(scope="module")
def herd():
    """Parents, and a record for each animal but the first twenty. A tenth of the parents are unknown."""
    parents = random_parents(np.random.default_rng(0), 200, window=60, unknown=0.1, founders=20)
    records = pl.DataFrame(as_table(parents)).rename({"animal": "calf"})[20:]
    y = vc.simulate(MATERNAL, records, [4, 3, -1, 2, 3], pedigree=as_table(parents))["y"]
    return parents, records.with_columns(y=y)


def test_blup_gives_mrodes_example(tmp_path, run):
    (tmp_path / "ped").write_text("4 1 0\n5 3 2\n6 1 2\n7 4 5\n8 3 6\n")
    (tmp_path / "gain.csv").write_text("calf,sex,gain\n4,M,4.5\n5,F,2.9\n6,F,3.9\n7,M,3.5\n8,M,5.0\n")
    argv = ["blup", "gain.csv", "gain ~ sex + (1|ped(calf))", "--pedigree", "ped", "--components", "20,40"]
    printed = pl.DataFrame(run(*argv, "--save-effects", "e.parquet")["effects"]).filter(kind="random")
    saved = pl.read_parquet("e.parquet").filter(kind="random")
    expected = [0.098445, -0.018770, -0.041084, -0.008663, -0.185732, 0.176872, -0.249459, 0.182615]
    for frame in (printed, saved):
        assert frame["level"].to_list() == list("12345678")
        assert frame["records"].to_list() == [0, 0, 0, 1, 1, 1, 1, 1]
        np.testing.assert_allclose(frame["estimate"], expected, atol=5e-7)
        assert frame["std_error"][0] == pytest.approx(4.340941, abs=5e-7)
        assert frame["reliability"][0] == pytest.approx(1 - 4.340941**2 / 20, abs=1e-6)


@pytest.mark.parametrize(
    ("spell", "unknown"), [(str, "0"), ("DE {:05}".format, "*"), (lambda k: str(276 * 10**15 + k), "")]
)
def test_maternal_effects_with_unknown_dams_match_the_definition(herd, run, spell, unknown):
    parents, records = herd

    def write(frame, path, columns):
        spelled = {name: pl.Series([spell(k) if k else None for k in frame[name]]) for name in columns}
        frame.with_columns(**spelled).reverse().write_csv(path, null_value=unknown)

    write(pl.DataFrame(as_table(parents)), "ped.csv", ["animal", "sire", "dam"])
    write(records, "y.csv", ["calf", "dam"])
    result = run("blup", "y.csv", MATERNAL, "--pedigree", "ped.csv", "--components", "4,3,-1,2,3")
    assert any("'dam' is unknown in" in note for note in result["notes"])

    a, (z, m) = tabular(parents), (np.eye(201)[records[name].to_numpy(), 1:] for name in ("calf", "dam"))
    v = z @ a @ (4 * z - m).T + m @ a @ (3 * m - z).T + 2 * m @ m.T + 3 * np.eye(len(z))
    w = np.linalg.inv(v)
    p = w - np.outer(w.sum(0), w.sum(0)) / w.sum()
    effects = {(each["term"], each["level"]): each for each in result["effects"]}
    for term, variance, c in (("ped(calf)", 4, a @ (4 * z - m).T), ("ped(dam)", 3, a @ (3 * m - z).T)):
        found = pl.DataFrame([effects[term, spell(k)] for k in range(1, 201)])
        np.testing.assert_allclose(found["estimate"], c @ p @ records["y"].to_numpy(), atol=1e-9)
        explained = np.einsum("ij,ij->i", c @ p, c) / (variance * a.diagonal())
        np.testing.assert_allclose(found["reliability"], explained, atol=1e-9)


def test_the_pedigree_its_matrix_and_the_inverse_give_one_fit(herd, run):
    parents, records = herd
    records.write_csv("y.csv")
    pl.DataFrame(as_table(parents)).write_csv("ped.csv")
    a = tabular(parents)
    pl.DataFrame(a, [str(k) for k in range(1, 201)]).write_csv("a.csv")
    inverse = np.linalg.inv(a)
    i, j = np.nonzero(np.tril(np.abs(inverse) > 1e-9))
    pl.DataFrame([i + 1, j + 1, inverse[i, j]]).write_csv("a.giv", separator=" ", include_header=False)
    expected = run("fit", "y.csv", "y ~ (1|ped(calf))", "--pedigree", "ped.csv")
    for given in (["a.csv"], ["a.giv", "--inverse"]):
        found = run("fit", "y.csv", "y ~ (1|kin(calf))", "--kinship", *given)
        np.testing.assert_allclose(found["estimates"], expected["estimates"], rtol=1e-6)
        assert found["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-6)


def test_a_fit_recovers_what_was_simulated(run):
    book = as_table(random_parents(np.random.default_rng(1), 1500, window=60, unknown=0.1, founders=20))
    pl.DataFrame(book).write_csv("ped.csv")
    pl.DataFrame({"cow": np.repeat(book["animal"], 3)}).write_csv("plan.csv")
    model, given = "y ~ (1|ped(cow)) + (1|cow)", ["--pedigree", "ped.csv"]
    drawn = ["--records", "--components", "3,2,5", "--output", "y.csv"]
    assert main(["simulate", "plan.csv", model, *given, *drawn]) == 0
    fit = run("fit", "y.csv", model, *given)
    assert max(fit["std_errors"]) < 0.5
    assert (np.abs(np.subtract(fit["estimates"], [3, 2, 5])) < 3 * np.array(fit["std_errors"])).all()


def test_a_fault_in_the_pedigree_comes_first_and_alone(tmp_path, capsys):
    (tmp_path / "ped").write_text("1 1 0\n")
    (tmp_path / "y.csv").write_text("calf,y\n1,2\n2,NA\n3,4\n")
    assert main(["fit", "y.csv", "y ~ (1|ped(calf))", "--pedigree", "ped"]) == 1
    assert capsys.readouterr().err.endswith("Correct it, or make that parent 0.\n")
