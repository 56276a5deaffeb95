"""The curvature that a step assumes: the average information, mended where it misleads."""

import numpy as np

from ..._base.arguments import Floats
from .likelihood import Point
from .parameters import Parameters
from .paths import Path


def scoring_curvature(path: Path, point: Point) -> Floats:
    """The average information, rescaled towards the expected.

    Far from the maximum it is out by the ratio of each quadratic to its expectation, so that a component
    that is too small can only double in a step. At an interior maximum those ratios are one. This is mended
    on canonical axes, since doing it trait by trait makes flat directions steep for correlated traits.
    """
    system = path.system
    parameters = system.parameters
    there, back, ratios = _canonical(parameters, point.response.quadratics, point.traces)
    means = ratios.clip(1e-8)[parameters.between].mean(axis=0)
    own = back.T @ point.response.information @ back / np.sqrt(means * means[:, None])
    # By Cauchy and Schwarz, a variance's expected information is at least trace^2 / (2 rank). A covariance
    # has no such bound, but few levels leave some with no average information at all.
    ranks = np.array([*(block.effects.levels for block in system.blocks), system.df.max()])[parameters.matrix]
    least = np.where(parameters.is_variance, 0.5, (1 / ranks**2).clip(1e-6)) / (2 * ranks)
    np.fill_diagonal(own, np.maximum(own.diagonal(), least))
    result = there.T @ own @ there
    # A covariance of traits that never meet has no score either, so any curvature holds it still.
    idle = np.flatnonzero(~parameters.is_variance & (point.response.information.diagonal() == 0))
    result[idle, idle] += 1e-6 * parameters.geometric(point.traces)[idle] ** 2 / (2 * ranks[idle])
    return _definite(result)


def _canonical(parameters: Parameters, quadratics: Floats, traces: Floats) -> tuple[Floats, Floats, Floats]:
    """The parameters on axes that make each matrix's traces the identity, and its quadratics diagonal.

    Returns the matrices that take a step there and back, and the quadratics there.
    """
    sizes = np.abs(traces).clip(1e-150)
    there, back, ratios = np.diag(sizes), np.diag(1 / sizes), quadratics / sizes
    for k in np.flatnonzero(np.array(parameters.sizes) > 1):
        found, expected = (parameters.slopes(each)[k] for each in (quadratics, traces))
        root = np.linalg.cholesky(_definite(expected, 0.0))
        whiten = np.linalg.inv(root)
        ratios[parameters.places[k].diagonal()], axes = np.linalg.eigh(whiten @ found @ whiten.T)
        own = np.flatnonzero(parameters.matrix == k)
        entries = parameters.places[k] == own[:, None, None]  # [parameter]: the derivative of the matrix
        a, b = parameters.row[own], parameters.column[own]
        for change, side in ((there, axes.T @ root.T), (back, whiten.T @ axes)):
            change[np.ix_(own, own)] = (side @ entries @ side.T)[:, a, b].T
    return there, back, ratios


def secant_curvature(path: Path, point: Point, secants: list[tuple[Floats, Floats]]) -> Floats:
    """In small samples the information is not the curvature, so the last steps correct it, as in BFGS."""
    result = scoring_curvature(path, point)
    for step, change in secants:
        image = result @ step
        if 0.02 * (step @ image) < step @ change < 50 * (step @ image):
            result = _definite(
                result + np.outer(change, change) / (step @ change) - np.outer(image, image) / (step @ image)
            )
    return result


def inverse(information: Floats) -> Floats:
    """Whatever the scales of the components."""
    information = _definite(information, 0.0)
    unit = 1 / np.sqrt(information.diagonal())
    result: Floats = np.linalg.inv(information * unit * unit[:, None]) * unit * unit[:, None]
    return (result + result.T) / 2


def _definite(matrix: Floats, ridge: float = 1e-11) -> Floats:
    """With `ridge` times its diagonal added, or more where rounding has left it singular or indefinite."""
    matrix = (matrix + matrix.T) / 2
    unit = np.sqrt(np.abs(matrix.diagonal()).clip(1e-300))
    least = np.linalg.eigvalsh(matrix / unit / unit[:, None])[0]
    result: Floats = matrix + np.diag(unit**2) * (ridge if least > 1e-14 else 1e-11 - 2 * min(least, 0.0))
    return result
