"""Each form of formula against N x N definitions, from model matrices written out as R would give them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference_henderson3 import indicators
from reference_reml import Definition, Random, matrices_of

import vc
from vc._data.files import source

RNG = np.random.default_rng(5)
N = 96
FRAME = pd.DataFrame(
    {"g": RNG.integers(0, 9, N), "sex": RNG.choice(["f", "m"], N), "k": RNG.integers(1, 4, N)}
)
FRAME["x"], FRAME["z"] = RNG.integers(4, 40, N) / 8, RNG.normal(size=N).round(3)
FRAME["y"] = (9 + RNG.normal(size=9)[FRAME["g"]] + FRAME["x"] + RNG.normal(size=N)).round(3)
x, z, y = (FRAME[name].to_numpy() for name in "xzy")
ONE, G = np.ones(N), indicators(FRAME["g"])
(f, m), (k1, k2, k3) = indicators(FRAME["sex"]).T, indicators(FRAME["k"]).T


def poly(values, degree):
    """As in R's source: QR of the centred powers."""
    q, r = np.linalg.qr((values - values.mean())[:, None] ** np.arange(degree + 1))
    return list((q * np.sign(r.diagonal())).T[1:])


FORMS = {
    "y ~ factor(k)": (y, [ONE, k2, k3]),
    "y ~ as.factor(k) + x": (y, [ONE, k2, k3, x]),
    "y ~ 0 + sex": (y, [f, m]),
    "y ~ x + sex + C(k) - 1": (y, [x, f, m, k2, k3]),
    "y ~ 0 + x": (y, [x]),
    "y ~ -1 + sex:x": (y, [f * x, m * x]),
    "y ~ 0": (y, []),
    "log(y) ~ sqrt(x) + exp(z)": (np.log(y), [ONE, x**0.5, np.exp(z)]),
    "100 * y / x ~ x + I(x^2) + I(-z**2 + 2^-1 * (x - 1e-1) / 3)": (
        100 * y / x,
        [ONE, x, x * x, -(z**2) + (x - 0.1) / 6],
    ),
    "I(y - x) ~ log(x + 1, 2)": (y - x, [ONE, np.log2(x + 1)]),
    "y ~ poly(x, 3) + z": (y, [ONE, *poly(x, 3), z]),
    "y ~ poly(log(x), degree = 2, raw = TRUE)": (y, [ONE, np.log(x), np.log(x) ** 2]),
    "y ~ sex*x": (y, [ONE, m, x, m * x]),
    "y ~ sex:x": (y, [ONE, f * x, m * x]),
    "y ~ sex/x": (y, [ONE, m, f * x, m * x]),
    "y ~ x*z": (y, [ONE, x, z, x * z]),
    "y ~ x:z + sex:x": (y, [ONE, x * z, f * x, m * x]),
    "y ~ sex*poly(x, 2)": (y, [ONE, m, *poly(x, 2), *(m * each for each in poly(x, 2))]),
    "y ~ (sex + C(k) + x)^2 - sex:x": (y, [ONE, m, k2, k3, x, m * k2, m * k3, k2 * x, k3 * x]),
    "y ~ sex:C(k):log(x)": (y, [ONE, *(s * k * np.log(x) for k in (k1, k2, k3) for s in (f, m))]),
}

# The term and level of each of those columns, without the mean.
NAMES = {
    "y ~ factor(k)": "factor(k)[2]; factor(k)[3]",
    "y ~ as.factor(k) + x": "as.factor(k)[2]; as.factor(k)[3]; x",
    "y ~ 0 + sex": "sex[f]; sex[m]",
    "y ~ x + sex + C(k) - 1": "x; sex[f]; sex[m]; C(k)[2]; C(k)[3]",
    "y ~ 0 + x": "x",
    "y ~ -1 + sex:x": "sex:x[f]; sex:x[m]",
    "y ~ 0": "",
    "log(y) ~ sqrt(x) + exp(z)": "sqrt(x); exp(z)",
    "100 * y / x ~ x + I(x^2) + I(-z**2 + 2^-1 * (x - 1e-1) / 3)": "x; I(x^2); I(-z^2 + 2^-1 * (x - 1e-1)/3)",
    "I(y - x) ~ log(x + 1, 2)": "log(x + 1, 2)",
    "y ~ poly(x, 3) + z": "poly(x, 3)1; poly(x, 3)2; poly(x, 3)3; z",
    "y ~ poly(log(x), degree = 2, raw = TRUE)": "poly(log(x), 2, raw = TRUE)1; poly(log(x), 2, raw = TRUE)2",
    "y ~ sex*x": "sex[m]; x; sex:x[m]",
    "y ~ sex:x": "sex:x[f]; sex:x[m]",
    "y ~ sex/x": "sex[m]; sex:x[f]; sex:x[m]",
    "y ~ x*z": "x; z; x:z",
    "y ~ x:z + sex:x": "x:z; sex:x[f]; sex:x[m]",
    "y ~ sex*poly(x, 2)": "sex[m]; poly(x, 2)1; poly(x, 2)2; sex:poly(x, 2)1[m]; sex:poly(x, 2)2[m]",
    "y ~ (sex + C(k) + x)^2 - sex:x": (
        "sex[m]; C(k)[2]; C(k)[3]; x; sex:C(k)[m:2]; sex:C(k)[m:3]; C(k):x[2]; C(k):x[3]"
    ),
    "y ~ sex:C(k):log(x)": "; ".join(f"sex:C(k):log(x)[{s}:{k}]" for k in "123" for s in "fm"),
}


def projector(columns):
    basis = np.linalg.svd(columns, full_matrices=False)
    kept = basis[0][:, basis[1] > 1e-9 * basis[1].max(initial=0)]
    return kept @ kept.T


def method_3(response, fixed, random):
    """The estimates, and their covariance at them."""
    blocks = [np.reshape(fixed, (-1, N)).T, *random, np.eye(N)]
    lines = np.diff([projector(np.hstack(blocks[: stop + 1])) for stop in range(len(blocks))], axis=0)
    grams = np.array([each @ each.T for each in blocks[1:]])
    forms = np.tensordot(np.linalg.inv(np.einsum("pij,wij->pw", lines, grams)), lines, 1)
    estimates = forms @ response @ response
    products = forms @ np.tensordot(estimates.clip(0), grams, 1)
    return estimates, 2 * np.einsum("pij,qji->pq", products, products)


def assert_method_3(fit, response, fixed, random=(G,)):
    estimates, covariance = method_3(response, fixed, random)
    assert_allclose(fit.estimates, estimates, rtol=1e-9)
    assert_allclose(fit.covariance, covariance, rtol=1e-8)


def assert_reml(fit, response, fixed, names, random=(G,)):
    """The likelihood is the definition's and is level at the estimates, and the fixed effects are its own."""
    terms = [Random([each]) for each in random]
    definition = Definition(response, np.reshape(fixed, (-1, N)).T, terms)
    matrices = matrices_of(fit.estimates, terms)
    assert_allclose(fit.log_likelihood, definition.log_likelihood(matrices), rtol=1e-10)
    score = definition.score(matrices)
    assert score @ np.linalg.solve(definition.average_information(matrices), score) < 1e-10
    found = {
        term if level is None else f"{term}[{level}]": (estimate, error)
        for term, level, estimate, error in fit.effects.fixed.rows()
        if estimate or error  # which a reference level lacks
    }
    names = ["(Intercept)"] * any(column is ONE for column in fixed) + [*filter(None, names.split("; "))]
    assert sorted(found) == sorted(names)
    expected = np.transpose(definition.fixed(matrices))
    assert_allclose(np.reshape([found[name] for name in names], (-1, 2)), expected, rtol=1e-7)


@pytest.mark.parametrize("formula", FORMS)
def test_method_3(formula):
    assert_method_3(vc.fit(f"{formula} + (1|g)", FRAME), *FORMS[formula])


@pytest.mark.parametrize("formula", FORMS)
def test_reml(formula):
    assert_reml(vc.fit(f"{formula} + (1|g)", FRAME, method="reml"), *FORMS[formula], NAMES[formula])


@pytest.mark.parametrize("formula", ["log(y) ~ sqrt(x) + exp(z)", "y ~ sex*poly(x, 2)", "y ~ x:z + sex:x"])
def test_the_cutting_into_parts_changes_nothing(formula, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_ROWS", 1)
    whole, frame = f"{formula} + (1|g)", FRAME.sort_values("x")
    parts = [frame[:1], frame[1:30], frame[30:]]
    for at, part in enumerate(parts):
        part.to_csv(tmp_path / f"{at}.csv", index=False)
    cells = sum(vc.Cells.from_data(whole, part) for part in parts)
    for data in (cells, sorted(tmp_path.iterdir()), dd.from_pandas(frame, 5, sort=False)):
        fit = vc.fit(whole, data)
        assert_method_3(fit, *FORMS[formula])
        assert fit.notes == vc.fit(whole, frame).notes
        assert_reml(vc.fit(whole, data, method="reml"), *FORMS[formula], NAMES[formula])


def test_cells_keyed_on_a_covariate_serve_any_function_of_it():
    cells = vc.Cells.from_data("y ~ sex:x + z + C(k) + (1|g)", FRAME)
    for formula in ("y ~ poly(x, 3) + z", "y ~ sex*x", "y ~ 0 + x", "y ~ sex:C(k):log(x)", "y ~ factor(k)"):
        assert_method_3(vc.fit(f"{formula} + (1|g)", cells), *FORMS[formula])
    for formula, message in [("log(y) ~ x", "do not hold log"), ("y ~ sex:z", "hold 'z' as numbers")]:
        with pytest.raises(vc.VCError, match=message):
            vc.fit(f"{formula} + (1|g)", cells)


@pytest.mark.parametrize(
    ("formula", "fixed", "names"),
    [("y ~ 1", [ONE], ""), ("y ~ 1 + sex*x", [ONE, m, x, m * x], NAMES["y ~ sex*x"])],
)
def test_the_residual_alone(formula, fixed, names):
    for data in (FRAME, vc.Cells.from_data("y ~ sex:x + (1|g)", FRAME)):
        fit = vc.fit(formula, data)
        assert fit.terms == ("residual",)
        assert_method_3(fit, y, fixed, ())
        assert_reml(vc.fit(formula, data, method="reml"), y, fixed, names, ())


def test_cbind():
    fit = vc.fit_traits("cbind(log(y), y + z) ~ x + (1|g)", FRAME)
    assert fit.traits == ("log(y)", "y + z")
    assert_method_3(fit["log(y)"], np.log(y), [ONE, x])
    assert_method_3(fit["y + z"], y + z, [ONE, x])


def test_cbind_by_reml():
    fit = vc.fit_traits("cbind(log(y), y + z) ~ sex*x + (1|g)", FRAME, method="reml")
    terms = [Random([G])]
    definition = Definition(np.column_stack([np.log(y), y + z]), np.column_stack([ONE, m, x, m * x]), terms)
    matrices = matrices_of(fit.estimates, terms)
    assert_allclose(fit.log_likelihood, definition.log_likelihood(matrices), rtol=1e-10)
    assert fit.log_likelihood > definition.highest([[np.diag([0.01, 1.0])] * 2]) - 1e-6
    slope = fit.effects.fixed.filter(term="sex:x", level="m")
    assert slope["trait"].to_list() == ["log(y)", "y + z"]
    assert_allclose(slope["estimate"], definition.fixed(matrices)[0][-2:], rtol=1e-7)


def test_slopes_by_level_lose_no_digits_to_a_large_mean():
    shifted = FRAME.assign(x=x + 2.0**30)
    for formula in ("y ~ sex*x", "y ~ poly(x, 3) + z"):
        assert_method_3(vc.fit(f"{formula} + (1|g)", shifted), *FORMS[formula])


@pytest.mark.parametrize("formula", ["y ~ sex*x", "y ~ x*z", "y ~ x + I(x^2)"])
def test_reml_takes_a_covariate_as_far_from_zero_as_a_year(formula):
    far, near = (vc.fit(f"{formula} + (1|g)", FRAME.assign(x=x + at), method="reml") for at in (2024, 0))
    assert_allclose(far.estimates, near.estimates, rtol=1e-7)


def test_an_outer_term_is_put_first():
    frame = FRAME.assign(region=FRAME["g"] // 3, pen=2 * FRAME["g"] + f)
    fit = vc.fit("y ~ x + (1|pen) + (1|k) + (1|region) + (1|g)", frame)
    assert fit.terms == ("region", "g", "pen", "k", "residual")
    assert_method_3(fit, y, [ONE, x], [indicators(frame[name]) for name in fit.terms[:-1]])
    assert "'pen' is nested in 'region', so 'region' is put first." in fit.notes


@pytest.mark.parametrize(
    ("formula", "value", "what"),
    [
        ("log(x) ~ z", 0, "log\\(x\\)"),
        ("y ~ sqrt(x)", -1, "sqrt\\(x\\)"),
        ("y ~ exp(-1/x)", 0, "-1/x"),
        ("y ~ sex:exp(x)", 1000, "exp\\(x\\)"),
        ("y ~ poly(x^0.5, 2)", -4, "x\\^0.5"),
    ],
)
def test_a_value_outside_the_domain_is_an_error_with_its_place(formula, value, what, tmp_path):
    frame = FRAME.assign(x=np.where(np.arange(N) == 70, value, x))
    frame.to_csv(tmp_path / "a.csv", index=False)
    places = [(frame, "record 71"), (dd.from_pandas(frame, 9), "record 71"), (tmp_path / "a.csv", "line 72")]
    for data, place in places:
        with pytest.raises(vc.VCError, match=f"{place}, {what} has no finite value, since 'x' is {value}"):
            vc.fit(f"{formula} + (1|g)", data)


def test_a_missing_value_stays_missing_through_any_function():
    frame = pd.concat([FRAME, FRAME[:2].assign(x=np.nan)])
    fit = vc.fit("y ~ I(x^0 * z) + (1|g)", frame)
    assert_method_3(fit, y, [ONE, z])
    assert "Dropped 2 records with a missing value ('x' in 2)." in fit.notes


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: vc.fit("y ~ poly(k, 3) + (1|g)", FRAME), "more than 3 different values"),
        (lambda: vc.fit("y ~ log(sex) + (1|g)", FRAME), "'sex' must be numeric"),
        (lambda: vc.fit("y ~ I(x + log(0)) + (1|g)", FRAME), "log\\(0\\) is not a finite number"),
        (lambda: vc.fit("y ~ 0 + (1|g)", FRAME, method="henderson1"), "(?i)method 1"),
        (lambda: vc.anova("y ~ log(x)", FRAME), "no place for log"),
        (lambda: vc.fit("y ~ (1|ped(g))", FRAME, method="henderson1"), "ped\\(g\\).*reml"),
        (lambda: vc.fit("y ~ x + (1|kin(g))", FRAME, method="henderson3"), "kin\\(g\\).*reml"),
        (lambda: vc.anova("y ~ (1|ped(g))", FRAME), "reml"),
        (lambda: vc.fit_one_way("y ~ (1|ped(g))", FRAME), "reml"),
        (lambda: vc.Design.from_counts("(1|ped(a))", [2, 3]), "reml"),
        (lambda: vc.batch_covariance("(1|kin(a))", [[2, 3]], [1, 1]), "reml"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(vc.VCError, match=message):
        attempt()
