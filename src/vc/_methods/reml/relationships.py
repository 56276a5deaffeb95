"""A relationship matrix K in the form that suits the equations, with its determinant and its diagonal."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, qr

from ... import _core
from ..._base.arguments import Floats
from ..._base.errors import VCError
from ..._model.relationships import Related
from .ordering import best_elimination, check_memory
from .table import Prior

# Below this reciprocal condition number of its root, K is used through the root, which is some four times as
# slow as through the inverse but loses no digits.
_WELL_CONDITIONED = 1e-3


class Relationship:
    def __init__(self, related: Related | None, threads: int) -> None:
        self._related = related
        self.log_determinant = 0.0  # a root's is in log |C| already
        self.diagonal: Floats | float = 1.0 if related is None else related.diagonal
        self.root: Floats | None = None  # square and lower triangular
        self._inverse: Any = None
        if related is None:
            return
        if related.mendelian is not None:
            self.log_determinant = float(np.log(related.mendelian).sum())
        elif related.root is not None:
            self._from_root(related.root)
        else:
            self._from_inverse(related.inverse, threads)

    def prior(self, levels: int, paired: bool) -> Prior:
        related = self._related
        pedigree = (None, None) if related is None else (related.parents, related.mendelian)
        return Prior(levels, *pedigree, self._inverse, self.root, paired)

    def _from_root(self, given: Floats) -> None:
        levels, rank = given.shape
        root = np.zeros((levels, levels), order="F")
        root[:, :rank] = qr(given.T, mode="r", check_finite=False)[0].T if np.triu(given, 1).any() else given
        if rank == levels:
            inverse = lapack.dpotri(root, lower=1)[0]
            if _WELL_CONDITIONED**2 * inverse.diagonal().max() * np.max(self.diagonal) < 1:
                self.log_determinant = float(2 * np.log(np.abs(root.diagonal())).sum())
                for j in range(levels):
                    inverse[j, j:] = inverse[j:, j]
                columns = np.arange(levels + 1, dtype=np.int32)
                parts = inverse.ravel("K"), np.tile(columns[:-1], levels), levels * columns
                self._inverse = sparse.csr_array(parts, inverse.shape)
                return
        self.root = root

    def _from_inverse(self, inverse: Any, threads: int) -> None:
        """Factorises equations that have this prior and no data."""
        self._inverse, levels, one = inverse, inverse.shape[0], np.ones((1, 1))
        equations = _core.Equations(
            0, np.zeros(0), None, one > 0, np.zeros((0, 1), bool), [], [self.prior(levels, False)], threads
        )
        equations.update(np.zeros((0, 1, 1)), one, one)
        graph = equations.graph()
        elimination, cost = best_elimination(graph, np.arange(levels, dtype=np.uint32)[::-1], 0, 1, np.inf)
        check_memory(cost, "The inverse of the kinship", "Leave out some levels, or give a pedigree.")
        solver = _core.ExactSolver(equations, graph, elimination, None, 0)
        log_determinant, independent = solver.factorise(1e-13 * inverse.diagonal().min())
        if not independent.all():
            raise VCError(
                "The inverse of the kinship is not positive definite, so it is the inverse of no "
                "relationship matrix. Check how it was made, or give the matrix itself."
            )
        self.log_determinant, self.diagonal = -log_determinant, solver.error_covariances(False)[0].ravel()
