"""The sparse algebra under method 3, against dense products."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from vc._methods.henderson3 import chains, tables
from vc._methods.henderson3.chains import Chains, Node, gram, projector
from vc._methods.henderson3.factors import MEAN, Factors
from vc._methods.henderson3.tables import Table


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(tables, "_TINY", 0)
    monkeypatch.setattr(tables, "BLOCK", 64)


def compact(labels):
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("costs", [(0, 1), (1, 0)], ids=["as stored", "BLAS"])
@pytest.mark.parametrize("densities", list(product([0.02, 0.2, 0.9], repeat=2)))
def test_every_way_to_multiply_gives_the_product(monkeypatch, costs, densities):
    monkeypatch.setattr(tables, "_costs", lambda *_: costs)
    rng = np.random.default_rng(0)
    a, b = (
        rng.random((rows, 50)) * (rng.random((rows, 50)) < d)
        for rows, d in zip((30, 40), densities, strict=True)
    )
    weights = rng.random(50)
    left, right = Table.of(sparse.csr_array(a)), Table.of(sparse.csr_array(b)).transposed()
    result = tables.product(left, weights, right, 1).dense()
    assert_allclose(result, a * weights @ b.T, rtol=1e-13)
    assert_array_equal(tables.product(left, weights, right, 3).dense(), result)
    assert_array_equal(left.dense(), a)
    assert_array_equal(right.dense(), b.T)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("density", [0.05, 0.2, 0.9])
def test_a_product_is_taken_where_the_table_is_filled(density):
    rng = np.random.default_rng(0)
    a, square = rng.random((40, 70)) * (rng.random((40, 70)) < density), rng.random((40, 40))
    filled = a.T.nonzero()
    found = tables.where_filled(Table.of(sparse.csr_array(a)).transposed(), square)
    assert_allclose(found[filled], (a.T @ square)[filled], rtol=1e-13)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("threads", "expected"), [(0, 5), (3, 3)])
def test_threads_follow_the_usable_cores(monkeypatch, threads, expected):
    asked, pool = [], tables.ThreadPoolExecutor
    monkeypatch.setattr(tables._core, "usable_cores", lambda: 5)
    monkeypatch.setattr(tables, "ThreadPoolExecutor", lambda count: asked.append(count) or pool(count))
    identity = sparse.eye_array(30, format="csr")
    assert_array_equal(tables._filled_product(identity, identity, threads), np.eye(30))
    assert asked == [expected]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("kept", [0, 500, 1 << 20])
def test_chains_equal_their_definition_whatever_is_kept(monkeypatch, kept):
    monkeypatch.setattr(chains, "_KEPT", kept)
    rng = np.random.default_rng(1)
    counts = rng.integers(1, 4, 60)
    factors = Factors(counts.astype(float), [compact(rng.integers(0, n, 60)) for n in (3, 12, 40)], extra=0)
    z = [np.eye(codes.max() + 1)[codes.repeat(counts)] for codes in factors.codes]
    matrices = {gram(f): each @ each.T for f, each in enumerate(z)}
    matrices |= {projector(f): each @ np.linalg.pinv(each) for f, each in enumerate(z)}
    nodes, subject = list(matrices), Chains(factors, threads=1)
    for _ in range(60):
        path = [nodes[at] for at in rng.integers(0, len(nodes), rng.integers(2, 6))]
        whole = reduce(np.matmul, [matrices[node] for node in path])
        assert subject.trace(path) == pytest.approx(np.trace(whole), rel=1e-12)
        result = subject.product([Node((2, 1)), *path, gram(3)]).dense()
        assert_allclose(result, np.hstack([z[2], z[1]]).T @ whole @ z[3], rtol=1e-11, atol=1e-11)


def test_the_largest_factor_is_absorbed_and_those_around_it_are_dropped():
    cell = np.arange(120)
    herd, sex, herd_year, sire = (compact(each) for each in (cell // 40, cell % 2, cell // 4, cell % 7))
    factors = Factors(np.ones(120), [herd, sex, herd_year, sire], extra=0)
    assert factors.split([]) == (MEAN, ())
    assert factors.split([1, 2]) == (1, (2,))
    assert factors.split([1, 2, 3, 4]) == (3, (4, 2))
