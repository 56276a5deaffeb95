"""Average-information steps, safeguarded so that they reach the maximum from any start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arguments import Floats
from .curvature import inverse, scoring_curvature, secant_curvature
from .likelihood import Point, evaluate, with_more_probes
from .parameters import Parameters
from .paths import Path
from .start import other_starts
from .steps import best_admissible, of_same_rank

MOST_ITERATIONS = 100
# Below this work for an iteration, the estimates are polished to the last digits.
CHEAP = 2e7
# The equations need a residual variance. This many of its standard errors, or this share of the trait's
# variance, stands for zero.
_NO_RESIDUAL, _LEAST_RESIDUAL = 1e-5, 1e-12
# Below this share, rounding may stop a search before it reaches that floor.
_LOST_RESIDUAL = 1e-9
# A last step on the sampled path may miss by this share of a standard error.
_TRUSTED = 0.02
# A search that takes more steps than this is creeping along a bound.
_BRISK = 8


class Search(NamedTuple):
    point: Point  # the last that was evaluated, where the path stands
    theta: Floats  # the estimates, which are a last short step on from the point
    floor: Floats  # what stands for a residual of zero
    converged: bool
    iterations: int

    @property
    def log_likelihood(self) -> float:
        return self.point.log_likelihood + float(self.point.score @ (self.theta - self.point.theta)) / 2


def has_no_residual(parameters: Parameters, search: Search) -> bool:
    """Whether the search was following the likelihood to infinity, as the residual vanishes.

    Each record that the terms fit exactly then adds -log(residual) / 2 to it. Where the maximum is merely
    at a residual of zero, as with a heritability of 1, the slope in that logarithm is zero.
    """
    point, own = search.point, parameters.matrix == len(parameters.sizes) - 1
    if np.linalg.eigvalsh(parameters.matrices(point.theta)[-1])[0] > _LOST_RESIDUAL:
        return False
    return not search.converged or bool(point.theta[own] @ point.score[own] < -0.25)


def highest_maximum(path: Path, point: Point, report: Callable[[int], None]) -> Search:
    """Few unbalanced records can give the likelihood several maxima, so a cheap fit tries other starts."""
    best = maximise(path, point, report)
    assert best is not None
    if path.probes or path.work >= CHEAP:
        return best
    parameters, point = path.system.parameters, best.point
    errors = np.sqrt(inverse(scoring_curvature(path, point)).diagonal())
    if (point.theta > 2.5 * errors)[parameters.is_variance].all():
        return best
    for theta in other_starts(path.system, best.theta):
        start = evaluate(path, theta)
        other = start and maximise(path, start, lambda count: None, best.theta)
        if not other or not other.converged or has_no_residual(parameters, other):
            continue
        higher = other.log_likelihood > best.log_likelihood + 1e-6 * best.converged
        if higher or has_no_residual(parameters, best):
            best = other
    path.move_to(best.point.theta)
    return best


def maximise(
    path: Path, point: Point, report: Callable[[int], None], known: Floats | None = None
) -> Search | None:
    """None once the steps lead to a `known` maximum."""
    parameters = path.system.parameters
    secants: list[tuple[Floats, Floats]] = []
    before = np.inf
    for iteration in range(1, MOST_ITERATIONS + 1):
        report(iteration)
        while True:
            curvature = secant_curvature(path, point, secants)
            # A nearly singular curvature would make every step look short.
            errors = np.sqrt(np.minimum(inverse(curvature).diagonal(), 1e4 / curvature.diagonal()))
            floor = _floor(path, point.theta, errors)
            target = best_admissible(parameters, point.theta, point.score, curvature, floor)
            step = target - point.theta
            size = float(np.max(np.abs(step) / errors))
            if not path.probes:
                settled = _is_settled(path, point, step, size, before)
                break
            settled = _is_linear(path, point, step, errors)
            if path.probes == 2 and (settled or iteration > 8):
                # An animal's effect is known so poorly that sixteen probes are seldom enough.
                related = any(block.effects.related for block in path.system.blocks)
                point = with_more_probes(path, point, 32 if related else 16)
            elif path.probes == 16 and settled and not _precise_enough(point, curvature):
                point = with_more_probes(path, point, 32)
            else:
                break
        if known is not None and (np.abs(target - known) < 0.2 * errors).all():
            return None
        if settled:
            return Search(point, target, floor, not path.failed, iteration)
        # The residual falls by at most a factor of 100 in a step, which keeps the equations in range.
        least = np.maximum(floor, _floor(path, point.theta, point.theta * 1e-2 / _NO_RESIDUAL))
        if (target < least)[least > 0].any():
            target = best_admissible(parameters, point.theta, point.score, curvature, least)
        found = _line_search(path, point, target)
        if found is None:
            # No step gains anything that rounding does not hide.
            point = evaluate(path, point.theta) or point
            close = size < 1e-3 or abs(point.score @ step) < 1e-4
            if close or not secants:
                return Search(point, point.theta, floor, bool(close), iteration)
            secants = []
            continue
        if iteration > _BRISK and not path.probes:
            found = _further(path, point, found, floor)
        moved = found.theta - point.theta
        near = size < 0.5 and not path.probes
        secants = [*secants, (moved, point.score - found.score)][-len(parameters) :] if near else []
        point, before = found, size
    return Search(point, point.theta, floor, False, MOST_ITERATIONS)


def sampling_covariance(probes: Floats, covariance: Floats) -> Floats:
    """What the probes' spread adds to the estimates. It is known to be at most covariance / probes."""
    count = len(probes)
    if count == 1:
        return np.zeros(covariance.shape)
    steps = (probes - probes.mean(axis=0)) @ covariance / 2
    added = steps.T @ steps / (count * (count - 1))
    shrink = np.sqrt(np.minimum(1, covariance.diagonal() / count / added.diagonal().clip(1e-300)))
    result: Floats = added * shrink * shrink[:, None]
    return result


def _precise_enough(point: Point, curvature: Floats) -> bool:
    """The promise is a fifth of each standard error. The margin is for the error of this estimate."""
    covariance = inverse(curvature)
    return bool(
        (sampling_covariance(point.probes, covariance).diagonal() <= 0.15**2 * covariance.diagonal()).all()
    )


def _floor(path: Path, theta: Floats, errors: Floats) -> Floats:
    parameters = path.system.parameters
    residual = parameters.is_variance & (parameters.matrix == len(parameters.sizes) - 1)
    wanted = np.minimum(_NO_RESIDUAL * np.minimum(errors, 1.0), 1.01 * theta)
    return np.where(residual, np.maximum(wanted, _LEAST_RESIDUAL), 0.0)


def _is_settled(path: Path, point: Point, step: Floats, size: float, before: float) -> bool:
    """`size` is the step in standard errors."""
    if path.work < CHEAP:
        return size < 1e-9 or before / 2 < size < 1e-5
    # The last step is taken on trust. It leaves about as much of itself as it is of the one before.
    left = min(size / before, 1.0) if before < np.inf else 1.0
    scale = path.system.parameters.geometric(point.theta)
    return size < 1e-5 or (size < 0.05 and bool((np.abs(step) <= min(1e-3, 3e-6 / left) * scale).all()))


def _is_linear(path: Path, point: Point, step: Floats, errors: Floats) -> bool:
    """Whether the step can be taken on trust, since the likelihood is quadratic over so short a way.

    With d degrees of freedom, a step of k standard errors misses by about k (k + 1) sqrt(2 / d) of one.
    """
    information = point.response.information
    roots = 2 * np.sqrt(information.diagonal()) / np.abs(point.traces).clip(1e-300)  # sqrt(2 / d)
    k = np.maximum(np.abs(step) / errors, np.abs(step) * np.sqrt(information.diagonal()) / 4)
    miss = k * (k + 1) * roots[path.system.parameters.between].max(axis=0).clip(None, 1.0)
    return bool(miss.max() < _TRUSTED)


def _gain(point: Point, found: Point) -> float:
    gain = found.log_likelihood - point.log_likelihood
    if abs(gain) > 1e-7 + 1e-11 * abs(point.log_likelihood):
        return gain
    # The trapezium rule on the scores serves where the likelihood is unknown, or lost in rounding.
    return float((point.score + found.score) @ (found.theta - point.theta)) / 2


def _line_search(path: Path, point: Point, target: Floats) -> Point | None:
    """The first of the step, its half, its quarter and so on that raises the likelihood."""
    share = 1.0
    while share > 1e-4:
        found = evaluate(path, target if share == 1 else point.theta + share * (target - point.theta))
        if found is not None and _gain(point, found) >= 0:
            return found
        share /= 2 if share > 0.2 else 4
    return None


def _further(path: Path, point: Point, found: Point, floor: Floats) -> Point:
    """Doubles a step for as long as the likelihood rises, and keeps each singular matrix singular.

    Along such a bound the likelihood may curve upwards, which no information matrix can show.
    """
    parameters, step = path.system.parameters, found.theta - point.theta
    for times in 2.0 ** np.arange(1, 12):
        theta = floor + of_same_rank(parameters, point.theta + times * step - floor, found.theta - floor)
        other = evaluate(path, theta)
        if other is None or not _gain(found, other) > 0:
            return evaluate(path, found.theta) or found
        found = other
    return found
