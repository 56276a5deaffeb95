import datetime
import itertools
import json
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import assert_close
from scipy.optimize import minimize

import vc

FORMULA = "y ~ (1|g)"


def quadratics(sizes, w, u):
    """Tukey's J and L as N x N matrices, solved for the two estimates; and the incidence of the groups."""
    z = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    to_means = (z / sizes).T
    deviations = np.eye(len(z)) - z @ to_means
    j = deviations @ np.diag(z @ u) @ deviations
    centred = to_means - np.dot(w, to_means) / np.sum(w)
    forms = np.array([centred.T @ np.diag(w) @ centred, j])
    expectations = [[np.trace(z.T @ form @ z), np.trace(form)] for form in forms]
    return np.tensordot(np.linalg.inv(expectations), forms, 1), z


def random_plan(rng):
    sizes = np.append(rng.integers(2, 7, 2), rng.integers(1, 7, rng.integers(0, 6)))
    w, u = rng.uniform(0.1, 3, (2, len(sizes)))
    w[2:] *= rng.random(len(sizes) - 2) < 0.7
    u[1:] *= rng.random(len(sizes) - 1) < 0.7
    return sizes, w, u


def records(rng, sizes, labels=None):
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    y = rng.integers(-20, 20, len(sizes))[group] + rng.integers(-9, 9, len(group))
    return {"g": group if labels is None else np.array(labels)[group], "y": y.astype(float)}


@pytest.mark.parametrize("seed", range(25))
def test_any_weights_match_the_definitions(seed):
    rng = np.random.default_rng(seed)
    sizes, w, u = random_plan(rng)
    q, z = quadratics(sizes, w, u)
    s, k4 = rng.uniform(0.1, 3, 2), rng.uniform(-1, 3, 2)
    qv = q @ (s[0] * z @ z.T + s[1] * np.eye(len(z)))
    normal = 2 * np.einsum("pij,qji->pq", qv, qv)
    between, within = np.einsum("pii->pi", z.T @ q @ z), np.einsum("pii->pi", q)
    plan = vc.OneWay(sizes, between=w, within=u)
    assert_close(plan.covariance(s), normal)
    expected = normal + k4[0] * between @ between.T + k4[1] * within @ within.T
    assert_close(plan.covariance(s, fourth_cumulants=k4), expected)

    data = records(rng, sizes)
    y = data["y"][np.argsort(data["g"], kind="stable")]
    fit = vc.fit_one_way(FORMULA, data, between=w, within=u)
    assert_close(fit.estimates, q @ y @ y)
    assert_close(fit.covariance, plan.covariance(fit.estimates.clip(0)))


def k_statistics(values):
    n, d = len(values), values - values.mean()
    m2, m4 = np.mean(d**2), np.mean(d**4)
    return n * m2 / (n - 1), n**2 * ((n + 1) * m4 - 3 * (n - 1) * m2**2) / ((n - 1) * (n - 2) * (n - 3))


def test_finite_populations_match_a_complete_enumeration():
    sizes, w, u = [1, 2, 2], [1.0, 3.0, 0.5], [0.0, 1.0, 4.0]
    groups, errors = np.array([0.0, 1, 2, 7]), np.array([-3.0, 0, 0.5, 1, 2, 9])
    q, z = quadratics(sizes, w, u)
    drawn = [np.array(list(itertools.permutations(x, k))) for x, k in ((groups, 3), (errors, 5))]
    y = ((drawn[0] @ z.T)[:, None] + drawn[1]).reshape(-1, 5)
    estimates = np.einsum("ni,pij,nj->pn", y, q, y)
    k2, k4 = zip(k_statistics(groups), k_statistics(errors), strict=True)
    assert_close(estimates.mean(axis=1), k2)
    plan = vc.OneWay(sizes, between=w, within=u)
    assert_close(plan.covariance(k2, fourth_cumulants=k4, population_sizes=[4, 6]), np.cov(estimates, ddof=0))


def test_the_defaults_are_method_1():
    sizes = [1, 1, 2, 5, 9, 30]
    data = records(np.random.default_rng(0), sizes)
    ours, general = vc.fit_one_way(FORMULA, data), vc.fit(FORMULA, data)
    assert ours.terms == general.terms == ("g", "residual")
    assert_close(ours.estimates, general.estimates)
    assert_close(ours.intervals(), general.intervals())
    assert_close(ours.ratio({"g": 4}), general.ratio({"g": 4}))
    assert_close(ours.unbiased_covariance, general.unbiased_covariance)
    options = {"fourth_cumulants": {"g": 2, "residual": -1}, "population_sizes": [9, 60]}
    assert_close(ours.design.covariance([2, 3], **options), general.design.covariance([2, 3], **options))


def test_mean_squares_leave_out_groups_of_one():
    data = {"g": list("abbccc"), "y": [5.0, 1, 3, 0, 3, 6]}
    fit = vc.fit_one_way(FORMULA, data, between="equal", within="mean_squares")
    within = (2 + 9) / 2
    assert_close(fit.estimates, [np.var([5, 2, 3], ddof=1) - within * (1 + 1 / 2 + 1 / 3) / 3, within])


def test_one_overwhelming_weight_costs_no_digits():
    sizes, w = [10**9, 3, 2, 1], [10**15, 2, 1, 1]
    m = [[Fraction(x * (i == j)) - Fraction(x * y, sum(w)) for j, y in enumerate(w)] for i, x in enumerate(w)]
    scale = sum(m[i][i] for i in range(4)) ** 2
    pairs = list(itertools.product(range(4), repeat=2))
    k = vc.OneWay(sizes, between=w).coefficients
    assert k["beta1"] == pytest.approx(2 * sum(m[i][j] ** 2 for i, j in pairs) / scale, rel=1e-13)
    assert k["gamma1"] == pytest.approx(4 * sum(m[i][j] ** 2 / sizes[j] for i, j in pairs) / scale, rel=1e-13)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_scale_of_the_weights_is_immaterial(scale):
    w = np.array([1.0, 2, 5])
    plain, scaled = (vc.OneWay([2, 3, 7], between=x, within=x).coefficients for x in (w, w * scale))
    assert scaled == pytest.approx(plain, rel=1e-13)


def test_a_million_groups():
    groups = 10**6
    k = vc.OneWay(np.full(groups, 4), between="equal").coefficients
    assert k["beta1"] == pytest.approx(2 / (groups - 1), rel=1e-10)
    assert k["epsilon1"] == pytest.approx(2 / 16 * (1 / (groups - 1) + 1 / (3 * groups)), rel=1e-10)


def test_empty_groups_are_unused():
    with_gap = vc.OneWay([2, 0, 3, 4], between=[1, 9, 2, 3])
    assert with_gap.coefficients == vc.OneWay([2, 3, 4], between=[1, 2, 3]).coefficients
    assert with_gap.optimal_weights([1, 1])[1] == 0


def test_terms_have_their_other_names():
    plan = vc.OneWay([2, 3, 4])
    assert plan.terms == ("between", "within")
    expected = plan.covariance([2, 5], fourth_cumulants=[0, 1], population_sizes=[np.inf, 20])
    for last in ("within", "residual"):
        named = plan.covariance(
            {last: 5, "between": 2}, fourth_cumulants={last: 1}, population_sizes={last: 20}
        )
        assert np.array_equal(named, expected)
    with pytest.raises(vc.VCError, match="twice"):
        plan.covariance({"between": 1, "within": 1, "residual": 2})
    design = vc.fit_one_way("y ~ (1|within)", {"within": list("aabbbcccc"), "y": range(9)}).design
    assert_close(design.covariance({"within": 2, "residual": 5}), plan.covariance([2, 5]))


@pytest.mark.parametrize("within", ["sums", "mean_squares"])
def test_a_large_mean_changes_nothing(within):
    data = records(np.random.default_rng(1), [1, 2, 3, 8, 40])
    plain = vc.fit_one_way(FORMULA, data, between="equal", within=within)
    moved = vc.fit_one_way(FORMULA, data | {"y": data["y"] + 1e14}, between="equal", within=within)
    assert_close(moved.estimates, plain.estimates, 1e-12)


def test_a_large_between_component_leaves_the_within_estimate():
    data = records(np.random.default_rng(1), [2, 3, 8, 40])
    plain = vc.fit_one_way(FORMULA, data, within="mean_squares")
    apart = vc.fit_one_way(FORMULA, data | {"y": data["y"] + 1e8 * data["g"]}, within="mean_squares")
    assert apart.estimates[1] == pytest.approx(plain.estimates[1], rel=1e-9)


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow", "dask", "csv", "files"])
@pytest.mark.parametrize("within", ["sums", "mean_squares"])
def test_every_kind_of_data(kind, within, tmp_path, monkeypatch):
    labels = list("ebdac")
    data = records(np.random.default_rng(2), [1, 4, 9, 14, 30], labels)
    data["y"][:8] = np.nan
    weights = dict(zip(labels, [1, 2, 0, 4, 5], strict=True))
    expected = vc.fit_one_way(FORMULA, data, between=[4, 2, 5, 0, 1], within=within)
    frame = pl.DataFrame(data).fill_nan(None)
    if kind == "dask":
        import dask.dataframe as dd

        given = dd.from_pandas(pd.DataFrame(data), npartitions=9)
    elif kind in ("csv", "files"):
        monkeypatch.setattr("vc._data.files.source.CHUNK_ROWS", 1)
        parts = list(frame.iter_slices(20 if kind == "files" else 100))
        given = [tmp_path / f"{k}.csv" for k in range(len(parts))]
        for part, path in zip(parts, given, strict=True):
            part.write_csv(path)
    else:
        given = {"pandas": pd.DataFrame(data), "polars": frame, "arrow": frame.to_arrow()}[kind]
    fit = vc.fit_one_way(FORMULA, given, between=weights, within=within)
    assert_close(fit.estimates, expected.estimates)
    assert (fit.n_obs, fit.n_dropped) == (50, 8)


def test_cells_allow_only_pooled_sums():
    data = records(np.random.default_rng(3), [2, 4, 9])
    cells = vc.Cells.from_data("y ~ (1|g) + (1|h)", data | {"h": np.arange(15) % 2})
    expected = vc.fit_one_way(FORMULA, data, between="equal").estimates
    assert_close(vc.fit_one_way(FORMULA, cells, between="equal").estimates, expected)
    for within in ("mean_squares", [1, 2, 3]):
        with pytest.raises(vc.VCError, match=r"Cells pool.*give the records"):
            vc.fit_one_way(FORMULA, cells, within=within)


DAYS = [datetime.date(2020, 1, day) for day in (1, 2, 3)]


@pytest.mark.parametrize(
    ("labels", "keys"),
    [
        ([-5, 7, 10**12], [-5, 7, 10**12]),
        (["1", "2", "10"], [1, 2, 10]),
        (np.array(DAYS, "M8[ns]"), DAYS),
        (np.array(DAYS, "M8[D]"), list(pd.to_datetime(DAYS))),
        (DAYS, list(np.array(DAYS, "M8[s]"))),
    ],
)
def test_weights_by_label(labels, keys):
    sizes, w = [2, 4, 9], [3.0, 1, 2]
    expected = vc.fit_one_way(FORMULA, records(np.random.default_rng(4), sizes), between=w, within=w)
    data, named = (
        records(np.random.default_rng(4), sizes, labels),
        dict(zip(keys[::-1], w[::-1], strict=True)),
    )
    for given in (named, pd.Series(named)):
        assert_close(vc.fit_one_way(FORMULA, data, between=given, within=given).estimates, expected.estimates)


def test_groups_may_be_combinations():
    data = records(np.random.default_rng(5), [2, 3, 4, 9])
    data |= {"a": data["g"] // 2, "b": data["g"] % 2}
    named = {(1, 1): 4, (0, 0): 1, (1, 0): 3, (0, 1): 2}
    expected = vc.fit_one_way(FORMULA, data, between=[1, 2, 3, 4], within=[1, 2, 3, 4]).estimates
    assert_close(vc.fit_one_way("y ~ (1|a:b)", data, between=named, within=[1, 2, 3, 4]).estimates, expected)


def test_labelled_sizes_meet_labelled_weights():
    plan = vc.OneWay(pd.Series({"x": 2, "y": 3, "z": 7}), between={"z": 5, "x": 1, "y": 2})
    assert plan.coefficients == vc.OneWay([2, 3, 7], between=[1, 2, 5]).coefficients
    assert list(plan.optimal_weights([1, 1])) == ["x", "y", "z"]


def least_by_search(sizes, s, within, rng, starts):
    """A general optimiser on the N x N definition, with a free weight for every group."""
    z = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    v = s[0] * z @ z.T + s[1] * np.eye(len(z))

    def variance(logs):
        qv = quadratics(sizes, np.exp(logs), within)[0][0] @ v
        return np.log(2 * np.sum(qv * qv.T))

    bounds = [(-9, 9)] * len(sizes)
    ends = (minimize(variance, rng.normal(size=len(sizes)), bounds=bounds, tol=1e-12) for _ in range(starts))
    return np.exp(min(end.fun for end in ends))


@pytest.mark.parametrize("between", [0, 0.1, 0.5, 10])
@pytest.mark.parametrize(
    "sizes", [[10, 10, 6, 6, 2, 2], [20, 1, 1], [2, 1, 1, 1, 1], [9, 9, 1, 1], [12, 5, 3, 2, 1]]
)
def test_optimal_weights_match_a_general_optimiser(sizes, between):
    rng = np.random.default_rng(0)
    within, s = rng.uniform(0.1, 1, len(sizes)), [between, 1.0]
    weights = vc.OneWay(sizes, within=within).optimal_weights(s)
    assert weights.sum() == pytest.approx(1)
    ours = vc.OneWay(sizes, between=weights, within=within).covariance(s)[0, 0]
    found = least_by_search(sizes, s, within, rng, 2)
    assert ours <= found * (1 + 1e-9)
    assert ours == pytest.approx(found, rel=1e-4)


def test_optimal_weights_at_the_extremes():
    assert_close(vc.OneWay([5, 5, 5]).optimal_weights([1, 1]), np.full(3, 1 / 3))
    assert_close(vc.OneWay([2, 5, 50]).optimal_weights([1, 0]), np.full(3, 1 / 3))
    sizes = np.random.default_rng(0).geometric(0.02, 100_000)
    weights = vc.OneWay(sizes).optimal_weights([1, 15])
    least = vc.OneWay(sizes, between=weights).covariance([1, 15])[0, 0]
    for rival in ("size", "equal", 1 / (1 + 15 / sizes), 1 / (1 + 15 / sizes) ** 2):
        assert least < vc.OneWay(sizes, between=rival).covariance([1, 15])[0, 0]


def test_a_fit_takes_its_designs_optimal_weights():
    data = records(np.random.default_rng(6), [30, 2, 3], ["1", "2", "10"])
    first = vc.fit_one_way(FORMULA, data)
    best = vc.fit_one_way(FORMULA, data, between=first.design.optimal_weights({"g": 1, "residual": 2}))
    assert best.design.covariance([1, 2])[0, 0] < first.design.covariance([1, 2])[0, 0]


def test_results_print_and_pickle():
    fit = vc.fit_one_way(FORMULA, records(np.random.default_rng(7), [3, 3, 3]), between="equal")
    again = pickle.loads(pickle.dumps(fit))
    assert json.dumps(again.to_dict()) == json.dumps(fit.to_dict())
    assert "between: equal, within: sums" in str(again)
    assert again.design.to_dict()["coefficients"] == fit.design.coefficients
    assert ["delta1", "0"] in [line.split() for line in str(fit.design).splitlines()]


def test_a_constant_response_gives_zeros():
    data = {"g": list("aabbb"), "y": [0.1] * 5}
    assert not vc.fit_one_way(FORMULA, data, between="equal", within="mean_squares").estimates.any()


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ([], {}, "no groups"),
        ([5, 0], {}, "only one group"),
        ([1, 1, 1], {}, "one record"),
        ([2, -1], {}, "negative"),
        ([2, 2.5], {}, "fractional"),
        ([[2, 3], [4, 5]], {}, "flat"),
        ([2, 3], {"between": "equals"}, "'size', 'equal'"),
        ([2, 3], {"within": "size"}, "'sums', 'mean_squares'"),
        ([2, 3], {"between": None}, "one weight for each"),
        ([2, 3], {"between": [1, 2, 3]}, "2 groups"),
        ([2, 3], {"between": [1, -2]}, "none negative"),
        ([2, 3], {"within": [1, np.nan]}, "finite"),
        ([2, 3], {"between": ["1", "2"]}, "must be numbers"),
        ([2, 3], {"between": [1, 0]}, "two groups"),
        ([2, 3], {"between": [0, 0]}, "two groups"),
        ([1, 3], {"within": [1, 0]}, "within weight"),
        ({"a": 2, "b": 3}, {"between": {"a": 1}}, "no weight for 'b'"),
    ],
)
def test_bad_plans(sizes, options, message):
    with pytest.raises(vc.VCError, match=message):
        vc.OneWay(sizes, **options)


@pytest.mark.parametrize("components", [[-1, 1], [0, 0]])
def test_optimal_weights_need_variances(components):
    with pytest.raises(vc.VCError, match="variances"):
        vc.OneWay([2, 3, 4]).optimal_weights(components)


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("y ~ (1|g) + (1|h)", {}, {}, "one random term"),
        ("y ~ h + (1|g)", {}, {}, "one random term"),
        ("y + h ~ (1|g)", {}, {}, "one response"),
        (FORMULA, {"g": ["1", "1", "2", "10"]}, {"between": [1, 2, 3]}, "mapping by label"),
        (FORMULA, {"y": [np.nan] * 4}, {"within": "mean_squares"}, "no usable records"),
        (FORMULA, {"y": [1e200, 0, 1, 2]}, {"within": "mean_squares"}, "too large"),
        (FORMULA, {"g": [1, 1, 1, 1]}, {}, "only one group of 'g'"),
    ],
)
def test_bad_fits(formula, change, options, message):
    data = {"g": [0, 0, 1, 1], "h": [0, 1, 0, 1], "y": [1.0, 2, 4, 8]} | change
    with pytest.raises(vc.VCError, match=message):
        vc.fit_one_way(formula, data, **options)
