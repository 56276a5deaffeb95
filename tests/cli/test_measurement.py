"""The commands of docs/measurement.md, against published values and the textbook formulas in mean squares."""

import json
import re
import shlex
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, f

from vc.cli import main

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "measurement.md").read_text(encoding="utf-8").replace("\\\n", " ")


@pytest.fixture
def run(capsys, monkeypatch):
    """What the page's commands on one file print, with their ratios by name."""

    def run(file):
        ratios = {}
        for command in re.findall(rf"^vc (fit examples/{file} .*)", PAGE, re.MULTILINE):
            assert main([*shlex.split(command), "--json"]) == 0
            result = json.loads(capsys.readouterr().out)
            ratios |= {each["name"]: each for each in result.get("ratios", ())}
        return result, ratios

    monkeypatch.chdir(ROOT)
    return run


def table(file, *shape):
    return np.loadtxt(ROOT / "examples" / file, delimiter=",", skiprows=1)[:, -1].reshape(shape)


def mean_square(y, *lines):
    """Pools lines of the full factorial table, each given as the digits of its axes."""
    squares = df = 0
    for line in lines:
        axes = [int(digit) for digit in line]
        effects = np.zeros(y.shape)
        for size in range(len(axes) + 1):
            for kept in combinations(axes, size):
                others = tuple(set(range(y.ndim)) - set(kept))
                effects += (-1) ** (len(axes) - size) * y.mean(others, keepdims=True)
        squares, df = squares + (effects**2).sum(), df + np.prod([y.shape[axis] - 1 for axis in axes])
    return squares / df


def test_intraclass_correlations_are_the_published_ones(run):
    ratios = run("judges.csv")[1]
    values = {name: round(each["value"], 3) for name, each in ratios.items()}
    # As DescTools::ICC prints them, and the limits as psych::ICC does.
    assert values == {
        "ICC(1,1)": 0.166,
        "ICC(2,1)": 0.290,
        "ICC(3,1)": 0.715,
        "ICC(1,4)": 0.443,
        "ICC(2,4)": 0.620,
        "ICC(3,4)": 0.909,
    }
    exact = {
        "ICC(1,1)": (0, 0.72),
        "ICC(1,4)": (0, 0.91),
        "ICC(3,1)": (0.342, 0.95),
        "ICC(3,4)": (0.676, 0.99),
    }
    for name, limits in exact.items():
        assert (round(ratios[name]["lower"], 3), round(ratios[name]["upper"], 2)) == limits


def test_generalisability(run):
    y, ratios = table("essays.csv", 30, 4, 3), run("essays.csv")[1]
    p, t, r, pt, pr, tr, e = (mean_square(y, line) for line in ("0", "1", "2", "01", "02", "12", "012"))
    universe = (p - pt - pr + e) / 12
    relative = (pt - e) / 3 / 4 + (pr - e) / 4 / 2 + e / 8
    absolute = relative + (t - pt - tr + e) / 90 / 4 + (r - pr - tr + e) / 120 / 2 + (tr - e) / 30 / 8
    assert ratios["G"]["value"] == pytest.approx(universe / (universe + relative))
    assert ratios["Phi"]["value"] == pytest.approx(universe / (universe + absolute))


def test_entry_mean_heritability_has_the_exact_interval(run):
    y, found = table("trial.csv", 20, 3, 2), run("trial.csv")[1]["H2"]
    statistic = mean_square(y, "0") / mean_square(y, "01")
    expected = 1 - np.array([1, *f.ppf([0.975, 0.025], 19, 38)]) / statistic
    assert_allclose([found["value"], found["lower"], found["upper"]], expected, rtol=1e-6)


def test_gauge(run):
    y, (result, ratios) = table("gauge.csv", 10, 3, 3), run("gauge.csv")
    p, o, po = (mean_square(y, line) for line in ("0", "1", "01"))
    e = y.var(axis=2, ddof=1).mean()
    operators = (o - po) / 30 + (po - e) / 3
    total = (p - po) / 9 + operators + e
    found = [ratios[name]["value"] for name in ("repeatability", "reproducibility", "R&R")]
    assert_allclose(found, np.array([e, operators, e + operators]) / total)
    assert result["sd"][-1]["sd"] == pytest.approx(total**0.5)


def test_assay(run):
    y, rows = table("assay.csv", 20, 2, 2), {row["term"]: row for row in run("assay.csv")[0]["sd"]}
    day, between_runs, e = mean_square(y, "0"), mean_square(y, "1", "01"), y.var(axis=2, ddof=1).mean()
    repeatability = np.sqrt(e * np.array([1, *40 / chi2.ppf([0.975, 0.025], 40)]))
    assert_allclose([rows["residual"][key] for key in ("sd", "sd_lower", "sd_upper")], repeatability)
    cv = [rows["residual"][key] for key in ("cv", "cv_lower", "cv_upper")]
    assert_allclose(cv, 100 * repeatability / y.mean())
    assert rows["total"]["sd"] == pytest.approx(np.sqrt(day / 4 + between_runs / 4 + e / 2))
    assert rows["total"]["mean"] == pytest.approx(y.mean())
