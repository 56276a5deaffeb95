"""The projector onto the columns of a model, as H = P_a + B C B' + V V'.

P_a takes the means of the absorbed factor. B = (I - P_a) W holds what is left of the remaining factors, and
is never formed; C is a generalised inverse of B'B. V is an orthonormal basis for the few other directions.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, lapack, solve_triangular

from ..._base.arguments import Floats
from ..._model.variables import Variables, lengths
from .chains import Chains, Node, averaging
from .factors import Split
from .tables import BLOCK

# A level with less than this share of its records' information left stays out of the Cholesky factor. It is
# far above any rounding of B'B; levels that are weakly tied, not aliased, are recovered by `weak`.
_PIVOT = 1e-6
# The relative length below which a residual that was computed on the cells is rounding.
NEGLIGIBLE = 1e-11
# The cells hold squares, so a covariate with only this share of its own keeps about six digits.
_NEARLY_ALIASED = 1e-5
_MOST_PASSES = 8


class FactorSpan:
    """K = P_a + B C B'."""

    def __init__(self, chains: Chains, split: Split) -> None:
        self.factors = chains.factors
        self.split = split
        self.absorbed, self.remaining = split
        self.width = self.factors.width(self.remaining)
        self._lower, self._pivots = self._factorise(chains)
        self.rank = self.factors.rank(self.absorbed) + len(self._pivots)
        self.weak = self._weak_directions()

    @property
    def has_remainder(self) -> bool:
        return len(self._pivots) > 0

    @cached_property
    def inverse(self) -> Floats:
        """C."""
        lower = np.tril(lapack.dpotri(self._lower, lower=1)[0])
        result = np.zeros((self.width, self.width))
        for at, row in enumerate(self._pivots):
            result[row, self._pivots] = lower[at]
        del lower
        result += result.T.copy()
        result[np.diag_indices(self.width)] /= 2
        return result

    def residual(self, vectors: Floats) -> Floats:
        """(I - K) vectors. Further passes remove the error of the normal equations."""
        result = vectors.copy()
        enough = 1e-9 * lengths(vectors)
        for _ in range(_MOST_PASSES if vectors.size else 0):
            step = self.factors.averaged(self.absorbed, result)
            if self.has_remainder:
                totals = self.factors.totals(self.remaining, result - step)[self._pivots]
                step += self._combine(cho_solve((self._lower, True), totals, check_finite=False))
            result -= step
            if (lengths(step) <= enough).all():
                break
        return result

    def remainder_basis(self) -> Iterator[Floats]:
        """Orthonormal columns that span B C B', a few at a time."""
        rank = len(self._pivots)
        step = max(4 * BLOCK // max(self.factors.length, rank), 1)
        for start in range(0, rank, step):
            units = np.eye(rank, min(step, rank - start), -start)
            yield self._combine(solve_triangular(self._lower, units, trans=1, lower=True, check_finite=False))

    def _combine(self, coefficients: Floats) -> Floats:
        """B times coefficients for the pivots."""
        effects = np.zeros((self.width, coefficients.shape[1]))
        effects[self._pivots] = coefficients
        result = self.factors.spread(self.remaining, effects)
        result -= self.factors.averaged(self.absorbed, result)
        return result

    def _factorise(self, chains: Chains) -> tuple[Floats, NDArray[np.intp]]:
        """The Cholesky factor of B'B on a set of independent levels, and those levels."""
        nothing = np.zeros((0, 0)), np.zeros(0, np.intp)
        if not self.remaining:
            return nothing
        ends = Node(self.remaining)
        roots = np.sqrt(np.concatenate([self.factors.sizes[factor] for factor in self.remaining]))
        gram = np.negative(chains.product([ends, averaging(self.absorbed), ends]).dense(), order="C")
        gram += chains.product([ends, ends]).dense()
        gram /= roots
        gram /= roots[:, None]
        # LAPACK accepts its first pivot whatever the tolerance.
        if gram.diagonal().max() <= _PIVOT:
            return nothing
        lower, order, rank, _ = lapack.dpstrf(gram.T, tol=_PIVOT, lower=1, overwrite_a=1)
        pivots = order[:rank].astype(np.intp) - 1
        return np.multiply(lower[:rank, :rank], roots[pivots, None], order="F"), pivots

    def _weak_directions(self) -> Floats:
        """What the levels left out add to the span.

        A random combination of them has no residual only if all are aliased. Taken on the cells, this test
        has twice the digits of B'B, which settles the rank.
        """
        found = np.zeros((self.factors.length, 0))
        random = np.random.default_rng(0)
        while found.shape[1] < self.width - len(self._pivots):
            effects = random.standard_normal((self.width, 1))
            effects[self._pivots] = 0.0
            probe = self.factors.spread(self.remaining, effects)
            rest = _orthogonal(self.residual(probe), found)
            if lengths(rest) <= NEGLIGIBLE * lengths(probe):
                break
            rest = _orthogonal(self.residual(rest), found)
            found = np.hstack([found, rest / lengths(rest)])
        return found


class Span:
    """H = K + V V', for some factors and covariates."""

    def __init__(self, core: FactorSpan, variables: Variables, covariates: Sequence[int]) -> None:
        self.core = core
        self.basis = core.weak
        self.covariates: list[int] = []  # those that are not aliased
        self.nearly_aliased: set[int] = set()
        # Each column of the basis as a combination of the covariates, whose rounding it inherits.
        recipes = np.zeros((len(variables.noise), self.basis.shape[1]))
        rests = core.residual(variables.covariates[:, list(covariates)])
        for at, covariate in enumerate(covariates):
            recipe = -recipes @ (self.basis.T @ rests[:, at])
            recipe[covariate] = 1.0
            rest = _orthogonal(rests[:, [at]], self.basis)
            length = lengths(rest)[0]
            if length > np.abs(recipe) @ variables.noise:
                self.basis = np.hstack([self.basis, rest / length])
                recipes = np.column_stack([recipes, recipe / length])
                self.covariates.append(covariate)
                if length < _NEARLY_ALIASED * np.abs(recipe).sum():
                    self.nearly_aliased.add(covariate)
        self.rank = core.rank + self.basis.shape[1]

    def residual(self, vectors: Floats) -> Floats:
        """(I - H) vectors."""
        return _orthogonal(self.core.residual(vectors), self.basis)


def _orthogonal(vectors: Floats, basis: Floats) -> Floats:
    """Gram-Schmidt, which is accurate when done twice."""
    for _ in range(2 if basis.size else 0):
        vectors = vectors - basis @ (basis.T @ vectors)
    return vectors
