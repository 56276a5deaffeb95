import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import Method1, assert_close, in_fractions, model, records

import vc

MODELS = [
    (["a"], (7,)),
    (["a"], (19,)),
    (["a:b"], (3, 3)),
    (["a", "a:b"], (4, 3)),
    (["a:b", "b"], (3, 6)),
    (["a", "b"], (4, 5)),
    (["b", "a"], (6, 2)),
    (["a", "b", "a:b"], (2, 2)),
    (["a", "b", "a:b"], (3, 6)),
    (["a:b", "b", "a"], (7, 6)),
    (["a", "a:b", "a:b:c"], (3, 2, 3)),
    (["a:b:c", "c", "a:c"], (2, 3, 3)),
    (["b", "a:c", "a:b:c"], (2, 3, 2)),
    (["a", "b", "c"], (3, 2, 3)),
    (["a", "a:b", "c"], (3, 2, 3)),
    (["b"], (2, 4)),
]


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def simd(request, monkeypatch):
    monkeypatch.setenv("VC_SIMD", request.param)


def random_tables(rng, count, shape):
    filled = rng.random((count, *shape)) < rng.uniform(0.15, 1, count).reshape(-1, *[1] * len(shape))
    return rng.integers(1, 4, (count, *shape)) * filled


def assert_as_correlations(actual, expected, tolerance):
    scale = np.sqrt(np.diag(expected))
    assert np.abs((actual - expected) / np.outer(scale, scale)).max() < tolerance


@pytest.mark.parametrize(("terms", "shape"), MODELS)
def test_matches_the_definition_and_the_general_kernel(terms, shape, monkeypatch):
    rng = np.random.default_rng(len(terms) + sum(shape))
    tables, components = random_tables(rng, 43, shape), rng.uniform(0, 2, len(terms) + 1)
    expected = np.full((len(tables), len(components), len(components)), np.nan)
    for k, table in enumerate(tables):
        if table.any() and (method := Method1(records(table), terms)).estimable:
            expected[k] = method.covariance(components)
    usable = np.isfinite(expected[:, 0, 0])
    assert usable.sum() >= 10
    for simd, kernel in [("baseline", ""), ("avx2", ""), ("avx512", ""), ("", "sparse")]:
        monkeypatch.setenv("VC_SIMD", simd)
        monkeypatch.setenv("VC_KERNEL", kernel)
        for dtype in (np.int32, np.int64, np.float64):
            actual = vc.batch_covariance(model(terms), tables.astype(dtype), components)
            assert np.isnan(actual[~usable]).all()
            assert np.array_equal(actual, actual.mT, equal_nan=True)
            for ours, theirs in zip(actual[usable], expected[usable], strict=True):
                assert_close(ours, theirs)


@pytest.mark.parametrize("terms", [["a", "b"], ["a", "b", "a:b"], ["a", "a:b"]])
def test_nan_just_where_the_equations_are_singular(terms, simd):
    tables = np.array(list(itertools.product(range(3), repeat=6))).reshape(-1, 2, 3)[::2]
    components = [1] * (len(terms) + 1)
    singular = [not table.any() or not Method1(records(table), terms).estimable for table in tables]
    assert np.isnan(vc.batch_covariance(model(terms), tables, components)[:, 0, 0]).tolist() == singular


@pytest.mark.parametrize("scale", [1, 1000, 10**9])
def test_estimability_does_not_depend_on_the_scale_of_the_counts(scale, simd):
    tables = scale * np.array([[[2, 0, 0], [0, 3, 7]], [[2, 3, 1], [0, 0, 0]], [[2, 3, 0], [0, 1, 7]]])
    result = vc.batch_covariance("(1|a*b)", tables, [1, 2, 3, 4])
    assert np.isnan(result[:2]).all()
    assert_as_correlations(result[2], in_fractions(["a", "b", "a:b"], tables[2], [1, 2, 3, 4]), 1e-12)


@pytest.mark.parametrize(
    ("terms", "table"),
    [
        (["a"], [3, 1, 7, 2]),
        (["a", "a:b"], [[3, 1, 0], [2, 2, 7], [1, 0, 0]]),
        (["a", "a:b", "a:b:c"], [[[3, 1], [1, 0]], [[2, 2], [7, 1]]]),
        (["a", "b", "a:b"], [[3, 1, 0], [2, 2, 7], [1, 0, 5]]),
        (["a", "b", "a:b"], [[3, 6, 9], [1, 2, 3], [7, 14, 21]]),
        (["a", "b"], [[1, 1, 1], [1, 1, 1], [1, 1, 1]]),
        (["a", "b"], [[3, 1, 0, 0], [0, 0, 2, 7]]),
    ],
)
def test_huge_components_leave_the_residual_exact(terms, table, simd):
    table, components = np.array(table), [1e10] * len(terms) + [1]
    df = 4 if table.max() == 1 else table.sum() - np.count_nonzero(table)
    assert vc.batch_covariance(model(terms), table, components)[-1, -1] == pytest.approx(2 / df, rel=1e-14)


@pytest.mark.parametrize(
    ("terms", "table", "components"),
    [
        (["a"], [10**9, 1, 2], [1, 1]),
        (["a", "a:b"], [[10**9, 1], [1, 2], [3, 0]], [1e10, 1, 1]),
        (["a", "a:b", "a:b:c"], [[[10**9, 1], [1, 0]], [[2, 2], [7, 1]]], [1e10, 1e5, 1, 1]),
        (["a", "b", "a:b"], [[3, 6, 9], [1, 2, 3], [7, 14, 21]], [1e10, 1, 1, 1]),
        (["a", "b", "a:b"], [[10**9, 1, 3], [1, 2, 0], [4, 1, 2]], [1, 1, 1, 1]),
        (["a", "b", "a:b"], [[10**6, 1], [1, 2]], [1, 1, 1, 1]),
        (["a", "b"], [[10**9, 1, 3], [1, 2, 0], [4, 1, 2]], [1, 1, 1]),
    ],
)
def test_extreme_counts_and_components_match_exact_fractions(terms, table, components, simd):
    actual = vc.batch_covariance(model(terms), table, components)
    assert_as_correlations(actual, in_fractions(terms, np.array(table), components), 1e-9)


@pytest.mark.parametrize("text", ["(1|a*b)", "(1|a/b)", "(1|a)"])
def test_same_bits_whatever_the_threads_and_neighbours(text, simd):
    tables = random_tables(np.random.default_rng(1), 3001, (6, 8))
    components = np.arange(1.0, {"(1|a*b)": 5, "(1|a/b)": 4, "(1|a)": 3}[text])
    whole = vc.batch_covariance(text, tables, components, threads=1)
    for threads in (2, 3, 7):
        assert vc.batch_covariance(text, tables, components, threads=threads).tobytes() == whole.tobytes()
    assert vc.batch_covariance(text, tables[5:18], components).tobytes() == whole[5:18].tobytes()


@pytest.mark.parametrize(("text", "shape"), [("(1|a*b)", (3, 4)), ("(1|a+b+c)", (3, 2, 2))])
def test_many_sets_of_components(text, shape):
    rng = np.random.default_rng(2)
    tables, sets = rng.integers(1, 4, (11, *shape)), rng.random((4500, 4))
    result = vc.batch_covariance(text, tables, sets)
    assert result.shape == (11, 4500, 4, 4)
    design = vc.Design.from_counts(text, tables[9])
    for k in (0, 2047, 2048, 4499):
        assert_close(result[9, k], design.covariance(sets[k]))
    columns = dict(zip(design.terms[::-1], sets.T[::-1], strict=True))
    assert np.array_equal(vc.batch_covariance(text, tables[9], columns), result[9])
    rows = [dict(zip(design.terms, each, strict=True)) for each in sets[:3]]
    assert np.array_equal(vc.batch_covariance(text, tables, rows), result[:, :3])
    assert np.array_equal(vc.batch_covariance(text, tables[9], rows[1]), result[9, 1])


@pytest.mark.parametrize("text", ["(1|herd) + (1|sire)", "(1|b) + (1|a)", "(1|dam:sire) + (1|sire)"])
def test_axes_are_those_of_a_design(text):
    table = np.random.default_rng(3).integers(0, 4, (4, 6))
    assert_close(
        vc.batch_covariance(text, table, [1, 2, 3]), vc.Design.from_counts(text, table).covariance([1, 2, 3])
    )


def test_tables_too_large_for_the_lanes():
    table = np.random.default_rng(4).integers(0, 3, (9, 8))
    padded = np.zeros((2, 200, 200), np.int32)
    padded[0, 100:109, :8] = table
    result = vc.batch_covariance("(1|a*b)", padded, [1, 2, 3, 4])
    assert_close(result[0], vc.batch_covariance("(1|a*b)", table, [1, 2, 3, 4]))
    assert np.isnan(result[1]).all()


def test_every_kind_of_array(simd):
    tables = random_tables(np.random.default_rng(5), 20, (4, 5))
    expected = vc.batch_covariance("(1|a+b)", tables, [1, 2, 3])
    unaligned = np.frombuffer(b"\0" + tables.tobytes(), np.int64, offset=1).reshape(tables.shape)
    kinds = [tables.astype(kind) for kind in ("u1", "i2", "u8", "f4", ">i4", ">f8", object)]
    for given in [
        *kinds,
        tables.tolist(),
        np.asfortranarray(tables),
        unaligned,
        np.where(tables, tables, -0.0),
    ]:
        np.testing.assert_array_equal(vc.batch_covariance("(1|a+b)", given, [1, 2, 3]), expected)
    assert vc.batch_covariance("(1|a+b)", tables[:0], [1, 2, 3]).shape == (0, 3, 3)
    assert np.isnan(vc.batch_covariance("(1|a+b)", tables[:, :0], [1, 2, 3])).all()


@pytest.mark.parametrize(
    ("dtype", "value", "fault"),
    [
        (np.int32, -1, "negative"),
        (np.int64, -(2**63), "negative"),
        (np.int64, 2**53 + 1, "too large"),
        (float, -1e-300, "negative"),
        (float, -3.0, "negative"),
        (float, 2.5, "fractional"),
        (float, 1e-300, "fractional"),
        (float, np.nan, "not a number"),
        (float, np.inf, "too large"),
    ],
)
@pytest.mark.parametrize("shape", [(1, 3), (3, 7)])
def test_a_bad_count_is_found_wherever_it_is(dtype, value, fault, shape, simd):
    for table, cell in itertools.product((0, 7, 8, 20), range(shape[0] * shape[1])):
        tables = np.ones((21, *shape), dtype)
        tables[table].flat[cell] = value
        with pytest.raises(vc.VCError, match=f"table {table} .* {fault}"):
            vc.batch_covariance("(1|a*b)", tables, [1, 1, 1, 1])


@pytest.mark.parametrize(
    ("text", "counts", "components", "message"),
    [
        ("(1|a)", [[2, 3]], [-0.1, 1], "-0.1 for 'a'.*use 0"),
        ("(1|a)", [[2, 3]], [[1, 1], [1, np.nan]], "nan for 'residual'"),
        ("(1|a)", [[2, 3]], [1e200, 1], "0 to 1e100"),
        ("(1|a)", [[2, 3]], [1, 1, 1], "must hold 2 numbers"),
        ("(1|a)", [[2, 3]], [[1, 1], [1]], "must be numbers"),
        ("(1|a)", [[2, 3]], [1j, 1], "must be numbers"),
        ("(1|a)", [[2, 3]], None, "must hold 2 numbers"),
        ("(1|a)", [[2, 3]], {"a": 1}, "no value for 'residual'"),
        ("(1|a)", [[2, 3]], {"a": 1, "residul": 1}, "Did you mean 'residual'"),
        ("(1|a)", [[2, 3], [1]], [1, 1], "rectangular"),
        ("(1|a)", [["2", "3"]], [1, 1], "whole numbers"),
        ("(1|a)", np.ma.masked_equal([[2, 3]], 3), [1, 1], "masked"),
        ("(1|a)", 3, [1, 1], "one axis for each factor"),
        ("(1|a*b)", [2, 3], [1, 1, 1, 1], "one axis for each factor"),
        ("(1|sire)", np.ones((2, 2, 2)), [1, 1], "one axis for each factor"),
        ("x + (1|a)", [[2, 3]], [1, 1], "no fixed term"),
    ],
)
def test_nonsense_is_refused(text, counts, components, message):
    with pytest.raises(vc.VCError, match=message):
        vc.batch_covariance(text, counts, components)


def test_several_threads_may_call_at_once():
    tables = random_tables(np.random.default_rng(6), 2000, (4, 4))
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda _: vc.batch_covariance("(1|a*b)", tables, [1, 2, 3, 4]), range(8))
        assert len({pickle.dumps(result) for result in results}) == 1


@pytest.mark.parametrize("terms", [["a", "b"], ["a", "b", "a:b"], ["a", "a:b"]])
def test_counts_of_every_size_in_one_table(terms):
    rng = np.random.default_rng(7)
    tables = random_tables(rng, 40, (3, 3)) * 10 ** (
        rng.integers(0, 10, (40, 1, 1)) * (rng.random((40, 3, 3)) < 0.3)
    )
    components = [1, 2, 0.5, 4][: len(terms) + 1]
    for table, actual in zip(tables, vc.batch_covariance(model(terms), tables, components), strict=True):
        if (expected := in_fractions(terms, table, components)) is None:
            assert np.isnan(actual).all()
        elif np.isnan(actual).all():
            # Factors that a few records among millions tell apart are as good as confounded.
            assert table.max() > 10**6 and terms == ["a", "b", "a:b"]
        else:
            assert_as_correlations(actual, expected, 1e-9)
