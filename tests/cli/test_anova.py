import csv
import io
import json

import numpy as np
import polars as pl
import pytest

import vc
from vc.cli import main

MIXED = "y ~ a + (1|b) + (1|a:b)"


@pytest.fixture
def path(tmp_path):
    data = vc.simulate("(1|a*b)", np.outer([1, 2, 2], [2, 3, 1]), [1, 1, 1, 1])
    data["a"] = np.array(["=1+1", "x", "z"])[data["a"]]
    pl.DataFrame(data).write_csv(tmp_path / "data.csv")
    return str(tmp_path / "data.csv")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([], {}),
        (["--populations", "b=12"], {"populations": {"b": 12}}),
        (["--interaction", "unrestricted", "--threads", "1"], {"interaction": "unrestricted"}),
        (["--pool"], {"pool": True}),
    ],
)
def test_the_command_prints_the_functions_result(path, capsys, flags, options):
    table = vc.anova(MIXED, path, **options)
    assert main(["anova", path, MIXED, *flags]) == 0
    assert capsys.readouterr().out == f"{table}\n"
    assert main(["anova", path, MIXED, *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == table.to_dict()


def test_csv(path, capsys):
    table = vc.anova(MIXED, path)
    assert main(["anova", path, MIXED, "--csv"]) == 0
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [float(row["mean_square"]) for row in rows] == table.mean_squares.tolist()
    assert [float(row["expected:b"]) for row in rows] == table.expected_mean_squares[:, 0].tolist()
    assert float(rows[0]["p_value"]) == table.tests["a"].p_value
    assert rows[-1]["p_value"] == ""
    assert "is restricted" in err


def test_effects(path, capsys):
    assert main(["anova", path, MIXED, "--effects"]) == 0
    assert "Least-squares effects" in capsys.readouterr().out
    assert main(["anova", path, MIXED, "--effects", "--csv"]) == 0
    rows = list(csv.reader(io.StringIO(capsys.readouterr().out)))
    assert len(rows) == 1 + 1 + 3 + 3 + 9
    assert rows[2] == ["a", "'=1+1", repr(vc.anova(MIXED, path).effects["a"]["=1+1"])]


@pytest.mark.parametrize(
    ("value", "message"),
    [("12", "NAME=VALUE"), ("b=many", "number"), ("b=2", "no smaller"), ("a=9", "fixed")],
)
def test_bad_populations(path, capsys, value, message):
    assert main(["anova", path, MIXED, "--populations", value]) == 1
    assert message in capsys.readouterr().err
