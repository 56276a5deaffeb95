"""Messages name an option in the form that their caller can use."""

import pytest

from vc._base.options import as_command, function, option


@pytest.mark.parametrize(
    ("arguments", "python", "command"),
    [
        (["method", "reml"], 'method="reml"', "--method reml"),
        (["exact", False], "exact=False", "--approximate"),
        (["exact", True], "exact=True", "--exact"),
        (["pedigree"], "pedigree=...", "--pedigree"),
        (["missing", {"sire": 0}], 'vc.File(..., missing={"sire": 0})', "--missing sire=0"),
        (["stack", ["A 1", "B"]], 'vc.File(..., stack=["A 1", "B"])', "--stack 'A 1,B'"),
    ],
)
def test_both_forms(arguments, python, command):
    with as_command():
        assert (option(*arguments), function("fit")) == (command, "vc fit")
    assert (option(*arguments), function("fit")) == (python, "vc.fit")
