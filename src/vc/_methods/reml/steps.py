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


def _by_barrier(parameters: Parameters, h: Floats, g: Floats, now: Floats) -> Floats:
    """Adds mu sum_k log |X_k| to the quadratic, and follows its maximum as mu falls to nearly zero."""
    x = parameters.vector(
        [_clipped(matrix, 0.0) + np.eye(len(matrix)) for matrix in parameters.matrices(now)]
    )
    counted = np.where(parameters.is_variance, 1.0, 2.0)
    # All the matrices as one block-diagonal matrix.
    offsets = np.cumsum([0, *parameters.sizes])
    a, b = offsets[parameters.matrix] + parameters.row, offsets[parameters.matrix] + parameters.column
    whole = np.zeros((offsets[-1], offsets[-1]))
    mu = max(1.0, float(np.abs(g).max()))
    for _ in range(500):
        whole[a, b] = whole[b, a] = x
        inverse = np.linalg.inv(whole)
        pairs = inverse[a][:, a] * inverse[b][:, b] + inverse[a][:, b] * inverse[b][:, a]
        slope = g - h @ (x - now) + mu * counted * inverse[a, b]
        step = np.linalg.solve(h + mu / 2 * pairs * counted * counted[:, None], slope)
        # Nesterov and Nemirovski's damping never leaves the cone.
        decrement = np.sqrt(max(step @ slope / mu, 0.0))
        x = x + step / (1 + decrement * (decrement > 0.25))
        if decrement < (0.5 if mu > _LAST_BARRIER else 0.01):
            if mu <= _LAST_BARRIER:
                break
            mu = max(mu / 8, _LAST_BARRIER)
    return x


def _on_boundary(parameters: Parameters, x: Floats) -> Floats:
    """The barrier leaves each eigenvalue at mu over the force on it. Those below their force are zero."""
    return parameters.vector([_clipped(matrix, _LAST_BARRIER**0.5) for matrix in parameters.matrices(x)])


def _clipped(matrix: Floats, least: float) -> Floats:
    """With the eigenvalues below `least` set to zero."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= least else (vectors * np.where(values >= least, values, 0.0)) @ vectors.T
