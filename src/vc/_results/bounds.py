"""Modified large-sample bounds on sums of mean squares, and on their ratios.

The method is Graybill and Wang's for a sum, and that of Ting, Burdick, Graybill, Jeyaratnam and Lu when some
mean squares are subtracted. With x the signed parts of a sum, its lower bound is sum(x) - sqrt(x'Bx). B is
chosen so that the bound is exact for one mean square alone, and for two when the bound on their difference is
zero. An upper bound is minus the lower bound of minus the sum.

Every array may have leading axes, for many samples at once.
"""

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Floats
from .mean_squares import MeanSquares

_SIDES = np.array([-1.0, 1.0])


class Bounds:
    """Bounds that each miss with probability `alpha`."""

    def __init__(self, squares: MeanSquares, alpha: float) -> None:
        from scipy.special import chdtri, fdtri, ndtri

        self.weights, df = squares.weights, squares.df
        self.z = -float(ndtri(alpha))
        self.noise = self.z**2 * squares.noise
        q, r = df[..., :, None], df[..., None, :]
        low = chdtri(r, 1 - alpha) / r
        g2, h2 = (1 - q / chdtri(q, alpha)) ** 2, (1 / low - 1) ** 2
        f = fdtri(q, r, 1 - alpha)
        own = np.eye(df.shape[-1], dtype=bool)
        sizes = np.maximum(squares.sizes, 0.0)
        products = sizes[..., :, None] * sizes[..., None, :]
        pooled = ((1 - (q + r) / chdtri(q + r, alpha)) * (q + r)) ** 2 - g2 * q**2 - g2.mT * r**2
        # The entries of B for two added mean squares, one of each kind, and two subtracted ones.
        self.added = products * np.where(own, g2, pooled / (2 * q * r) / max(df.shape[-1] - 1, 1))
        self.opposed = products * (g2 * f**2 + h2 - (f - 1) ** 2) / (2 * f)
        noise = self.z**2 * squares.own_noise[..., None, :]
        self.subtracted = own * (_rise(squares.sizes[..., None, :], low, noise) ** 2 - noise)

    def _forms(self, positive: NDArray[np.bool_]) -> Floats:
        """B, [sum, side, k, k], for each pattern of signs [sum, k] and for its negative."""
        row = (positive[..., None, :] ^ (_SIDES > 0)[:, None])[..., None]
        added, subtracted, opposed = (
            each[..., None, None, :, :] for each in (self.added, self.subtracted, self.opposed)
        )
        return np.where(row, np.where(row.mT, added, opposed), np.where(row.mT, opposed.mT, subtracted))

    def sums(self, weights: Floats) -> Floats:
        """[sum, side]: how far each limit lies from the estimate, for rows of weights on the components."""
        x = weights @ self.weights
        squares = np.einsum("...ctkl,...ck,...cl->...ct", self._forms(x > 0), x, x)
        noise = ((weights @ self.noise) * weights).sum(axis=-1, keepdims=True)
        result: Floats = _SIDES * np.sqrt(np.maximum(squares + noise, 0.0))
        return result

    def ratio(self, gap: Floats, bottom: Floats, denominator: Floats) -> Floats:
        """[side]: how far each limit of a ratio lies from its estimate r, where gap = top - r bottom.

        By Fieller's argument, a limit is the nearest r + d at which a bound on (gap - d bottom)'s is zero.
        Between the values of d at which a part changes sign, that is a quadratic equation.
        """
        both = np.stack(np.broadcast_arrays(gap, bottom), axis=-2)
        parts = both @ self.weights
        x, y = parts[..., 0, :], parts[..., 1, :]
        with np.errstate(all="ignore"):
            turns = np.where(y == 0, np.inf, x / y)
            edge = np.full((*x.shape[:-1], 1), np.inf)
            edges = np.concatenate([-edge, np.sort(turns), edge], axis=-1)[..., None]
            starts, ends = edges[..., :-1, :], edges[..., 1:, :]
            positive = (np.where(y == 0, x, y) > 0)[..., None, :] ^ (turns[..., None, :] <= starts)
            parts = parts[..., None, None, :, :]
            form = parts @ self._forms(positive) @ parts.mT
            form += (both @ self.noise @ both.mT)[..., None, None, :, :]
            # In t = |d|, the equation is a t^2 + 2 b t = c, and the limit is where the left side overtakes.
            a = denominator[..., None, None] ** 2 - form[..., 1, 1]
            b, c = _SIDES * form[..., 0, 1], form[..., 0, 0]
            root = np.sqrt(b * b + a * c)
            t = np.where(b > 0, c / (b + root), (root - b) / a)
            d, slack = _SIDES * t, 1e-9 * t
            t = np.where((t >= 0) & (starts - slack <= d) & (d <= ends + slack), t, np.inf)
        t[(starts <= 0) & (ends >= 0) & (starts < ends) & (c <= 0)] = 0.0
        result: Floats = _SIDES * t.min(axis=-2)
        return result


def _rise(size: Floats, low: Floats, noise: Floats) -> Floats:
    """How far the expectation of a mean square may lie above it.

    At that limit the chi-square's share of the distance is (1 - low) (size + rise), where `low` is its lower
    quantile over its mean. The square of the noise's share is `noise`, and the squares add.
    """
    share, rest = (1 - low) ** 2, low * (2 - low)
    result: Floats = (share * size + np.sqrt(share * size**2 + rest * noise)) / rest
    return result
