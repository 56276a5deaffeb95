import ctypes
import gc
import time
from pathlib import Path

import numpy as np
import pytest
import workloads

import vc

LINES = []
# A ratio of two times can stray by this factor, on a machine whose memory is shared.
NOISE = 1.25
MOST_ROUNDS = 3  # as a multiple of the usual number


def _status(key):
    return int(Path("/proc/self/status").read_text().partition(key)[2].split()[0]) * 1024 / 1e6


@pytest.fixture
def measure():
    """measure(work, rounds) gives the least seconds, and the first round's peak MB above what was in use."""

    def run(work, rounds=1):
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before, times, peak = _status("VmRSS:"), [], None
        for _ in range(rounds):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
            peak = peak or _status("VmHWM:") - before
        return min(times), peak

    return run


@pytest.fixture
def timed(measure):
    """timed(call, rounds) gives the result, the least seconds and the peak MB."""
    vc.fit(*workloads.make("dairy", 0.001), method="reml")  # loads SciPy

    def run(call, rounds=1):
        results = [None]

        def work():
            results[0] = None
            results[0] = call()

        seconds, peak = measure(work, rounds)
        return results[0], seconds, peak

    return run


@pytest.fixture
def paired(timed):
    """paired(call, baseline, most) gives the least seconds of each, where `most` is the goal for their ratio.

    They take turns, to share any noise. Noise only adds time, so while the goal is missed narrowly they take
    further turns, and a miss is one that the quietest of those still shows.
    """

    def run(call, baseline, most, rounds=3):
        least = np.full(2, np.inf)
        for done in range(1, MOST_ROUNDS * rounds + 1):
            least = np.minimum(least, [timed(each)[1] for each in (call, baseline)])
            if done >= rounds and not most < least[0] / least[1] < NOISE * most:
                break
        return least

    return run


@pytest.fixture
def known_miss():
    """For a goal that has resisted: an expected failure, which fails if it gets worse by `NOISE`."""

    def check(ratio, goal, reached, reason):
        assert ratio <= NOISE * reached
        if ratio > goal:
            pytest.xfail(reason)

    return check


@pytest.fixture
def record():
    """Adds a line to the summary."""
    return LINES.append


def pytest_terminal_summary(terminalreporter):
    if LINES:
        terminalreporter.section("side by side")
        for line in LINES:
            terminalreporter.write_line(line)
