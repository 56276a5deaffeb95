"""Pickles that users may have stored with a release must open, whole, in every later one.

`python tests/results/test_stored.py FILE` writes what the current version would store. Add a file to
tests/stored/ whenever that changes, and never rewrite one.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import assert_close

import vc

FORMULA = "y ~ (1|a*b)"
ROW = np.arange(90)
DATA = {
    "a": np.array(list("pqrst"))[ROW * ROW % 11 % 5],
    "b": ROW % 7 % 4,
    "y": np.where(ROW == 3, np.nan, np.sin(ROW) + ROW * ROW % 11 % 5 + ROW % 7 % 4),
    "x": np.cos(ROW),
}


def objects():
    fit = vc.fit(FORMULA, DATA)
    return {
        "cells": vc.Cells.from_data(FORMULA, DATA),
        "design": vc.Design.from_counts("(1|a) + (1|b)", [[2, 3], [4, 5]]),
        "plan": vc.OneWay([2, 3, 5], between="equal"),
        "fit": fit,
        "fixed": vc.fit("y ~ x + C(b) + (1|a)", DATA),
        "one way": vc.fit_one_way("y ~ (1|a)", DATA, between="equal"),
        "traits": vc.fit_traits("y + x ~ (1|a)", DATA),
        "anova": vc.anova("y ~ a + (1|a:b)", DATA),
        "search": vc.search("(1|a)", [1, 1], shape=(4,), budget=8, minimize="a"),
        "estimate": fit.ratio({"a": 4}),
    }


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "stored").iterdir()), ids=lambda p: p.name
)
def test_stored_objects_still_work(path):
    old, new = pickle.loads(path.read_bytes()), objects()
    assert_close(*(vc.fit(FORMULA, each["cells"] + new["cells"]).covariance for each in (old, new)))
    assert old["cells"].n_dropped == 1
    assert_close(old["estimate"], new["estimate"])
    for name in ("fit", "fixed", "one way", "traits", "anova", "search"):
        assert str(old[name]) == str(new[name])
        assert old[name].to_dict().keys() == new[name].to_dict().keys()
    designs = [
        [each["design"], each["plan"], each["fit"].design, each["fixed"].design] for each in (old, new)
    ]
    for before, now in zip(*designs, strict=True):
        ones, cumulants = np.ones(len(now.terms)), {now.terms[0]: 2}
        assert_close(*(each.covariance(ones, fourth_cumulants=cumulants) for each in (before, now)))


if __name__ == "__main__":
    with open(sys.argv[1], "xb") as file:
        pickle.dump(objects(), file, protocol=5)
