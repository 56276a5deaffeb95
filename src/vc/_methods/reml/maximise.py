"""Average-information steps, safeguarded so that they reach the maximum from any start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arguments import Floats
from . import tolerances
from .curvature import Secant, expected_curvature, scoring_curvature, secant, secant_curvature
from .likelihood import Point, evaluate, with_more_probes
from .matrices import inverse
from .paths import FEWEST_PROBES, MOST_PROBES, ROUGH_PROBES, Path
from .roots import along_roots, is_held_far
from .start import other_starts, with_held, with_held_variances
from .steps import best_admissible, of_same_rank
from .system import System

MOST_ITERATIONS = 100


class Search(NamedTuple):
    point: Point  # the last that was evaluated, where the path stands
    theta: Floats  # the estimates, which are a last short step on from the point
    floor: Floats  # what stands for a residual of zero
    converged: bool
    iterations: int

    @property
    def log_likelihood(self) -> float:
        return self.point.log_likelihood + float(self.point.score @ (self.theta - self.point.theta)) / 2


class Step(NamedTuple):
    """Newton's step from a point, within the bounds."""

    point: Point
    curvature: Floats
    errors: Floats  # the standard errors that the curvature implies
    floor: Floats
    target: Floats

    @classmethod
    def of(cls, path: Path, point: Point, secants: list[Secant]) -> Step:
        """The path stands at the point."""
        step = cls.assuming(path.system, point, secant_curvature(path.system, point, secants))
        costly = path.probes or path.work >= tolerances.CHEAP_WORK
        if not costly or step.size <= tolerances.LONG_STEP or len(point.theta) > tolerances.MOST_CUBED:
            return step
        expected = expected_curvature(path, point, step.curvature)
        return step if expected is None else cls.assuming(path.system, point, expected)

    @classmethod
    def assuming(cls, system: System, point: Point, curvature: Floats) -> Step:
        most = tolerances.MOST_INFLATION / curvature.diagonal()
        errors = np.sqrt(np.minimum(inverse(curvature).diagonal(), most))
        floor = _floor(system, point.theta, tolerances.NO_RESIDUAL * np.minimum(errors, 1.0))
        floor *= heights(system, point.theta, floor).clip(0, 1)  # or it would push the point downhill
        return cls(point, curvature, errors, floor, _target(system, point, curvature, floor))

    @property
    def change(self) -> Floats:
        return self.target - self.point.theta

    @property
    def size(self) -> float:
        """In standard errors."""
        return float(np.max(np.abs(self.change) / self.errors))


def has_no_residual(system: System, search: Search) -> bool:
    """Whether the search was following the likelihood to infinity, as a residual vanishes.

    Each record that the terms fit exactly then adds -log(residual) / 2 to it. Where the maximum is merely
    at a residual of zero, as with a heritability of 1, the slope in that logarithm is zero.
    """
    point, parameters = search.point, system.parameters
    for k, matrix in list(enumerate(parameters.matrices(point.theta)))[len(system.terms) :]:
        slope = (point.theta * point.score)[(parameters.term == k) & ~system.is_held].sum()
        if np.linalg.eigvalsh(matrix)[0] <= tolerances.LOST_RESIDUAL and (
            not search.converged or slope < -1 / 4
        ):
            return True
    return False


def highest_maximum(path: Path, point: Point, report: Callable[[int], None]) -> Search:
    """Few unbalanced records can give the likelihood several maxima, so a cheap fit tries other starts."""
    system, best = path.system, maximise(path, point, report)
    assert best is not None
    if path.probes == ROUGH_PROBES and not path.solver.failed():
        return best._replace(point=with_more_probes(path, best.point, MOST_PROBES))
    if path.probes or path.work >= tolerances.CHEAP_WORK:
        return best
    errors = np.sqrt(inverse(scoring_curvature(system, best.point)).diagonal())
    if (best.point.theta > tolerances.CLEAR_OF_ZERO * errors)[system.parameters.is_variance].all():
        return best
    for theta in other_starts(system, best.theta):
        start = evaluate(path, theta)
        other = start and maximise(path, start, lambda count: None, best.theta)
        if not other or not other.converged or has_no_residual(system, other):
            continue
        margin = tolerances.HIGHER_MAXIMUM if best.converged else 0.0
        if other.log_likelihood > best.log_likelihood + margin or has_no_residual(system, best):
            best = other
    evaluate(path, best.point.theta)
    return best


def maximise(
    path: Path, point: Point, report: Callable[[int], None], known: Floats | None = None
) -> Search | None:
    """None once the steps lead to a `known` maximum."""
    system, last_size = path.system, np.inf
    secants: list[Secant] = []
    on_ridge = False
    for iteration in range(1, MOST_ITERATIONS + 1):
        report(iteration)
        step = Step.of(path, point, secants)
        while probes := _more_probes(path, step, iteration):
            point = with_more_probes(path, point, probes)
            step = Step.of(path, point, secants)
        if known is not None and (np.abs(step.target - known) < tolerances.SAME_MAXIMUM * step.errors).all():
            return None
        if not on_ridge and step.size < tolerances.SECANT_STEP and is_held_far(path, point):
            point, secants, last_size, on_ridge = along_roots(path, point, step.floor), [], np.inf, True
            continue
        if _is_nearly_linear(system, step) if path.probes else _is_settled(path, step, last_size, on_ridge):
            return Search(point, step.target, step.floor, not path.solver.failed(), iteration)
        found = _line_search(path, point, _restrained(system, step))
        if found is None:
            # No step gains anything that rounding does not hide.
            point = evaluate(path, point.theta) or point
            close = (
                step.size < tolerances.STALLED_STEP
                or abs(point.score @ step.change) < tolerances.STALLED_GAIN
            )
            if close or not secants:
                return Search(point, point.theta, step.floor, bool(close), iteration)
            secants = []
            continue
        if iteration > tolerances.USUAL_ITERATIONS and not path.probes:
            found = _further(path, point, found, step.floor)
        if step.size < tolerances.SECANT_STEP and not path.probes:
            secants = [*secants, secant(system, point, found)][-len(point.theta) :]
        else:
            secants = []
        point, last_size = found, step.size
    return Search(point, point.theta, step.floor, False, MOST_ITERATIONS)


def sampling_covariance(probes: Floats, covariance: Floats) -> Floats:
    """What the probes' spread adds to the estimates. It is known to be at most covariance / probes."""
    count = len(probes)
    if count == 1:
        return np.zeros(covariance.shape)
    steps = (probes - probes.mean(axis=0)) @ covariance / 2
    added = steps.T @ steps / (count * (count - 1))
    most = covariance.diagonal().clip(0) / count
    shrink = np.sqrt(np.minimum(1, most / added.diagonal().clip(tolerances.TINY**0.5)))
    result: Floats = added * shrink * shrink[:, None]
    return result


def _more_probes(path: Path, step: Step, iteration: int) -> int | None:
    """How many the search now needs, if that is more than it has."""
    if path.probes in (0, MOST_PROBES):
        return None
    near = _is_nearly_linear(path.system, step)
    if path.probes == ROUGH_PROBES and (near or iteration > tolerances.USUAL_ITERATIONS):
        # A related level's effect is known so poorly that the fewest are seldom enough.
        independent = all(term.relationship.independent for term in path.system.terms)
        return FEWEST_PROBES if independent else MOST_PROBES
    if path.probes == FEWEST_PROBES and near:
        covariance = inverse(step.curvature)
        added = sampling_covariance(step.point.probes, covariance)
        if (added.diagonal() > tolerances.MOST_SAMPLING_ERROR**2 * covariance.diagonal()).any():
            return MOST_PROBES
    return None


def _target(system: System, point: Point, curvature: Floats, floor: Floats) -> Floats:
    # A curvature across a constraint changes no solution. This one makes a variance that is held near zero
    # the unit of its loadings and its specific part.
    triangles = system.layout.triangles
    for row, (entry, value) in zip(point.constraints.rows, system.held.items(), strict=False):
        if value and triangles.is_variance[entry] and triangles.matrix[entry] in system.parameters.free:
            across = row / max(value, tolerances.FAINTEST_HELD * np.abs(row).max())
            curvature = curvature + np.outer(across, across)
    best = best_admissible(system.parameters, point.theta, point.score, curvature, floor, point.constraints)
    return with_held_variances(system, best)


def _floor(system: System, theta: Floats, wanted: Floats) -> Floats:
    """Under each residual variance: what is wanted, unless the variance is already lower."""
    parameters = system.parameters
    floor = np.maximum(np.minimum(wanted, 1.01 * theta), tolerances.LEAST_RESIDUAL)
    floor = np.where(system.is_held, np.minimum(wanted, theta / 2), floor)
    return np.where(parameters.is_variance & parameters.is_residual, floor, 0.0)


def heights(system: System, theta: Floats, floor: Floats) -> Floats:
    """[parameter]: for a residual matrix of several traits, the most times its floor that can be taken from
    it. That is 1 if it is singular but for the floor. Infinite for other parameters."""
    result = np.full(len(theta), np.inf)
    for places in system.parameters.blocks.places:
        if len(places) > 1 and (roots := np.sqrt(floor[places.diagonal()])).all():
            result[places] = np.linalg.eigvalsh(theta[places] / roots / roots[:, None])[0]
    return result


def _restrained(system: System, step: Step) -> Floats:
    """The step's target, unless a residual variance would fall too far on the way."""
    theta = step.point.theta
    least = np.maximum(step.floor, _floor(system, theta, theta * tolerances.RESIDUAL_FALL))
    return (
        _target(system, step.point, step.curvature, least)
        if (step.target < least)[least > 0].any()
        else step.target
    )


def _is_settled(path: Path, step: Step, last_size: float, on_ridge: bool) -> bool:
    size, point = step.size, step.point
    # A ridge, or a residual matrix on its floor, leaves such rounding in the score that steps get no shorter.
    if abs(point.score @ step.change) < tolerances.ROUNDED_GAIN and (
        on_ridge or heights(path.system, point.theta, step.floor).min() <= tolerances.RESTING
    ):
        return True
    if path.work < tolerances.CHEAP_WORK:
        return size < tolerances.POLISHED_STEP or last_size / 2 < size < tolerances.NEGLIGIBLE_STEP
    if size < tolerances.NEGLIGIBLE_STEP:
        return True
    # A step leaves about as much of itself to go as it is of the one before.
    left = min(size / last_size, 1.0) if last_size < np.inf else 1.0
    share = tolerances.TRUSTED_CHANGE
    if size * left >= tolerances.NEGLIGIBLE_STEP:
        share = min(share, tolerances.TRUSTED_REMAINDER / left)
    small = np.abs(step.change) <= share * path.system.parameters.geometric(point.theta)
    return size < tolerances.TRUSTED_STEP and bool(small.all())


def _is_nearly_linear(system: System, step: Step) -> bool:
    """Whether the step can be taken on trust, since the likelihood is quadratic over so short a way.

    With d degrees of freedom, a step of k standard errors misses by about k (k + 1) sqrt(2 / d) of one.
    """
    roots = np.sqrt(step.point.information.diagonal())
    spreads = (
        2 * roots / np.maximum(np.abs(step.point.traces), 2 * roots).clip(tolerances.TINY)
    )  # sqrt(2 / d)
    k = np.abs(step.change) * np.maximum(1 / step.errors, roots / 4)
    miss = k * (k + 1) * spreads[system.parameters.between].max(axis=0)
    return bool(miss.max() < tolerances.TRUSTED_MISS)


def _gain(point: Point, found: Point) -> float:
    gain = found.log_likelihood - point.log_likelihood
    if abs(gain) > tolerances.ROUNDED_GAIN + tolerances.ROUNDED_SHARE * abs(point.log_likelihood):
        return gain
    # The trapezium rule on the scores serves where the likelihood is unknown, or lost in rounding.
    return float((point.score + found.score) @ (found.theta - point.theta)) / 2


def _line_search(path: Path, point: Point, target: Floats) -> Point | None:
    """The first of the step, its half, its quarter and so on that raises the likelihood."""
    system, share = path.system, 1.0
    while share > tolerances.SHORTEST_SHARE:
        theta = target if share == 1 else point.theta + share * (target - point.theta)
        # A straight step takes a curved structure off its held values, where the likelihood may be higher.
        allowed = with_held(system, theta) if system.parameters.free else theta
        found = None if allowed is None else evaluate(path, allowed)
        if found is not None and _gain(point, found) >= 0:
            return found
        share /= 2 if share >= 1 / 4 else 4
    return None


def _further(path: Path, point: Point, found: Point, floor: Floats) -> Point:
    """Doubles a step for as long as the likelihood rises, and keeps each singular matrix singular.

    Along such a bound the likelihood may curve upwards, which no information matrix can show.
    """
    blocks, step = path.system.parameters.blocks, found.theta - point.theta
    for times in 2.0 ** np.arange(1, 12):
        theta = floor + of_same_rank(blocks, point.theta + times * step - floor, found.theta - floor)
        allowed = with_held(path.system, theta)
        other = None if allowed is None else evaluate(path, allowed)
        if other is None or not _gain(found, other) > 0:
            return evaluate(path, found.theta) or found
        found = other
    return found
