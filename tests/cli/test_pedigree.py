import json

import polars as pl
import pytest

from vc.cli import main


@pytest.fixture
def path(tmp_path):
    (tmp_path / "ped.txt").write_text("6 5 2\n3 1 2\n4 1 -9\n5 4 3\n")
    return str(tmp_path / "ped.txt")


def test_the_summary(path, capsys):
    assert main(["pedigree", path]) == 0
    printed = capsys.readouterr().out
    assert "Pedigree of 6 animals" in printed and "-9 as unknown" in printed
    assert main(["pedigree", path, "--json", "--missing", "-9"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert [summary[key] for key in ("animals", "founders", "depth", "max_inbreeding")] == [6, 2, 3, 0.125]
    assert [each["animals"] for each in summary["generations"]] == [2, 2, 1, 1]


def test_inbreeding_is_written_and_overwrites_nothing(path, tmp_path, capsys):
    output = tmp_path / "f.csv"
    assert main(["pedigree", path, "--csv", "--output", str(output)]) == 0
    assert capsys.readouterr().out == output.read_text()
    assert pl.read_csv(output)["inbreeding"].to_list() == [0, 0, 0, 0, 0.125, 0.125]
    assert main(["pedigree", path, "--output", str(output)]) == 1
    assert main(["pedigree", path, "--output", path, "--force"]) == 1
    assert "also an input" in capsys.readouterr().err


def test_a_fault_exits_with_its_line(tmp_path, capsys):
    (tmp_path / "ped.txt").write_text("1 0 0\n2 3 1\n3 2 1\n")
    assert main(["pedigree", str(tmp_path / "ped.txt")]) == 1
    assert "line 2, is its own ancestor" in capsys.readouterr().err
