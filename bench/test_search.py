"""`vc.search` on its default settings. Each result is held against the best balanced design.

Set VC_RELEASE_PYTHON to an interpreter that has release 0.1.0, to time the variety trial against it.
"""

import json
import os
import subprocess
import sys
import time

import pytest

import vc

CROSSED = ("(1|a*b)", [1, 0.5, 0.25, 1])
HALF_SIBS = ("(1|sire)", [0.05, 0.95])
SEARCHES = {
    "3x4 by enumeration": (*CROSSED, {"shape": (3, 4), "budget": 14}),
    "6x8, 60 records": (*CROSSED, {"shape": (6, 8), "budget": 60, "minimize": "a"}),
    "30x30, 300 records": (*CROSSED, {"shape": (30, 30), "budget": 300}),
    "200x8, 800 records": ("(1|a*b)", [1, 2, 0.5, 3], {"shape": (200, 8), "budget": 800, "minimize": "a"}),
    "half sibs, 1,000 records": (*HALF_SIBS, {"shape": 500, "budget": 1000, "minimize": {"sire": 4}}),
    "half sibs, cheapest": (*HALF_SIBS, {"shape": 500, "std_error": 0.08, "minimize": {"sire": 4}}),
}


@pytest.mark.benchmark(group="design search")
@pytest.mark.parametrize("name", SEARCHES)
def test_search(benchmark, name):
    model, components, options = SEARCHES[name]
    best = benchmark.pedantic(vc.search, [model, components], options, rounds=1)
    measure = "cost" if "std_error" in options else "std_error"
    benchmark.extra_info["over_balanced"] = getattr(best, measure) / getattr(best.balanced, measure)
    assert benchmark.extra_info["over_balanced"] <= 1 + 1e-9


TRIAL = "search (1|geno*env) --components 1,2,.5,3 --shape 200,8 --budget 800 --minimize geno --json"


def trial(python, environment):
    """The seconds of the whole command, and its design's standard error."""
    start = time.perf_counter()
    done = subprocess.run(
        [python, "-m", "vc", *TRIAL.split()], env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - start, json.loads(done.stdout)["std_error"]


def test_a_variety_trial_against_the_release(record):
    if not (release := os.environ.get("VC_RELEASE_PYTHON")):
        pytest.skip("VC_RELEASE_PYTHON is not set")
    seconds, error = min(trial(sys.executable, os.environ) for _ in range(2))
    baseline, old_error = trial(release, {k: v for k, v in os.environ.items() if k != "PYTHONPATH"})
    record(
        f"vc search, 200 x 8: {seconds:.2f} s, {baseline / seconds:.1f} x as fast as the release's "
        f"{baseline:.1f} s; standard error {error:.7f} against {old_error:.7f}"
    )
    assert error <= old_error * (1 + 1e-9)
    assert seconds <= baseline / 5
