"""Intervals for components, and for their sums and ratios. docs/inference.md has the method."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arguments import Floats
from .._base.errors import VCError

_OFFSETS = np.geomspace(1e-2, 1e16, 37)  # where the search for a limit starts, in standard errors
_STEPS = np.linspace(0, 1, 33)


class Estimate(NamedTuple):
    """A value with its standard error and confidence interval."""

    value: float
    std_error: float
    lower: float
    upper: float


Estimate.__module__ = "vc"
UNDEFINED = Estimate(math.nan, math.nan, math.nan, math.nan)


def tail(level: float) -> float:
    """The probability beyond each end of an interval."""
    if isinstance(level, bool) or not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise VCError(f"level is {level!r}. Give a probability between 0 and 1, such as 0.95.")
    return (1 - float(level)) / 2


class Inference:
    """Inverts an approximate F test of c's = t, for weights c and the true components s.

    Each estimate, less its regression on the estimates of the terms with more levels, acts as a mean
    square. In balanced designs these are the real mean squares, which give the classical exact intervals.
    """

    def __init__(self, tensor: Floats, term_levels: Sequence[int], estimates: Floats, level: float) -> None:
        self.alpha = tail(level)
        self.unit = float(np.abs(estimates).max()) or 1.0
        self.estimates = estimates / self.unit
        self.clipped = self.estimates.clip(0)
        self.tensor = tensor
        self.covariance = tensor @ self.clipped @ self.clipped
        self.errors = np.sqrt(self.covariance.diagonal().clip(0))
        self.positive = np.maximum(self.estimates, 1e-3 * self.errors + 1e-50)

        levels = np.array(term_levels)
        self.squares = np.eye(len(levels))  # mean square k is squares[k] @ estimates
        self.variances = np.zeros(tensor.shape[1:])  # of mean square k, as a quadratic form in the components
        for k, own in enumerate(self.squares):
            finer = levels > levels[k]
            if finer.any():
                among = tensor @ (self.positive * finer) @ (self.positive * finer)
                scale = np.sqrt(among.diagonal()[finer].clip(1e-300))
                correlation = among[np.ix_(finer, finer)] / scale / scale[:, None]
                own[finer] = -np.linalg.lstsq(correlation, among[finer, k] / scale)[0] / scale
            # Coarser terms add noise to a mean square, but say nothing of its degrees of freedom.
            finer[k] = True
            self.variances[k] = np.tensordot(np.outer(own, own), tensor) * np.outer(finer, finer)
        self.weights_of = np.linalg.inv(self.squares)
        self.least_df = 2 / np.einsum("pppp->p", tensor).clip(1e-300)

    def _probability(self, c: Floats, gap: Floats, variance: Floats, null: Floats) -> Floats:
        """For each row: the chance that c'estimates - t is at most `gap`, if the components are `null`."""
        from scipy.special import chdtr, fdtr

        d = c @ self.weights_of
        v = ((null @ self.variances) * null).sum(axis=2).T.clip(0)
        means = np.maximum(null @ self.squares.T, np.sqrt(v * self.least_df / 2))
        added, taken = (d.clip(0) ** 2 * v).sum(axis=1), (d.clip(None, 0) ** 2 * v).sum(axis=1)
        with np.errstate(all="ignore"):
            top = 2 * (d.clip(0) * means).sum(axis=1) ** 2 / added
            bottom = top * added / taken
            f = (1 + gap * np.sqrt((2 / top + 2 / bottom) / variance)).clip(0)
            p = np.where(bottom < 1e12 * top, fdtr(top, bottom, f), chdtr(top, top * f))
        result: Floats = np.where(np.isnan(p), (1 + np.sign(gap)) / 2, p)
        return result

    def _invert(self, probability: Callable[[Floats], Floats], grid: Floats) -> tuple[float, float]:
        """The values that are not rejected, outwards from where the probability falls through a half.

        Far beyond them the test can lose its power again, which is no reason to believe those values.
        """
        start, high = probability(grid), 1 - self.alpha
        centre = int(np.argmax(start <= 0.5)) if (start <= 0.5).any() else len(grid) - 1
        down, up = slice(centre, None, -1), slice(max(centre - 1, 0), None)
        lower = _first_crossing(lambda t: high - probability(t), grid[down], high - start[down], -math.inf)
        upper = _first_crossing(
            lambda t: probability(t) - self.alpha, grid[up], start[up] - self.alpha, math.inf
        )
        return lower, upper

    def limits(self, w: int) -> tuple[float, float]:
        """The interval of one component, in units of the largest estimate, before it is cut off at zero."""
        estimate, c = self.estimates[w], np.eye(len(self.estimates))[w]
        spread = max(self.errors[w], 1e-6 * abs(estimate))
        if spread == 0:
            return 0.0, 0.0

        def probability(t: Floats) -> Floats:
            null = np.where(c > 0, t.clip(0)[:, None], self.clipped)
            return self._probability(c, estimate - t, ((null @ self.tensor[w, w]) * null).sum(axis=1), null)

        return self._invert(probability, _around(estimate, spread))

    def intervals(self) -> Floats:
        limits: Floats = np.array([self.limits(w) for w in range(len(self.estimates))])
        return self.unit * np.maximum(limits, 0.0)

    def _error(self, weights: Floats) -> float:
        return math.sqrt(max(float(weights @ self.covariance @ weights), 0.0))

    def linear(self, weights: Floats) -> Estimate:
        """Each component moves to its own limit, and the moves add as correlated errors do."""
        used = np.flatnonzero(weights)
        ends = np.array([self.limits(w) for w in used.tolist()]).reshape(-1, 2)
        moves = np.sort(weights[used, None] * (ends - self.estimates[used, None]), axis=1)
        errors = np.where(self.errors > 0, self.errors, 1.0)[used]
        correlation = self.covariance[np.ix_(used, used)] / errors / errors[:, None]
        np.fill_diagonal(correlation, 1.0)
        value, signs = float(weights @ self.estimates), np.sign(weights[used])

        def reach(move: Floats) -> float:
            if np.isinf(move).any():
                return float(move.sum())
            size = math.sqrt(max(float((move * signs) @ correlation @ (move * signs)), 0.0))
            return math.copysign(size, move.sum())

        bounds = -math.inf if (weights < 0).any() else 0.0, math.inf if (weights > 0).any() else 0.0
        lower, upper = np.clip([value + reach(move) for move in moves.T], *bounds).tolist()
        return Estimate(*(self.unit * x + 0.0 for x in (value, self._error(weights), lower, upper)))

    def ratio(self, top: Floats, bottom: Floats) -> Estimate:
        """Fieller's argument: keep each r for which (top - r bottom)'s = 0 is not rejected."""
        denominator = float(bottom @ self.estimates)
        if not denominator > 0:
            return UNDEFINED
        value = float(top @ self.estimates) / denominator
        error = self._error(top - value * bottom) / denominator
        least, most = _least(top, bottom), -_least(-top, bottom)
        if error == 0 or least == most:
            return Estimate(value, error, *np.clip([value, value], least, most).tolist())

        def probability(r: Floats) -> Floats:
            c = top - r[:, None] * bottom
            # The components on the positive side are scaled until the ratio is r.
            have, need = c.clip(0) @ self.positive, -c.clip(None, 0) @ self.positive
            null = self.positive * np.where(c > 0, (need / np.where(have > 0, have, 1.0))[:, None], 1.0)
            # Then all are scaled alike, so that the test's denominator keeps its observed value.
            taken = -(c @ self.weights_of).clip(None, 0) @ self.squares
            seen, expected = taken @ self.positive, (taken * null).sum(axis=1)
            usable = (seen > 0) & (expected > 0)
            null[usable] *= (seen[usable] / expected[usable])[:, None]
            pairs = (c[:, :, None] * c[:, None, :]).reshape(len(r), -1)
            products = (null[:, :, None] * null[:, None, :]).reshape(len(r), -1)
            variance = ((pairs @ self.tensor.reshape(pairs.shape[1], -1)) * products).sum(axis=1)
            return self._probability(c, c @ self.estimates, variance, null)

        inside = most - 1e-14 * abs(most) if most < math.inf else most
        grid = np.unique(_around(value, error).clip(least, inside))
        lower, upper = np.clip(self._invert(probability, grid), least, most).tolist()
        return Estimate(value, error, lower + 0.0, upper + 0.0)


def _around(centre: float, spread: float) -> Floats:
    return centre + spread * np.concatenate([-_OFFSETS[::-1], _OFFSETS])


def _first_crossing(excess: Callable[[Floats], Floats], grid: Floats, values: Floats, onward: float) -> float:
    """Where `excess` first falls to zero along the grid. `onward` is the infinity beyond its last point."""
    if values[0] <= 0:
        return -onward
    if (values > 0).all():
        return onward
    for refinement in range(5):
        at = max(int(np.argmax(values <= 0)), 1)
        if refinement < 4:
            ends = values[at - 1], values[at]
            grid = grid[at - 1] + _STEPS * (grid[at] - grid[at - 1])
            values = excess(grid)
            values[[0, -1]] = ends
    return float(grid[at - 1] + (grid[at] - grid[at - 1]) * values[at - 1] / (values[at - 1] - values[at]))


def _least(top: Floats, bottom: Floats) -> float:
    """The least that the ratio can be when no component is negative."""
    if (bottom < 0).any() or (top[bottom == 0] < 0).any():
        return -math.inf
    return float(np.min(top[bottom > 0] / bottom[bottom > 0]))
