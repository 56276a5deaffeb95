"""The design of a fit by method 3."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import counted, listing
from ..._base.storage import stored
from ..._model.formula import RESIDUAL
from ..._model.terms import Terms
from ..._results.quadratics import Quadratics
from .diagonals import diagonal_products
from .forecast import announce, cheaper_way
from .model import Workspace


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
            work, first = Workspace(self._model, self._threads), len(self._model.fixed)
            projectors, seconds = cheaper_way(work, normal=False)
            announce(work, seconds)
            spans = projectors.spans(range(first, first + w + 1))
            self._fourths[w] = self._weights @ diagonal_products(work, spans, [w])[0] @ self._weights.T
        return self._fourths[w]
