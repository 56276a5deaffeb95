"""Polars in a forked child gives an error if the parent had used it, and works if it had not."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

SCRIPT = """
import datetime, decimal, os, pathlib, signal, warnings
import numpy as np, polars as pl

warnings.simplefilter("ignore", DeprecationWarning)  # Python's own, on forking with threads
data = {{"g": ["a", "a", "b", "b"], "y": [1.0, 2.0, 4.0, 7.0]}}
pathlib.Path("data.csv").write_text("g,y\\na,1\\na,2\\nb,4\\nb,7\\n")
{setup}

def in_child(*tables):
    if os.fork() == 0:
        signal.alarm(60)
        import vc
        for table in tables:
            try:
                print(vc.fit("y ~ (1|g)", table).estimates.round(6).tolist(), flush=True)
            except vc.VCError as error:
                print("error" if "'spawn'" in str(error) else error, flush=True)
        os._exit(0)
    os.wait()

lazy = pl.LazyFrame(data)
in_child(lazy)
{use}
in_child(lazy, pl.scan_csv("data.csv"), "data.csv", data)
{more}
"""
RIGHT = "[6.75, 2.5]"  # from the mean squares 16 and 2.5


def run(folder, setup="", use="lazy.group_by('g').len().collect()", more=""):
    script = SCRIPT.format(setup=setup, use=use, more=more)
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True
    )
    return done.stdout.splitlines()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists the threads")
def test_vc_imported_after_the_fork(tmp_path):
    assert run(tmp_path, use="pl.read_csv('data.csv')") == [RIGHT, *["error"] * 3, RIGHT]


def test_where_threads_are_not_listed(tmp_path):
    setup = "from vc._data import forks; forks._TASKS = pathlib.Path('none'); forks._QUERY_SECONDS = 3"
    assert run(tmp_path, setup) == [RIGHT, *["error"] * 3, RIGHT]


def test_frames_in_memory_need_no_threads(tmp_path):
    more = """
g, y = pl.Series([0, 0, 1, 1, None]), pl.Series([1, 2, 4, 7, None])
labels = [g.cast(kind) for kind in (pl.Int64, pl.String, pl.Date, pl.Boolean, pl.Decimal(9, 2))]
labels.append(labels[1].cast(pl.Categorical))
frames = [pl.DataFrame({"g": g, "y": y.cast(pl.Decimal(9, 2))}) for g in labels]
in_child(*(pl.concat([frame[:3], frame[3:]], rechunk=False) for frame in frames))
"""
    assert run(tmp_path, "import vc", more=more) == [RIGHT, *["error"] * 3, *[RIGHT] * 7]
