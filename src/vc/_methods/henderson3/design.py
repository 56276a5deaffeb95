"""The design of a fit by method 3, with the diagonals through which fourth cumulants enter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import VCError, counted, listing
from ..._base.storage import stored
from ..._model.formula import RESIDUAL
from ..._model.terms import Terms
from ..._results.quadratics import Quadratics
from .factors import Factors
from .model import Workspace, factors_of
from .spans import NEGLIGIBLE, Span


@stored()
class SequentialDesign(Quadratics):
    """The design of a fit by method 3, which is `fit.design`. It gives the covariance at any components.

    Attributes:
        terms: the random terms in the order in which they are fitted, then "residual".

    Example:
        >>> fit = vc.fit("milk ~ C(herd) + (1|sire)", "examples/milk.csv")
        >>> fit.design.terms
        ('sire', 'residual')
        >>> fit.design.covariance([1, 15], fourth_cumulants={"sire": 3}).shape
        (2, 2)
    """

    def __init__(
        self, model: Terms, levels: Sequence[int], weights: Floats, tensor: Floats, threads: int = 0
    ) -> None:
        super().__init__([*(effect.name for effect in model.random), RESIDUAL], levels, tensor)
        # The cells and covariates are kept. The factorisations are large, and seldom needed again.
        self._model = replace(model, variables=replace(model.variables, responses=np.zeros((0, 0))))
        self._weights, self._threads = weights, threads
        self._fourths: dict[int, Floats] = {}

    def _state(self) -> dict[str, Any]:
        return {
            "model": self._model,
            "levels": self._levels,
            "weights": self._weights,
            "tensor": self._tensor,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> SequentialDesign:
        return cls(**state)

    def __repr__(self) -> str:
        return f"<vc.SequentialDesign: {listing(self.terms)}, {counted(self._levels[-1], 'record')}>"

    def _fourth(self, w: int) -> Floats:
        if w not in self._fourths:
            lines = _line_diagonals(self._model, w, self._threads)
            self._fourths[w] = self._weights @ lines @ self._weights.T
        return self._fourths[w]


def _line_diagonals(model: Terms, w: int, threads: int) -> Floats:
    """[i, j]: d_i . d_j, for the diagonals d_i of Z_w' A_i Z_w over the components' lines."""
    work = Workspace(model, threads)
    random, n_fixed = factors_of(model.random), len(model.fixed)
    spans = work.spans(range(n_fixed, n_fixed + w + 1))
    if w < len(random):
        repeats = np.ones(work.factors.levels[random[w]])
        whole = [_by_level(work.factors, span, random[w]) for span in spans]
        whole.append(work.factors.sizes[random[w]])
    else:
        repeats = model.counts
        whole = [_leverages(work.factors, span) for span in spans]
        whole.append(np.ones(len(repeats)))
    lines = np.diff(whole, axis=0)
    result = np.zeros((len(random) + 1,) * 2)
    result[: w + 1, : w + 1] = (lines * repeats) @ lines.T
    return result


def _by_level(factors: Factors, span: Span, w: int) -> Floats:
    """The diagonal of Z_w' H Z_w."""
    link = factors.link((w,), (span.core.absorbed,)).matrix
    result: Floats = (link * link) @ (1.0 / factors.divisors(span.core.absorbed))
    for columns in chain([span.basis], span.core.remainder_basis()):
        totals = factors.totals((w,), columns)
        result += np.einsum("ij,ij->i", totals, totals)
    return result


def _leverages(factors: Factors, span: Span) -> Floats:
    """The diagonal of H, which the records of a cell share."""
    cells, absorbed = len(factors.counts), span.core.absorbed
    if np.abs(span.basis[cells:]).max(initial=0.0) > NEGLIGIBLE:
        raise VCError(
            "A fourth cumulant of 'residual' needs each record's leverage, which the cells do not hold when "
            "a covariate varies within them. Give it as zero, or fit the covariate as a factor with C()."
        )
    result: Floats = 1.0 / factors.divisors(absorbed)[factors.codes[absorbed]]
    for columns in chain([span.basis], span.core.remainder_basis()):
        result += np.einsum("ij,ij->i", columns[:cells], columns[:cells]) / factors.counts
    return result
