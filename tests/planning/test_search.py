import dataclasses
import inspect
import itertools
import json
import math
import pickle
import re
import warnings

import numpy as np
import pytest

import vc
from vc._planning.search import forecast as _forecast
from vc._planning.search import strategy as _strategy

# For each model: the shape, and for each margin the axes that it is summed over.
SMALL = [
    ("(1|a)", (5,), {"a": ()}),
    ("(1|a/b)", (3, 2), {"a": (1,), "b": ()}),
    ("(1|b/a)", (3, 2), {"b": (0,), "a": ()}),
    ("(1|a+b)", (2, 4), {"a": (1,), "b": (0,), "cell": ()}),
    ("(1|a*b)", (3, 2), {"a": (1,), "b": (0,), "a:b": ()}),
    ("(1|a*b)", (3, 3), {"a": (1,), "b": (0,), "cell": ()}),
    ("(1|a/b/c)", (2, 2, 2), {"a": (1, 2), "b": (2,), "c": ()}),
]
CROSSED = ("(1|a*b)", [1, 0.5, 0.25, 1])


@pytest.fixture
def no_enumeration(monkeypatch):
    monkeypatch.setattr(_strategy, "_ENUMERATION_STEPS", 0)


@pytest.fixture
def brief(monkeypatch, no_enumeration):
    monkeypatch.setattr(_strategy, "_RUN", 3e6)
    monkeypatch.setattr(_strategy, "_POLISH", 3e7)


def random_case(seed):
    rng = np.random.default_rng(seed)
    model, shape, margins = SMALL[seed % len(SMALL)]
    terms = vc.Design.from_counts(model, np.full(shape, 2)).terms
    finest = list(margins)[-1]

    def by_level(name, choices):
        levels = np.zeros(shape).sum(axis=margins.get(name, ())).shape
        return rng.choice(choices, levels if rng.random() < 0.4 else None)

    options = {"shape": shape, "costs": {}, "limits": {finest: (None, 2 if math.prod(shape) > 8 else 3)}}
    for name in [*margins, "record"]:
        if rng.random() < 0.35:
            options["costs"][name] = by_level(name, [0.3, 1, 1, 2])
    for name in margins:
        if rng.random() < 0.3:
            most = options["limits"][name][1] if name == finest else by_level(name, [3, 4, 6])
            options["limits"][name] = (by_level(name, [0, 2, 2]), most)
    options["required"] = [name for name in margins if rng.random() < 0.12]
    options["forbidden"] = rng.random(shape) < rng.choice([0, 0.15])
    options["taken"] = (
        (rng.random(shape) < rng.choice([0, 0.25])) * ~options["forbidden"] * rng.integers(1, 3, shape)
    )
    options["budget"] = rng.integers(6, 14) + 4 * len(options["costs"])
    options["minimize"] = [*terms, "trace", "determinant", {terms[0]: 4}][rng.integers(len(terms) + 3)]
    return model, rng.uniform(0.05, 2, (rng.integers(1, 4), len(terms))), options, margins, terms


def brute_force(model, guesses, options, margins, terms):
    """Every table within the limits that can estimate the model, with its objective and cost."""
    shape, most = options["shape"], options["limits"][list(margins)[-1]][1]
    tables = np.indices([most + 1] * math.prod(shape)).reshape(math.prod(shape), -1).T.reshape(-1, *shape)

    def total(values):
        return values.reshape(len(tables), -1).sum(axis=1)

    cost = total(tables * options["costs"].get("record", 1.0))
    faults = total(tables < options["taken"]) + total((tables > 0) & options["forbidden"])
    for name, axes in margins.items():
        held = tables.sum(axis=tuple(axis + 1 for axis in axes))
        cost = cost + total((held > 0) * options["costs"].get(name, 0))
        least, limit = options["limits"].get(name, (0, np.inf))
        faults += total((held > 0) & (held < (0 if least is None else least)) | (held > limit))
        if name in options["required"]:
            faults += total((held == 0) & ~options["forbidden"].all(axis=axes))
    keep = (faults == 0) & (cost <= options["budget"] + 1e-9)
    tables, cost = tables[keep], cost[keep]
    covariance = vc.batch_covariance(model, tables, guesses)
    keep = np.isfinite(covariance[:, 0, 0, 0])
    covariance, minimize = covariance[keep], options["minimize"]
    if minimize == "trace":
        objective = np.trace(covariance, axis1=2, axis2=3)
    elif minimize == "determinant":
        objective = np.linalg.det(covariance)
    elif isinstance(minimize, str):
        objective = covariance[:, :, terms.index(minimize), terms.index(minimize)]
    else:
        whole = guesses.sum(axis=1, keepdims=True)
        gradient = 4 * (np.eye(len(terms))[0] * whole - guesses[:, :1]) / whole**2
        objective = np.einsum("gp,kgpq,gq->kg", gradient, covariance, gradient)
    return tables[keep], objective.max(axis=1), cost[keep]


def check_against_brute_force(seed, proven):
    model, guesses, options, margins, terms = case = random_case(seed)
    tables, objective, cost = brute_force(*case)
    if not len(tables):
        with pytest.raises(vc.VCError):
            vc.search(model, guesses, **options)
        return

    def checked(plan):
        (k,) = np.flatnonzero((tables == plan.counts).reshape(len(tables), -1).all(axis=1))
        assert (plan.objective, plan.cost) == pytest.approx((objective[k], cost[k]), rel=1e-9)
        return plan

    best = checked(vc.search(model, guesses, seed=seed, **options))
    assert best.proven == proven
    assert best.objective == pytest.approx(objective.min(), rel=1e-9)

    def even(values):
        values = values.reshape(len(tables), -1)
        return ((values == 0) | (values == values.max(axis=1, keepdims=True))).all(axis=1)

    balanced = np.all(
        [even(tables.sum(axis=tuple(k + 1 for k in axes))) for axes in margins.values()], axis=0
    )
    if "/" not in model and len(margins) > 1:
        used = tables.any(axis=1).sum(axis=1) * tables.any(axis=2).sum(axis=1)
        balanced &= (tables > 0).sum(axis=(1, 2)) == used
    if balanced.any():
        assert checked(best.balanced).objective == pytest.approx(objective[balanced].min(), rel=1e-9)
    else:
        assert best.balanced is None

    wanted = np.median(np.unique(objective)[:40]) * (1 + 1e-7)
    root = 2 * len(terms) if options["minimize"] == "determinant" else 2
    cheapest = checked(vc.search(model, guesses, seed=seed, std_error=wanted ** (1 / root), **options))
    assert cheapest.proven == proven
    assert cheapest.objective <= wanted
    assert cheapest.cost == pytest.approx(cost[objective <= wanted].min())


@pytest.mark.parametrize("seed", [*range(140), 241, 262, 304, 360, 444, 712])
def test_enumeration_agrees_with_brute_force(seed):
    check_against_brute_force(seed, proven=True)


@pytest.mark.parametrize("seed", range(154, 175))
def test_exchange_search_agrees_with_brute_force(seed, no_enumeration):
    check_against_brute_force(seed, proven=False)


@pytest.mark.parametrize(
    ("model", "components", "options"),
    [
        (*CROSSED, {"shape": (4, 4), "budget": 13, "minimize": "a"}),
        (*CROSSED, {"shape": (4, 5), "budget": 20, "costs": {"b": 2}}),
        ("(1|a+b)", [8, 8, 1], {"shape": (5, 5), "budget": 11}),
        ("(1|a/b)", [1, 2, 1], {"shape": (8, 3), "budget": 19, "minimize": "determinant"}),
        ("(1|a)", [0.3, 1], {"shape": 30, "budget": 31, "minimize": {"a": 1}}),
    ],
)
def test_exchange_search_finds_the_enumerated_optimum(model, components, options, request):
    enumerated = vc.search(model, components, **options)
    request.getfixturevalue("no_enumeration")
    exchanged = vc.search(model, components, **options)
    assert (enumerated.proven, exchanged.proven) == (True, False)
    assert exchanged.objective == pytest.approx(enumerated.objective, rel=1e-10)


def test_a_model_of_the_general_kernel():
    options = {"shape": (2, 2, 2), "budget": 6, "limits": {"cell": (0, 1)}}
    tables = np.array([t for t in itertools.product((0, 1), repeat=8) if sum(t) <= 6]).reshape(-1, 2, 2, 2)
    traces = np.trace(vc.batch_covariance("(1|a+b+c)", tables, [1, 2, 3, 1]), axis1=1, axis2=2)
    best = vc.search("(1|a+b+c)", [1, 2, 3, 1], **options)
    assert best.proven
    assert best.objective == pytest.approx(np.nanmin(traces))


def test_robertsons_family_size(brief):
    best = vc.search(
        "(1|sire)", {"sire": 0.05, "residual": 0.95}, shape=500, budget=1000, minimize={"sire": 4}
    )
    assert best.counts[best.counts > 0].tolist() == [20] * 50
    # Fisher's variance of an intraclass correlation, with the degrees of freedom that the design has.
    variance = 2 * 999 * 0.95**2 * (1 + 19 * 0.05) ** 2 / (20**2 * 950 * 49)
    assert best.std_error == pytest.approx(4 * math.sqrt(variance), rel=1e-9)


def test_a_ratio_with_its_own_denominator():
    best = vc.search(*CROSSED, shape=(3, 3), budget=10, minimize={"a": 1}, over={"a": 1, "residual": 1})
    gradient = np.array([0.25, 0, 0, -0.25])
    assert best.objective == pytest.approx(gradient @ best.covariance @ gradient)


def classical_tables(side, budget):
    for blocks, height, width in itertools.product(range(1, side + 1), repeat=3):
        cells = blocks * height * width
        if blocks * max(height, width) <= side and cells <= budget:
            table = np.kron(np.eye(blocks, dtype=int), np.full((height, width), budget // cells))
            yield np.pad(table, [(0, side - size) for size in table.shape])


@pytest.mark.parametrize("components", [[1, 0.5, 0.25, 1], [9, 9, 0.1, 1], [0.1, 4, 2, 1]])
def test_no_worse_than_balanced_designs_and_disjoint_rectangles(components, brief):
    best = vc.search("(1|a*b)", components, shape=(30, 30), budget=300)
    rivals = vc.batch_covariance("(1|a*b)", list(classical_tables(30, 300)), components)
    assert best.counts.sum() <= 300
    assert best.objective <= np.nanmin(np.trace(rivals, axis1=1, axis2=2)) * (1 + 1e-10)


def test_no_worse_than_the_staggered_nested_design(brief):
    staggered = np.tile([[2, 1], [1, 0]], (30, 1, 1))
    best = vc.search("(1|a/b/c)", [4, 2, 1, 1], shape=(60, 2, 2), budget=120)
    assert best.objective <= np.trace(vc.batch_covariance("(1|a/b/c)", staggered, [4, 2, 1, 1]))


def test_a_seed_gives_one_design_at_any_thread_count(brief):
    costs = {"record": np.random.default_rng(0).uniform(1, 2, (9, 9))}
    plans = [vc.search(*CROSSED, shape=(9, 9), budget=70, costs=costs, seed=3, threads=k) for k in (1, 2, 5)]
    assert len({(plan.counts.tobytes(), plan.objective) for plan in plans}) == 1


def test_tight_margins_are_met(brief):
    limits = {"a": (7, 7), "b": (5, 5), "cell": (None, 2)}
    best = vc.search(
        *CROSSED, shape=(10, 14), budget=70, limits=limits, required=["a", "b"], forbidden=np.eye(10, 14)
    )
    assert best.counts.sum(axis=1).tolist() == [7] * 10
    assert best.counts.sum(axis=0).tolist() == [5] * 14
    assert (best.counts.max(), np.trace(best.counts)) == (2, 0)


def test_a_budget_is_met_exactly_despite_rounding():
    assert vc.search("(1|a)", [1, 1], shape=3, budget=1.2, costs={"record": 0.1}).counts.tolist() == [4, 4, 4]


def test_large_counts(brief):
    best = vc.search("(1|a)", [1e-4, 1], shape=10, budget=500_000, minimize="a")
    assert best.counts.tolist() == [50_000] * 10
    assert "1,000,000 records" in vc.search("(1|a)", [1, 1], shape=3, budget=1e12).notes[0]


def test_the_cheapest_design_needs_no_budget(brief):
    options = {"shape": 200, "minimize": "a", "costs": {"a": 6}}
    best = vc.search("(1|a)", [0.2, 1], std_error=0.05, **options)
    assert best.std_error <= 0.05 < vc.search("(1|a)", [0.2, 1], budget=best.cost - 1, **options).std_error
    sizes, groups = np.arange(2, 60)[:, None], np.arange(2, 201)
    variance = 2 / sizes**2 * ((1 + 0.2 * sizes) ** 2 / (groups - 1) + 1 / (groups * (sizes - 1)))
    assert best.cost <= best.balanced.cost == (groups * (sizes + 6))[variance <= 0.05**2].min()


def test_an_error_that_no_budget_reaches(brief):
    # Three levels leave the first component a standard error of 1, however many records they have.
    with pytest.raises(vc.VCError, match=r"best tried gives 1\.0"):
        vc.search("(1|a)", [1, 1], shape=3, minimize="a", std_error=0.9)
    assert vc.search("(1|a)", [1, 1], shape=3, minimize="a", std_error=1.001).balanced.cost == 3003
    dear = vc.search("(1|a)", [1, 1], shape=3, minimize="a", std_error=1.2, costs={"a": [0, 0, 1e5]})
    assert dear.counts.all()


@pytest.mark.parametrize("side", [30, 300])
def test_a_time_limit_gives_the_best_so_far(side):
    best = vc.search(*CROSSED, shape=(side, side), budget=10 * side, time_limit=1e-6)
    assert not best.proven
    assert "time limit" in best.notes[0]
    assert best.objective <= best.balanced.objective


def test_progress_is_reported_only_when_asked_for(brief, capfd):
    calls = []
    best = vc.search(*CROSSED, shape=(6, 8), budget=40, progress=lambda *call: calls.append(call))
    done, errors = zip(*calls, strict=True)
    assert len(calls) > 3
    assert list(done) == sorted(done)
    assert list(errors) == pytest.approx(sorted(errors, reverse=True))
    assert calls[-1] == (1, best.std_error)
    assert capfd.readouterr() == ("", "")


def test_a_long_search_says_so_before_it_starts():
    def stop(*_):
        raise AssertionError("The search began without a warning.")

    with warnings.catch_warnings(), pytest.raises(UserWarning, match=r"about .* minutes.*shape.*time_limit"):
        warnings.simplefilter("error")
        vc.search(
            "(1|a*b*c*d)", [1] * 16, shape=(12,) * 4, budget=5000, progress=stop, threads=1, time_limit=200
        )


def test_the_forecast_is_given_once_and_changes_nothing(brief, monkeypatch, recwarn):
    options = {"shape": (6, 8), "budget": 40}
    quiet = vc.search(*CROSSED, **options)
    vc.search(*CROSSED, shape=(300, 300), budget=30_000, time_limit=1e-3)
    assert not recwarn
    monkeypatch.setattr(_strategy, "_NEVER_SLOW", 0)
    monkeypatch.setattr(_forecast, "SLOW_SECONDS", 0)
    assert np.array_equal(vc.search(*CROSSED, **options).counts, quiet.counts)
    assert len(recwarn) == 1


def test_help_is_short_and_names_every_argument():
    signature = inspect.signature(vc.search)
    assert len(str(signature)) < 700
    assert all(
        re.search(rf"^    (\w+, )?{name}[:,]", inspect.getdoc(vc.search), re.M)
        for name in signature.parameters
    )


@pytest.mark.parametrize("aim", [{"budget": 12}, {"std_error": 4.0}])
def test_the_picture_repeats_the_search_with_its_rules(aim):
    taken, price = np.diag([2, 0, 0]), [1.0, 2.0, 1.0]
    rules = {
        "shape": (3, 3),
        "minimize": "a",
        "costs": {"b": price},
        "limits": {"cell": (None, 2)},
        "taken": taken,
    }
    best = vc.search(*CROSSED, required=iter(["a"]), **rules, **aim)
    centre = aim.get("budget", best.cost)
    wanted = [vc.search(*CROSSED, required="a", **rules, budget=k * centre) for k in (1, 1.25, 1.5, 2)]
    taken[:], price[:] = 0, [9, 9, 9]
    found, balanced = pickle.loads(pickle.dumps(best)).plot().axes[0].lines
    assert found.get_xdata().tolist() == [k * centre for k in (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)]
    assert np.isnan(found.get_ydata()[0])
    assert found.get_ydata()[3:].tolist() == [plan.std_error for plan in wanted]
    assert balanced.get_ydata()[-1] == wanted[-1].balanced.std_error


def test_a_plan_that_kept_no_request_cannot_be_drawn():
    best = vc.search("(1|a)", [1, 1], shape=3, budget=6)
    with pytest.raises(vc.VCError, match="Search again"):
        dataclasses.replace(best, _request=None).plot()
    with pytest.raises(vc.VCError, match="time_limit is -1"):
        best.plot(time_limit=-1)


def test_the_result_prints_pickles_and_becomes_json():
    best = vc.search("(1|`<a>`/b)", [[1, 1, 1], [2, 1, 3]], shape=(4, 3), budget=13)
    assert best.covariance.shape == (2, 3, 3)
    assert best.objective == pytest.approx(np.trace(best.covariance[1]))
    assert "worst of 2 guesses: proven" in str(best)
    assert "<a>" not in best._repr_html_()
    assert str(pickle.loads(pickle.dumps(best))) == str(best)
    restored = json.loads(json.dumps(best.to_dict()))
    assert restored["counts"] == best.counts.tolist()
    assert restored["balanced"]["objective"] == best.balanced.objective


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 3}, "There is no design within the budget of 3.*A budget of 4 is enough"),
        ({"budget": 9, "costs": {"a": 5}}, "A budget of 14 is enough"),
        ({"limits": {"cell": (None, 1)}}, "can estimate every component"),
        ({"forbidden": np.ones((3, 3))}, "can estimate every component"),
        ({"limits": {"a": (4, 4), "b": (3, 3)}, "required": ["a", "b"]}, "all the limits at once"),
        ({"limits": {"a": (5, 2)}}, "at least 5 and at most 2"),
        ({"limits": {"a": (7, None), "cell": (0, 2)}, "required": "a"}, "level 1 of 'a'.*room for 6"),
        ({"limits": {"a": (9, None)}, "required": "a"}, "cost at least 27"),
        ({"taken": np.full((3, 3), 3)}, "cost at least 27.*whole design"),
        ({"taken": np.diag([0, 4, 0]), "limits": {"b": (0, 3)}}, "level 2 of 'b'.*limit of 3"),
        ({"taken": np.eye(3), "forbidden": np.eye(3)}, "Cell 1:1 .* is forbidden"),
        ({"std_error": 0.1}, "within the budget of 12 that reaches.*the best tried gives"),
        ({"std_error": 0.1, "budget": None, "limits": {"cell": (0, 2)}}, "no design that reaches"),
        ({"budget": None}, "nothing to aim for"),
        ({"budget": -1}, "budget is -1"),
        ({"budget": math.nan}, "budget is nan"),
        ({"budget": "12"}, "budget is '12'"),
        ({"time_limit": 0}, "time_limit is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"threads": 0}, "threads is 0"),
        ({"progress": True}, "must be a function"),
        ({"shape": 3}, "2 whole numbers"),
        ({"shape": (3, 2.5)}, "2 whole numbers"),
        ({"shape": (3, 1)}, "1 level of 'b'"),
        ({"shape": (10**4, 10**4)}, "at most 250,000"),
        ({"minimize": "tarce"}, "Did you mean 'trace'"),
        ({"minimize": {"c": 1}}, "no term 'c'"),
        ({"minimize": [2, 2, 2, 2]}, "constant"),
        ({"minimize": {"a": 1}, "over": {"b": -1}}, "denominator"),
        ({"over": {"b": 1}}, "numerator"),
        ({"costs": [1, 2, 3]}, "mapping"),
        ({"costs": {"recrod": 1}}, "Did you mean 'record'"),
        ({"costs": {"a": -1}}, "not negative"),
        ({"costs": {"a": [1, 2]}}, r"shape \(3,\)"),
        ({"costs": {"record": 0}}, "cost nothing"),
        ({"limits": {"a": 4}}, "pair"),
        ({"limits": {"a": (1.5, 4)}}, "fractional"),
        ({"limits": {"a": (1, math.nan)}}, "not a number"),
        ({"required": "herd"}, "no margin 'herd'"),
        ({"forbidden": [(0, 1), (1, 2)]}, "every cell"),
        ({"taken": -np.eye(3)}, "negative"),
        ({"components": [1, 1, 1, 0]}, "residual variance is 0"),
        ({"components": [1, -1, 1, 1]}, "use 0"),
        ({"components": np.ones((0, 4))}, "one guess"),
    ],
)
def test_what_cannot_be_done_says_why(options, message):
    given = {"components": CROSSED[1], "shape": (3, 3), "budget": 12} | options
    with pytest.raises(vc.VCError, match=message):
        vc.search("(1|a*b)", **given)
