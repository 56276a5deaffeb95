"""Likelihoods that are flat, that are highest on a curved bound, or that have no maximum."""

import numpy as np
import pytest
from reference_pedigree import as_table, random_parents, tabular
from reference_reml import Definition, Random, incidence, placed
from reml_cases import Case, Model, crossed

import vc


def two_raters(rng, n):
    a = rng.permutation(n) % 2
    return Model("(1|a)", {"a": a}, np.ones((n, 1)), [Random([incidence(a)])])


def two_ways(rng, n, rows=12, columns=9):
    a, b = rng.permutation(n) % rows, rng.permutation(n) % columns
    terms = [Random([incidence(a)]), Random([incidence(b)])]
    return Model("(1|a) + (1|b)", {"a": a, "b": b}, np.ones((n, 1)), terms)


def few_levels(rng, n):
    return two_ways(rng, n, 2, 3)


def few_dams(rng, n):
    parents = random_parents(rng, 10, window=6, founders=3)
    calf, dam = rng.integers(0, 10, n), rng.integers(0, 3, 10)
    columns, term = {"calf": calf + 1, "dam": dam[calf] + 1}, [placed(calf, 10), placed(dam[calf], 10)]
    return Model(
        "(1|ped(calf, dam))",
        columns,
        np.ones((n, 1)),
        [Random(term, tabular(parents))],
        {"pedigree": as_table(parents)},
    )


@pytest.mark.parametrize("spread", [0.3, 3])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [two_raters, few_levels])
def test_several_traits_on_few_levels_reach_the_maximum(kind, seed, spread):
    case = Case(kind, seed, n=40, traits=2, spread=spread)
    fit = case.fit()
    nearby = [m + 1e-3 * np.diag(m.diagonal() + 1e-3) for m in case.matrices(fit.estimates)]
    assert fit.converged
    assert fit.log_likelihood > case.definition.highest([nearby]) - 1e-5


def test_a_search_along_a_correlation_of_one_reaches_the_maximum():
    case = Case(few_dams, 1215, n=60, spread=1.5)
    fit = case.fit()
    assert fit.converged
    assert fit.log_likelihood > case.definition.highest([case.truth]) - 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_two_traits_that_never_meet_beside_one_that_meets_both(seed):
    case = Case(two_ways, seed, n=120, traits=3, missing=0)
    y = case.y.copy()
    y[::2, 1] = y[1::2, 2] = np.nan
    fit = vc.fit_traits(case.formula, case.data | {"y1": y[:, 1], "y2": y[:, 2]}, method="reml")
    assert fit.converged
    assert np.argwhere(np.isnan(fit.estimates)).tolist() == [[2, 1, 2], [2, 2, 1]]
    assert fit.log_likelihood > Definition(y, case.model.x, case.model.terms).highest([case.truth]) - 1e-5


def weights_and_gain(missing):
    case = Case(crossed, 0, traits=2, missing=missing)
    data = case.data | {"gain": case.data["y1"] - case.data["y0"], "pounds": 2.2 * case.data["y0"] + 1}
    return data | {"x": np.sin(np.arange(70)), "adjusted": data["y0"] - 3 * np.sin(np.arange(70))}


@pytest.mark.parametrize(
    ("formula", "missing", "named"),
    [
        ("y0 + y1 + gain ~ (1|a)", 0, "'y0', 'y1' and 'gain'"),
        ("y0 + y1 + gain ~ x + (1|a)", 0.3, "'y0', 'y1' and 'gain'"),
        ("y0 + y1 + pounds ~ (1|a)", 0.3, "'y0' and 'pounds'"),
        ("y0 + adjusted ~ x + (1|a)", 0, "'y0' and 'adjusted'"),
    ],
)
def test_a_trait_that_follows_from_others_is_named(formula, missing, named):
    with pytest.raises(vc.VCError, match=f"One of {named} follows exactly"):
        vc.fit_traits(formula, weights_and_gain(missing), method="reml")


def test_traits_that_agree_only_where_a_third_is_recorded_are_fitted():
    rng = np.random.default_rng(0)
    a, (first, second, third) = np.arange(200) % 20, rng.normal(size=(3, 200))
    second[:60], third[60:] = first[:60], np.nan
    data = {"a": a, "first": first, "second": second, "third": third}
    assert vc.fit_traits("first + second + third ~ (1|a)", data, method="reml").converged


@pytest.mark.parametrize(
    "formula", ["y ~ (1|a)", "y ~ (1|a) + (1|b)", "both ~ (1|a) + (1|b)", "y + z ~ (1|a)"]
)
def test_terms_that_fit_the_records_exactly_are_refused(formula):
    rng = np.random.default_rng(1)
    a, b, effects = rng.integers(0, 12, 150), rng.integers(0, 9, 150), rng.normal(size=(2, 12))
    data = {
        "a": a,
        "b": b,
        "y": effects[0, a],
        "both": effects[0, a] + effects[1, b],
        "z": rng.normal(size=150),
    }
    with pytest.raises(vc.VCError, match=r"exactly, so the likelihood has no maximum.*entered twice"):
        (vc.fit_traits if "z" in formula else vc.fit)(formula, data, method="reml")
