"""The whole of vc.fit, from columns in memory to the exact covariance, beside the baselines. Linux only."""

import functools

import baselines
import numpy as np
import polars as pl
import pytest
import workloads

import vc

# workload, scale, baseline, and the least ratio of the baseline's time to vc's
GOALS = [
    ("dairy", 1, "searle_fit", 25),
    ("ratings", 1, "searle_fit", 30),
    ("dense", 1, "searle_fit", 30),
    ("nested", 1, "group-by", 1),
    ("hubs", 1, "group-by", 1 / 5),
    ("trials", 0.05, "sparse_fit", 30),
    ("trials", 1, "group-by", 1 / 6),
]

make = functools.lru_cache(maxsize=1)(workloads.make)
pytestmark = pytest.mark.benchmark(group="method 1")


def baseline(kind, data, terms):
    if kind == "searle_fit":
        return lambda: baselines.searle_fit(data["a"], data["b"], data["y"])
    if kind == "sparse_fit":
        return lambda: baselines.sparse_fit(data, terms[:-1], data["y"])
    frame = pl.DataFrame(data)
    return lambda: frame.group_by(frame.columns[:-1]).agg(pl.len(), pl.col("y").sum())


@pytest.mark.parametrize(("name", "scale", "kind", "goal"), GOALS)
def test_workload(benchmark, measure, record, name, scale, kind, goal):
    formula, data = make(name, scale)
    peak = measure(lambda: vc.fit(formula, data))[1]
    fit = benchmark.pedantic(vc.fit, (formula, data), rounds=7)
    seconds, answers, other = benchmark.stats["min"], [], baseline(kind, data, fit.terms)
    theirs, their_peak = measure(lambda: answers.append(other()), 7 if kind == "group-by" else 2)
    record(
        f"{name:8} x{scale:<5} vc {seconds:6.3f} s (median {benchmark.stats['median']:.3f}) {peak:5.0f} MB   "
        f"{kind:10} {theirs:7.3f} s {their_peak:5.0f} MB   ratio {theirs / seconds:.3g}"
    )
    if kind != "group-by":
        np.testing.assert_allclose(fit.estimates, answers[0][0], rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(fit.std_errors, np.sqrt(answers[0][1].diagonal()), rtol=1e-6)
    assert theirs / seconds >= goal
    assert name != "dairy" or peak <= 500


@pytest.mark.parametrize("name", workloads.NAMES)
def test_approximation(measure, record, monkeypatch, name):
    """exact=False as users get it, and with the randomised trace forced on every sum that is not linear."""
    formula, data = make(name, 1)
    exact, line = vc.fit(formula, data), f"{name:8} exact=False"
    for path in ("", "random"):
        monkeypatch.setenv("VC_KERNEL", path)
        fits = []
        seconds = measure(lambda fits=fits: fits.append(vc.fit(formula, data, exact=False)))[0]
        error = np.abs(fits[0].std_errors / exact.std_errors - 1).max()
        line += f"   {path or 'chosen'}: {seconds:6.2f} s, error {100 * error:.2g}%"
        assert path or error < 1e-3
    record(line)


def test_approximation_where_it_pays(measure, record):
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 30_000, (2, 30_000_000), dtype=np.int32)
    data = {"a": a, "b": b, "y": rng.normal(size=len(a)) + np.sin(a) + np.cos(b)}
    fits = []
    times = [measure(lambda e=e: fits.append(vc.fit("y ~ (1|a*b)", data, exact=e)))[0] for e in (True, False)]
    error = np.abs(fits[1].std_errors / fits[0].std_errors - 1).max()
    record(f"30,000^2: exact {times[0]:.1f} s, not {times[1]:.1f} s, error {error:.1e}")
    assert error < 1e-3 and times[1] < times[0] / 2


def test_twenty_traits(measure, record):
    formula, data = make("dairy", 1)
    rng = np.random.default_rng(1)
    traits = {f"y{k}": data["y"] + rng.standard_normal(len(data["y"])) for k in range(20)}
    many = " + ".join(traits) + formula.removeprefix("y")
    one = measure(lambda: vc.fit(formula, data), 5)[0]
    twenty = measure(lambda: vc.fit_traits(many, data | traits).std_errors, 5)[0]
    record(f"dairy, 20 traits: {twenty:.2f} s, {twenty / one:.1f} times one")
    assert twenty <= 5 * one


def test_a_hundred_million_records(measure, record):
    """The sizes alternate, so that both meet the machine's quiet and busy spells."""
    fits = [functools.partial(vc.fit, *workloads.make("dairy", scale)) for scale in (1, 10)]
    runs = np.array([[measure(fits[0], 3), measure(fits[1], 2)] for _ in range(5)])
    seconds, peaks = runs[..., 0].min(axis=0), (runs[:, 0, 1].min(), runs[:, 1, 1].max())
    time, memory = seconds[1] / seconds[0], peaks[1] / peaks[0]
    rounds = ", ".join(f"{large / small:.1f}" for small, large in runs[..., 0])
    record(f"dairy x10: {seconds[1]:.1f} s beside {seconds[0]:.2f} s ({time:.1f}-fold; by round {rounds})")
    record(f"dairy x10: {peaks[1]:.0f} MB beside {peaks[0]:.0f} MB ({memory:.1f}-fold)")
    assert max(time, memory) <= 15


def test_two_hundred_records(benchmark, record):
    rng = np.random.default_rng(0)
    data = {"a": rng.integers(0, 12, 200), "b": rng.integers(0, 8, 200), "y": rng.normal(size=200)}
    benchmark(vc.fit, workloads.TWO_WAY, data)
    record(f"200 records: median {1e3 * benchmark.stats['median']:.2f} ms")
    assert benchmark.stats["median"] < 1e-3


def test_fourth_cumulants(measure, record):
    design = vc.fit(*make("dairy", 1)).design
    sizes, found = {"a": 30_000, "b": 400_000}, []
    seconds = measure(
        lambda: found.append(design.covariance([1] * 4, fourth_cumulants=[1] * 4, population_sizes=sizes))
    )
    record(f"dairy, fourth cumulants and finite populations: {seconds[0]:.2f} s, {seconds[1]:.0f} MB")
    assert (found[0].diagonal() > 0).all()
