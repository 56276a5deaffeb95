"""The traces behind the expectations and covariances of the lines, for projectors H = P_a + B C B' + V V'.

Expanding B = (I - P_a) W turns each into chains of count tables that begin and end at the remaining levels.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from ..._base.arguments import Floats
from .chains import Chains, Node, averaging, summing
from .factors import Factors
from .spans import FactorSpan, Span
from .tables import Table, inner


def expectation(chains: Chains, span: Span, w: int) -> float:
    """tr(H G_w)."""
    totals = chains.factors.totals((w,), span.basis)
    return _with_core(chains, span.core, [summing(w)]) + float(np.sum(totals**2))


def line_traces(chains: Chains, spans: Sequence[Span], random: Sequence[int]) -> Floats:
    """[i, j, w, s]: tr(A_i G_w A_j G_s) over the random terms, where A_i = H_(i+1) - H_i.

    `spans[i]` is the model before random term i. From term w on H Z_w = Z_w, so H there is replaced by the
    identity and the later lines are never computed: they are exactly zero.
    """
    k = len(random)
    whole = np.zeros((k + 1, k + 1, k, k))
    for i, j in combinations_with_replacement(range(k), 2):
        whole[i, j, j:, j:] = whole[j, i, j:, j:] = _two_spans(chains, spans[i], spans[j], random[j:])
    result = np.zeros((k, k, k, k))
    for w, s in combinations_with_replacement(range(k), 2):
        block = whole[: w + 2, : w + 2, w, s]
        block[-1, :-1] = block[:-1, -1] = [_one_span(chains, h, random[w], random[s]) for h in spans[: w + 1]]
        block[-1, -1] = chains.trace([summing(random[w]), summing(random[s])])
        lines = np.diff(np.diff(block, axis=0), axis=1)
        result[: w + 1, : w + 1, w, s] = result[: w + 1, : w + 1, s, w] = lines
    return result


def _one_span(chains: Chains, span: Span, w: int, s: int) -> float:
    """tr(H G_w G_s)."""
    summed = [_summed(chains.factors, factor, span.basis) for factor in (w, s)]
    return _with_core(chains, span.core, [summing(w), summing(s)]) + float(np.vdot(*summed))


def _two_spans(chains: Chains, first: Span, second: Span, random: Sequence[int]) -> Floats:
    """[w, s]: tr(H_1 G_w H_2 G_s)."""
    one, two = first.core, second.core
    result = _two_remainders(chains, one, two, random)
    result += _basis_part(chains.factors, first.basis, second, random)
    result += _basis_part(chains.factors, second.basis, one, random)
    for w, s in combinations_with_replacement(range(len(random)), 2):
        g_w, g_s = summing(random[w]), summing(random[s])
        result[w, s] += _with_core(chains, one, [g_w, averaging(two.absorbed), g_s])
        result[w, s] += _with_remainder(chains, two, [g_w, averaging(one.absorbed), g_s])
        result[s, w] = result[w, s]
    return result


def _basis_part(factors: Factors, basis: Floats, other: Span | FactorSpan, random: Sequence[int]) -> Floats:
    """[w, s]: tr(V V' G_w H G_s), where H projects onto `other`."""
    result = np.zeros((len(random), len(random)))
    for column in range(basis.shape[1]):
        summed = np.hstack([_summed(factors, factor, basis[:, [column]]) for factor in random])
        projected = summed - other.residual(summed)
        result += projected.T @ projected
    return result


def _two_remainders(chains: Chains, one: FactorSpan, two: FactorSpan, random: Sequence[int]) -> Floats:
    """[w, s]: tr(C_1 X_w C_2 X_s'), where X_w = B_1' G_w B_2."""
    result = np.zeros((len(random), len(random)))
    if not (one.has_remainder and two.has_remainder):
        return result
    lefts = []
    for s, factor in enumerate(random):
        middle = np.zeros((one.width, two.width))
        for combine, table in _expansion(chains, one, [summing(factor)], two):
            combine(middle, table.dense(), out=middle)
            del table
        lefts.append(one.inverse @ middle)
        right = lefts[s].T if one is two else middle @ two.inverse
        result[s, : s + 1] = result[: s + 1, s] = [inner(left, right) for left in lefts]
    return result


def _with_core(chains: Chains, core: FactorSpan, nodes: list[Node]) -> float:
    """tr(K nodes)."""
    return chains.trace([averaging(core.absorbed), *nodes]) + _with_remainder(chains, core, nodes)


def _with_remainder(chains: Chains, core: FactorSpan, nodes: list[Node]) -> float:
    """tr(B C B' nodes)."""
    result = 0.0
    if core.has_remainder:
        for combine, table in _expansion(chains, core, nodes, core):
            result = combine(result, inner(table.matrix, core.inverse))
            del table
    return result


def _expansion(
    chains: Chains, one: FactorSpan, nodes: list[Node], two: FactorSpan
) -> Iterator[tuple[np.ufunc, Table]]:
    """The four parts of B_1' nodes B_2, each with how it enters. They are large, so come one at a time."""
    for before in ([], [averaging(one.absorbed)]):
        for after in ([], [averaging(two.absorbed)]):
            path = [Node(one.remaining), *before, *nodes, *after, Node(two.remaining)]
            yield np.add if len(before) == len(after) else np.subtract, chains.product(path)


def _summed(factors: Factors, factor: int, vectors: Floats) -> Floats:
    """G vectors."""
    return factors.spread((factor,), factors.totals((factor,), vectors))
