"""The factor analytic model, G = L L' + Psi (Smith, Cullis and Thompson 2001)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._base.arguments import Floats
from .diagonal import Diagonal

# A search starts with the factors explaining this share of the variance, and no more than twice it in a row.
_FIRST_SHARE = 0.45


@dataclass(frozen=True)
class Factors(Diagonal):
    """The blocks are the specific variances Psi, and the free parameters are the loadings L, by rows."""

    rank: int

    @property
    def free(self) -> int:
        return self.size * self.rank

    def loadings(self, free: Floats) -> Floats:
        return free.reshape(self.size, self.rank)

    def curved(self, free: Floats) -> Floats:
        result: Floats = self.loadings(free) @ self.loadings(free).T
        return result

    def derivatives(self, free: Floats) -> Floats:
        half = np.einsum("ia,bk->ikab", np.eye(self.size), self.loadings(free))
        result: Floats = (half + half.swapaxes(2, 3)).reshape(self.free, self.size, self.size)
        return result

    def second_derivatives(self, free: Floats, weights: Floats) -> Floats:
        return 2 * np.kron(weights, np.eye(self.rank))

    def idle_directions(self, free: Floats) -> Floats:
        """The rotation of each pair of factors."""
        loadings, pairs = self.loadings(free), list(combinations(range(self.rank), 2))
        result = np.zeros((len(pairs), self.size, self.rank))
        for rotation, (one, other) in zip(result, pairs, strict=True):
            rotation[:, one], rotation[:, other] = loadings[:, other], -loadings[:, one]
        return result.reshape(len(pairs), self.free)

    def transformed(self, free: Floats, change: Floats) -> Floats:
        return np.ravel(change @ self.loadings(free))

    def near(self, matrix: Floats) -> tuple[list[Floats], Floats]:
        """From the principal components of its correlations."""
        deviations = np.sqrt(matrix.diagonal())
        divisors = np.where(deviations > 0, deviations, 1.0)
        values, vectors = np.linalg.eigh(matrix / divisors / divisors[:, None])
        values = values[::-1][: self.rank].clip(1e-3)
        loadings = vectors[:, ::-1][:, : self.rank] * np.sqrt(
            values / values.sum() * _FIRST_SHARE * self.size
        )
        shares = np.sum(loadings**2, axis=1)
        loadings /= np.sqrt(np.maximum(shares / (2 * _FIRST_SHARE), 1.0))[:, None]
        specific = matrix.diagonal() * (1 - np.sum(loadings**2, axis=1))
        return [np.diag(specific[rows]) for rows in self.blocks], (loadings * deviations[:, None]).ravel()
