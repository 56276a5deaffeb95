"""A quasi-Newton search among the roots of the matrices, for components that are held far from the data.

With a variance g11 held at many times its estimate, the likelihood has a narrow ridge, on which
g22 - g12^2 / g11 is constant. That is curved in theta, and the information overstates the curvature along it
as many times. In a Cholesky root that starts with the held variance, it is a straight line.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arguments import Floats
from .curvature import scoring_curvature
from .likelihood import Point, evaluate
from .matrices import inverse, square_root
from .paths import Path
from .start import with_held
from .system import System
from .tolerances import HELD_FAR, MOST_ROOT_STEPS, ROOT_GAIN, ROOT_RIDGE, TINY


class _Root(NamedTuple):
    """A block is its floor plus R R', with R = start + sum_j x_j moves[j]."""

    start: Floats
    moves: Floats  # [coordinate, row, column], each of about one standard error


def is_held_far(path: Path, point: Point) -> bool:
    """Whether a matrix with covariances and a held value is, along some axis, far larger than the data's.
    Never on the sampled path, which has no likelihood to search by."""
    system, triangles = path.system, path.system.layout.triangles
    if path.probes or not system.held:
        return False
    quadratics, traces = (
        triangles.weights(system.from_core(each)) for each in (point.entry_quadratics, point.entry_traces[0])
    )
    for k in {triangles.matrix[entry] for entry, value in system.held.items() if value}:
        structure = system.layout.covariances[k].structure
        has_covariances = structure.free or len(structure.blocks) < structure.size
        if (
            has_covariances
            and np.linalg.eigvals(inverse(traces[k]) @ quadratics[k]).real.min() < 1 / HELD_FAR
        ):
            return True
    return False


def along_roots(path: Path, point: Point, floor: Floats) -> Point:
    """A point that is no lower, where the path then stands. The likelihood must be exact."""
    from scipy.optimize import minimize

    system, blocks = path.system, path.system.parameters.blocks
    roots = list(_roots(system, point, floor))
    # A loading of exactly zero is one of a variance that is held there.
    free = len(blocks) + np.flatnonzero(point.theta[len(blocks) :])
    of_free = np.eye(len(floor))[free] / np.sqrt(scoring_curvature(system, point).diagonal()[free, None])
    ends = np.cumsum([len(root.moves) for root in roots])

    def place(x: Floats) -> tuple[Floats, Floats]:
        """Theta, and its derivatives [coordinate, parameter]."""
        *parts, rest = np.split(x, ends)
        theta, jacobian = point.theta + rest @ of_free, []
        for (start, moves), part, places in zip(roots, parts, blocks.places, strict=True):
            root = start + np.tensordot(part, moves, 1)
            theta[places] = floor[places] + root @ root.T
            jacobian.append(np.zeros((len(part), len(theta))))
            jacobian[-1][:, places] = moves @ root.T + root @ moves.mT
        return theta, np.vstack([*jacobian, of_free])

    def loss(x: Floats) -> tuple[float, Floats]:
        theta, jacobian = place(x)
        if (found := evaluate(path, theta)) is None:
            return np.inf, np.zeros(len(x))
        return point.log_likelihood - found.log_likelihood, -jacobian @ found.score

    def held(x: Floats) -> tuple[Floats, Floats]:
        """How far each is above its value, and the derivatives of that."""
        theta, jacobian = place(x)
        rows, gaps = system.constraints(theta)
        return -gaps[moving], rows[moving] @ jacobian.T

    triangles, origin = system.layout.triangles, np.zeros(ends[-1] + len(free))
    moving = np.flatnonzero(
        [all(system.held.get(v, 1) for v in triangles.between[:, e]) for e in system.held]
    )
    lengths = np.linalg.norm(held(origin)[1], axis=1).clip(TINY)
    constraint = {
        "type": "eq",
        "fun": lambda x: held(x)[0] / lengths,
        "jac": lambda x: held(x)[1] / lengths[:, None],
    }
    options = {"ftol": ROOT_GAIN, "maxiter": MOST_ROOT_STEPS}
    x = minimize(loss, origin, method="SLSQP", jac=True, constraints=[constraint], options=options).x
    theta = with_held(system, place(x)[0]) if np.isfinite(x).all() else None
    found = None if theta is None else evaluate(path, theta)
    if found and found.log_likelihood > point.log_likelihood:
        return found
    return evaluate(path, point.theta) or point


def _roots(system: System, point: Point, floor: Floats) -> Iterator[_Root]:
    """Triangular in the user's basis, with the held variances first. Those held at zero have no moves."""
    parameters = system.parameters
    matrices, traces = (
        parameters.blocks.matrices(point.theta - floor),
        parameters.blocks.weights(point.traces),
    )
    for (k, rows), matrix, trace in zip(parameters.rows, matrices, traces, strict=True):
        entries = system.layout.triangles.places[k][rows, rows].tolist()
        values = np.array([system.held.get(entry, np.inf) for entry in entries])
        order = np.argsort(np.where(values > 0, 1 + np.isinf(values), 0), kind="stable")
        scale, zeros = system.scales[k][np.ix_(rows[order], rows)], np.sum(values == 0)
        # The inverse of the traces is the variance of a level's mean, over the number of levels.
        start, unit = _triangular(matrix, scale), _triangular(inverse(trace), scale)
        start[:, zeros:] += ROOT_RIDGE * unit[:, zeros:]
        a, b = np.tril_indices(len(rows))
        a, b = a[a >= zeros], b[a >= zeros]
        yield _Root(start, unit.T[a, :, None] * np.eye(len(rows))[b, None, :])


def _triangular(matrix: Floats, scale: Floats) -> Floats:
    """R with R R' equal to the matrix, which may be singular, and with scale R a Cholesky factor."""
    root = square_root(matrix)
    rotation, upper = np.linalg.qr((scale @ root).T)
    result: Floats = root @ rotation * np.copysign(1.0, upper.diagonal())
    return result
