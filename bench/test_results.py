"""What surrounds a fit: many groups, the report of many traits, and the command's start."""

import contextlib
import io
import subprocess
import sys
import time
import timeit
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import workloads

import vc
from vc.cli import main

GROUPS = 20_000
MILK = Path(__file__).parents[1] / "examples" / "milk.csv"


def small_fit_seconds():
    rng = np.random.default_rng(0)
    data = {"a": rng.integers(0, 12, 200), "b": rng.integers(0, 8, 200), "y": rng.normal(size=200)}
    return min(timeit.repeat(lambda: vc.fit(workloads.TWO_WAY, data), number=200, repeat=5)) / 200


@pytest.mark.parametrize(
    ("cells", "form"), [("alike", "table"), ("alike", "--csv"), ("all different", "--csv")]
)
def test_many_groups(measure, record, tmp_path, cells, form):
    """Assays of three days, two runs and two repeats, with the groups' records interleaved.

    Groups whose days have labels of their own cannot share a design.
    """
    rng = np.random.default_rng(0)
    row = rng.permutation(12 * GROUPS)
    y = (
        rng.normal(size=3 * GROUPS)[row // 4]
        + rng.normal(size=6 * GROUPS)[row // 2]
        + rng.normal(size=len(row))
    )
    data = pl.DataFrame(
        {
            "sample": row // 12,
            "day": row // 4 % 3 if cells == "alike" else row // 4,
            "run": row // 2 % 2,
            "y": y,
        }
    )
    data.write_csv(path := tmp_path / "assays.csv")

    def run():
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            flags = [] if form == "table" else [form]
            assert main(["fit", str(path), "y ~ (1|day/run)", "--by", "sample", *flags]) == 0

    each, baseline = measure(run)[0] / GROUPS, small_fit_seconds()
    record(f"--by, {cells}, {form}: {1e3 * each:.2f} ms a group, {each / baseline:.2f} x the 200-record fit")
    assert each <= 3 * baseline


def many_traits(count):
    rng = np.random.default_rng(0)
    data = {"a": rng.integers(0, 100, 3000), "b": rng.integers(0, 40, 3000)}
    traits = {
        f"y{t}": rng.normal(size=100)[data["a"]] + rng.normal(size=40)[data["b"]] + rng.normal(size=3000)
        for t in range(count)
    }
    return vc.fit_traits(f"{' + '.join(traits)} ~ (1|a) + (1|b)", data | traits)


def test_printing_a_hundred_traits(measure, record):
    """The baseline asks for each correlation in turn, and does not even lay them out."""
    result = many_traits(100)
    seconds = measure(lambda: str(result), rounds=3)[0]
    wanted = [
        (term, *pair) for pair in combinations(result.traits, 2) for term in (*result.terms, "phenotypic")
    ]
    baseline = 10 * measure(lambda: [result.correlation(*each) for each in wanted[::10]])[0]
    record(f"printing 100 traits: {seconds:.2f} s; their correlations one at a time: {baseline:.1f} s")
    assert str(result).count("\n") > len(wanted)
    assert seconds <= 15 / 20 and seconds <= baseline / 5


def test_printing_five_hundred_traits(measure, record):
    result = many_traits(500)
    summary, full = measure(lambda: str(result), rounds=3)[0], measure(result.to_frame)[0]
    record(f"500 traits: the summary in {summary:.2f} s, and the full table in {full:.1f} s")
    assert "to_frame()" in str(result)
    assert summary <= full / 5


def test_the_commands_start(record, tmp_path, monkeypatch):
    # An installed package has its bytecode, which a checkout may not.
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path))
    programs = ["-m", "vc", "fit", MILK, "milk ~ (1|sire) + (1|herd)"], ["-c", "import numpy, polars"]
    times = np.zeros((11, 2))
    for at in np.ndindex(times.shape):
        start = time.perf_counter()
        subprocess.run([sys.executable, *programs[at[1]]], check=True, capture_output=True)
        times[at] = time.perf_counter() - start
    ours, baseline = times.min(axis=0)
    record(f"vc fit on milk.csv: {ours:.2f} s, {ours / baseline:.2f} x importing NumPy and Polars")
    assert ours <= 1.5 * baseline
