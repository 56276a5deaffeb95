"""The exact path for a model whose only random term has a dense relationship K, which it decomposes once.

With W the weights and S = W - W X (X'W X)^-1 X'W, find B such that the effects are u = B v + a part that the
records say nothing of, with var(v) = I x G and B'Z'S Z B = diag(d). The error contrasts

    z = d^-1/2 B'Z'S y = d^1/2 v + e

are then independent rows, and so are the remaining ones, which have only residuals (Patterson and Thompson
1971; Thompson and Shaw 1990). The engine fits those rows, in time linear in their number, for any number of
complete traits. `Spectral` rotates a response into them and the answers back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ... import _core
from ..._base.arguments import Floats
from ..._model.design import DesignColumn, DesignRows, as_sparse
from ..._model.relationships.base import Cost, DenseForm
from .system import System

# An eigenvalue below this share of the largest is the rounding of a zero.
_NEGLIGIBLE = 1e-10
# Where levels differ more in their weight of records, the lightest would be lost in that rounding.
_MOST_IMBALANCE = 1e4
_LEVELS_AT_ONCE = 256
# The work of a decomposition for each cube of its order, and of a multiplication in a product of matrices.
_DECOMPOSITION, _MULTIPLICATION = 0.1, 0.02


@dataclass(frozen=True, eq=False)
class Absorbed:
    """X and Z as sparse matrices, with each row times the root of its weight."""

    x: Any
    z: Any

    @cached_property
    def root(self) -> Floats:
        """Of X'W X."""
        return np.asarray(cholesky((self.x.T @ self.x).toarray(), lower=True))

    @cached_property
    def inverse(self) -> Floats:
        return self.solve(np.eye(len(self.root)))

    @cached_property
    def regression(self) -> Floats:
        """F = (X'W X)^-1 X'W Z, by which the estimates of the fixed effects fall as the random ones rise."""
        return self.solve((self.x.T @ self.z).toarray())

    def solve(self, totals: Floats) -> Floats:
        return np.asarray(cho_solve((self.root, True), totals)) if len(totals) else totals

    def residuals(self, rows: Floats) -> Floats:
        return np.asarray(rows - self.x @ self.solve(self.x.T @ rows))


def decomposed(k: DenseForm, design: Absorbed, most: int) -> tuple[Floats, Floats]:
    """d and B, for at most so many positive eigenvalues.

    Among the levels that have records, Z'W Z = D is diagonal and Z'S Z = T'T, where T = (I - Q c Q') D^1/2
    for a few orthonormal columns Q.
    """
    weights = np.asarray(design.z.power(2).sum(axis=0))
    recorded = np.flatnonzero(weights)
    scales = np.sqrt(weights[recorded])[:, None]
    shared = (design.x.T @ design.z)[:, recorded].toarray()
    shared = solve_triangular(design.root, shared, lower=True) if len(shared) else shared
    q, cosines, _ = np.linalg.svd(shared.T / scales, full_matrices=False)
    qc = q * (1 - np.sqrt(np.maximum(1 - cosines**2, 0)))

    def kept(matrix: Floats) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(matrix)
        least = _NEGLIGIBLE * max(values[-1], np.max(weights * k.diagonal()))
        first = len(values) - min(most, int(np.sum(values > least)))
        return values[first:], vectors[:, first:]

    if k.is_root:
        # (T L)'(T L) = V d V', and B = L V.
        half = scales * k.array[recorded]
        half -= qc @ (q.T @ half)
        d, v = kept(half.T @ half)
        return d, k.array @ v

    # T K T' = U d U', and B = K T'U d^-1/2.
    complete = len(recorded) == len(weights)
    matrix = (k.array if complete else k.array[np.ix_(recorded, recorded)]) * scales
    matrix *= scales.T
    across = q.T @ matrix
    across_t = across - across @ q @ qc.T
    matrix -= np.hstack([qc, across.T]) @ np.vstack([across_t, qc.T])
    d, u = kept(matrix)
    del matrix
    # For the levels with records, T K T'U = U d spares the product with K.
    own = qc @ (across_t @ u / np.sqrt(d))
    own += u * np.sqrt(d)
    own /= scales
    if complete:
        return d, own
    b, others = np.empty((len(weights), len(d))), np.flatnonzero(weights == 0)
    b[recorded] = own
    b[others] = k.array[np.ix_(others, recorded)] @ (scales * (u - qc @ (q.T @ u)) / np.sqrt(d))
    return d, b


def spectral_cost(system: System) -> Cost | None:
    """None unless the model has one random column, with a dense K, and all its traits share everything."""
    table, active = system.table, system.fixed.active
    if len(system.terms) != 1 or len(table.recorded) > 1 or not table.recorded.all():
        return None
    (term,), (column, *_) = system.terms, system.designs[0]
    if not term.relationship.is_dense or term.width != system.traits or len(column.traits) != system.traits:
        return None
    weights = np.asarray(_weighted(table, [replace(column, levels=term.levels)]).power(2).sum(axis=0))
    weights = weights[weights > 0]
    if (active != active[:, :1]).any() or not len(weights) or weights.max() > _MOST_IMBALANCE * weights.min():
        return None
    levels, fixed = float(term.levels), float(active[:, 0].sum())
    order = float(term.relationship.root_columns or len(weights))
    products = (levels - order + 4 * fixed) * order**2 + (4 * levels + fixed) * fixed**2
    work = _DECOMPOSITION * (order**3 + 2 * len(weights) * fixed * min(len(weights), fixed))
    memory = 8 * (4 * order**2 + 2 * levels * (order + 2 * fixed) + 3 * fixed**2)
    return Cost(work + _MULTIPLICATION * products, memory).plus(term.relationship.cost_of_dense_form())


def _weighted(rows: DesignRows, columns: list[DesignColumn]) -> Any:
    """The columns as one sparse matrix, with each row times the root of its weight."""
    plain = as_sparse(columns, np.arange(len(rows.weights)), rows.cells)
    return sparse.diags_array(np.sqrt(rows.weights)) @ plain


class Spectral:
    """Has the methods of the core's exact solver, with the same meanings."""

    def __init__(self, system: System) -> None:
        table, fixed, term = system.table, system.fixed, system.terms[0]
        self._traits, self._nodes = system.traits, len(fixed.active)
        self._active, self._scales = np.flatnonzero(fixed.active[:, 0]), np.sqrt(table.weights)[:, None]
        x = _weighted(table, fixed.design)[:, self._active]
        z = _weighted(table, [replace(system.designs[0][0], levels=term.levels)])
        self._design = design = Absorbed(x, z)
        self._k = term.relationship.dense_form()
        if system.options.progress:
            system.options.progress("Decomposing the relationship matrix")
        listed = len(table.weights) - len(self._active)
        d, self._b = decomposed(self._k, design, listed)
        self._deviations = np.sqrt(d)[:, None]
        # What the rotated rows lack of log |V| + log |X'V^-1 X|.
        self._log_determinant = self._traits * (
            2 * np.log(design.root.diagonal()).sum() - np.log(table.weights).sum()
        )

        # The remaining contrasts enter only through their products, so a row for each trait stands for them.
        self._remaining = min(self._traits, listed - len(d))
        count, empty = len(d) + self._remaining, table.empty_rows + listed - len(d) - self._remaining
        rows = DesignRows(count, np.ones(count), None, table.recorded, table.residual_class, empty)
        level = np.pad(np.arange(len(d), dtype=np.int32), (0, self._remaining), constant_values=-1)
        column = DesignColumn(level, tuple(range(self._traits)), np.pad(np.sqrt(d), (0, self._remaining)))
        terms = [([column], _core.identity(len(d)))]
        equations = _core.Equations(rows, [], fixed.active[:0], terms, system.options.threads)
        pattern = equations.pattern()
        elimination = pattern.best_elimination(np.inf)
        assert elimination is not None
        self._rotated = _core.exact_solver(equations, pattern, elimination, 0.0)
        self._matrices = np.zeros((2, self._traits, self._traits))  # G and R
        self._last: tuple[Floats, Floats, Floats] | None = None

    def _rotate(self, y: Floats) -> tuple[Floats, Floats]:
        """The rotated rows, and the orthonormal vectors of the last few of them."""
        if self._last is None or not np.array_equal(y, self._last[0]):
            left = self._design.residuals(self._scales * y)
            z = self._b.T @ (self._design.z.T @ left) / self._deviations
            vectors, sizes, axes = np.linalg.svd(left - self._rotate_back(z), full_matrices=False)
            rest = slice(self._remaining)
            self._last = y.copy(), np.vstack([z, sizes[rest, None] * axes[rest]]), vectors[:, rest]
        return self._last[1:]

    def _rotate_back(self, z: Floats) -> Floats:
        return self._design.residuals(self._design.z @ (self._b @ (z / self._deviations)))

    def move_to(self, entries: Floats) -> None:
        self._rotated.move_to(entries)
        self._matrices = entries.reshape(self._matrices.shape).copy()

    def failed(self) -> bool:
        return self._rotated.failed()

    def evaluate(
        self, y: Floats | None, directions: Floats, how: str, first_probe: int, probes: int, seed: int
    ) -> tuple[float, Floats, Floats, Floats]:
        rows = None if y is None else self._rotate(y)[0]
        found = self._rotated.evaluate(rows, directions, how, first_probe, probes, seed)
        return found[0] - self._log_determinant / 2, *found[1:]

    def direction_forms(self) -> Floats:
        return self._rotated.direction_forms()

    def effects(self, y: Floats) -> tuple[list[Floats], Floats]:
        rows, vectors = self._rotate(y)
        (_, v), p_rows = self._rotated.effects(rows)
        design, u, b = self._design, self._b @ v, np.zeros((self._nodes, self._traits))
        b[self._active] = design.solve(design.x.T @ (self._scales * y - design.z @ u))
        return [b, u], self._scales * (self._rotate_back(p_rows[: len(v)]) + vectors @ p_rows[len(v) :])

    def effects_and_covariances(
        self, y: Floats, solved: Any, others: Any
    ) -> tuple[tuple[list[Floats], Floats], Floats]:
        return self.effects(y), self.contrast_covariances(solved, others, False)[0]

    def _gains(self) -> Floats:
        """[row, trait, trait]: d (d G + R)^-1 G, by which a rotated row's v is regressed on z / d^1/2."""
        (g, r), d = self._matrices, self._deviations[:, None] ** 2
        return np.asarray(d * np.linalg.solve(d * g + r, np.broadcast_to(g, (len(d), *g.shape))))

    def _errors(self, relationships: Floats, left: Floats, right: Floats) -> Floats:
        """[pair, trait, trait]: the covariances of the errors in l'u and m'u, from l'K m, l'B and m'B."""
        g = self._matrices[0]
        explained = (g @ self._gains()).reshape(-1, g.size)
        result = relationships[:, None] * g.ravel()
        for first in range(0, len(result), _LEVELS_AT_ONCE):
            some = slice(first, first + _LEVELS_AT_ONCE)
            result[some] -= (left[some] * right[some]) @ explained
        return np.asarray(result.reshape(-1, *g.shape))

    def _fixed_errors(self, first: NDArray[np.intp], second: NDArray[np.intp]) -> Floats:
        """[pair, trait, trait], for pairs of the columns of X."""
        f = self._design.regression
        through, related = f @ self._b, f @ self._k.times(f.T)
        own = self._design.inverse[first, second, None, None] * self._matrices[1]
        return np.asarray(own + self._errors(related[first, second], through[first], through[second]))

    def error_covariances(self) -> list[Floats]:
        fixed, every = np.zeros((self._nodes, self._traits, self._traits)), np.arange(len(self._active))
        fixed[self._active] = self._fixed_errors(every, every)
        return [fixed, self._errors(self._k.diagonal(), self._b, self._b)]

    def contrast_covariances(self, solved: Any, others: Any, with_forms: bool) -> tuple[Floats, Floats]:
        """The error in a contrast c'b + m'u is c'(X'W X)^-1 X'W e, less the error in l'u for l = F'c - m."""
        design, n, (g, r) = self._design, self._traits, self._matrices
        size = self._nodes + len(self._b)
        given = sparse.csr_array((solved.data, solved.indices, solved.indptr), (solved.shape[0], size * n))
        whole = given.toarray().reshape(-1, size, n).swapaxes(0, 1)  # [node, contrast, trait]

        def times(matrix: Floats, right: Floats) -> Floats:
            return np.tensordot(matrix, right, 1)

        c = whole[self._active]
        sums = whole[self._nodes :] - times(design.regression.T, c)
        # l'u is predicted by the sum over the rotated rows of these weights times z / d^1/2.
        weights = np.einsum("kab,kcb->kca", self._gains(), times(self._b.T, sums))
        related = self._k.times(sums.reshape(len(sums), -1)).reshape(sums.shape)
        unexplained = related - times(self._b, weights)
        columns = np.zeros(whole.shape)
        columns[self._nodes :] = unexplained @ g
        columns[self._active] = times(design.inverse, c) @ r - times(design.regression, unexplained @ g)
        wanted = sparse.csr_array((others.data, others.indices, others.indptr), (others.shape[0], size * n))
        covariances = (wanted @ columns.swapaxes(1, 2).reshape(size * n, -1)).T
        if not with_forms:
            return covariances, np.zeros((0, 0, 2 * n * n))

        def products(left: Floats, right: Floats) -> Floats:
            return (
                np.tensordot(left, right, (0, 0))
                .swapaxes(1, 2)
                .reshape(len(covariances), len(covariances), -1)
            )

        of_g = products(sums, unexplained) - products(weights, times(self._b.T, sums) - weights)
        of_r = products(c, times(design.inverse, c)) + products(
            weights, weights / self._deviations[:, None] ** 2
        )
        return covariances, np.concatenate([of_g, of_r], axis=2)
