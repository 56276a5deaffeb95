"""Newton's step among the components that data can have: every matrix stays positive semi-definite."""

import numpy as np

from ..._base.arguments import Floats
from .parameters import Parameters

_LAST_BARRIER = 1e-10


def best_admissible(
    parameters: Parameters, theta: Floats, score: Floats, curvature: Floats, floor: Floats
) -> Floats:
    """The x that maximises score's - s' curvature s / 2 for s = x - theta, with x - floor semi-definite.

    Where that is on the boundary, the eigenvalues there are exactly those of `floor`.
    """
    # In units that give each variance a curvature of one, and scale each matrix alike on both sides.
    unit = parameters.geometric(1 / np.sqrt(curvature.diagonal()))
    h, g, now = curvature * unit * unit[:, None], score * unit, (theta - floor) / unit
    step = np.linalg.solve(h, g)
    if all(np.linalg.eigvalsh(matrix)[0] > 0 for matrix in parameters.matrices(now + step)):
        result: Floats = theta + step * unit
    elif parameters.is_variance.all():
        from scipy.optimize import nnls

        root = np.linalg.cholesky(h).T
        result = floor + nnls(root, root @ (now + step), maxiter=100 * len(h))[0] * unit
    else:
        result = floor + _on_boundary(parameters, _by_barrier(parameters, h, g, now)) * unit
    return result


def of_same_rank(parameters: Parameters, x: Floats, pattern: Floats) -> Floats:
    """The nearest semi-definite matrices to those of x, of no higher rank than those of `pattern`."""
    matrices = []
    for matrix, like in zip(parameters.matrices(x), parameters.matrices(pattern), strict=True):
        root = np.sqrt(like.diagonal().clip(0))
        scale = np.outer(root, root)
        rank = np.linalg.matrix_rank(like / scale.clip(1e-300), tol=1e-10, hermitian=True)
        values, vectors = np.linalg.eigh(np.where(scale > 0, matrix, 0.0) / scale.clip(1e-300))
        values[: len(values) - rank] = 0.0
        matrices.append((vectors * values.clip(0)) @ vectors.T * scale)
    return parameters.vector(matrices)


def _by_barrier(parameters: Parameters, h: Floats, g: Floats, now: Floats) -> Floats:
    """Adds mu sum_k log |X_k| to the quadratic, and follows its maximum as mu falls to nearly zero.

    X ends too near singular to invert. So it is kept as L L', where L has orthogonal columns, and a step D
    takes it to L (I + D) L'. In D the barrier has slope mu I and curvature mu, wherever X is.
    """
    # The matrices are padded with zeros to one size, and stacked.
    k, a, b, size = parameters.matrix, parameters.row, parameters.column, max(parameters.sizes)
    root = np.zeros((len(parameters.sizes), size, size))
    move = root + np.eye(size)
    for own, matrix in zip(root, parameters.matrices(now), strict=True):
        values, vectors = np.linalg.eigh(matrix)
        own[: len(matrix), : len(matrix)] = vectors * np.sqrt(values.clip(0) + 1)
    counted = np.where(parameters.is_variance, 1.0, 2.0)
    within = (k == k[:, None]) * counted / 2
    mu = max(1.0, float(np.abs(g).max()))
    for _ in range(500):
        rows, columns = root[k, a], root[k, b]
        change = (rows[:, a] * columns[:, b] + rows[:, b] * columns[:, a]) * within  # dX / dD
        slope = (g - h @ ((rows * columns).sum(axis=1) - now)) @ change + mu * parameters.is_variance
        curvature = change.T @ h @ change + np.diag(mu * counted)
        unit = 1 / np.sqrt(curvature.diagonal())
        step = unit * np.linalg.solve(curvature * unit * unit[:, None], slope * unit)
        # Nesterov and Nemirovski's damping never leaves the cone.
        decrement = max(step @ slope / mu, step**2 @ counted) ** 0.5
        move[k, a, b] = move[k, b, a] = parameters.is_variance + step / (
            1 + 1.001 * decrement * (decrement > 0.25)
        )
        axes, lengths, _ = np.linalg.svd(root @ np.linalg.cholesky(move))
        root = axes * lengths[:, None]
        if decrement < (0.5 if mu > _LAST_BARRIER else 0.01):
            if mu <= _LAST_BARRIER:
                break
            mu = max(mu / 8, _LAST_BARRIER)
    result: Floats = (root @ root.mT)[k, a, b]
    return result


def _on_boundary(parameters: Parameters, x: Floats) -> Floats:
    """The barrier leaves each eigenvalue at mu over the force on it. Those below their force are zero."""
    matrices, least = [], _LAST_BARRIER**0.5
    for matrix in parameters.matrices(x):
        values, vectors = np.linalg.eigh(matrix)
        kept = np.where(values >= least, values, 0.0)
        matrices.append(matrix if values[0] >= least else (vectors * kept) @ vectors.T)
    return parameters.vector(matrices)
