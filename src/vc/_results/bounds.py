"""Modified large-sample bounds on sums of mean squares, and on their ratios.

The method is Graybill and Wang's for a sum, and that of Ting, Burdick, Graybill, Jeyaratnam and Lu when some
mean squares are subtracted. With weights x on the mean squares, the lower bound lies sqrt(x'Bx) below the
estimate. B depends on the signs of x, and is chosen so that the bound is exact for one mean square alone, and
for two when the bound on their difference is zero. An upper bound is minus the lower bound of minus the sum.

Every array may have leading axes, for many samples at once.
"""

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Floats
from .mean_squares import MeanSquares
from .quantiles import f_lower, f_upper, normal_upper

_SIDES = np.array([-1.0, 1.0])


class Bounds:
    """Bounds that each miss with probability `alpha`."""

    def __init__(self, squares: MeanSquares, alpha: float) -> None:
        self.weights, df = squares.weights, squares.df
        self.z = normal_upper(alpha)
        q, r = df[..., :, None], df[..., None, :]
        low, f = f_lower(q, np.inf, alpha), f_upper(q, r, alpha)
        pooled = (1 - 1 / f_upper(q + r, np.inf, alpha)) ** 2  # G^2 of two mean squares as one
        # Graybill and Wang's G^2 and H^2.
        g2, h2 = (1 - 1 / f_upper(q, np.inf, alpha)) ** 2, (1 / low - 1) ** 2

        # How far each expectation may lie below and above its mean square.
        noise, sizes = self.z**2 * squares.noise[..., None], np.maximum(squares.sizes, 0.0)[..., None]
        fall, rise = np.sqrt(g2 * sizes**2 + noise), _rise(squares.sizes[..., None], low, noise)
        # Ting and others' cross terms G*_qr and G_qr, halved since B is symmetric.
        count, own = df.shape[-1], np.eye(df.shape[-1], dtype=bool)
        products = np.where(own, 0.0, sizes * sizes.mT) / 2
        alike = (pooled * (q + r) ** 2 - g2 * q**2 - g2.mT * r**2) / (q * r * max(count - 1, 1))
        unlike = ((f - 1) ** 2 - g2 * f**2 - h2.mT) / f
        # The entries of B for two added mean squares, one of each kind, and two subtracted ones.
        correlation = np.where(own, 1.0, squares.correlation)
        self.added = correlation * fall * fall.mT + alike * products
        self.opposed = correlation * fall * rise.mT - unlike * products
        self.subtracted = correlation * rise * rise.mT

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
        result: Floats = _SIDES * np.sqrt(np.maximum(squares, 0.0))
        return result

    def ratio(self, gap: Floats, bottom: Floats, denominator: Floats) -> Floats:
        """[side]: how far each limit of a ratio lies from its estimate r, where gap = top - r bottom.

        By Fieller's argument, a limit is the nearest r + d at which a bound on (gap - d bottom)'s is zero.
        Between the values of d at which a part changes sign, that is a quadratic equation.
        """
        parts = np.stack(np.broadcast_arrays(gap, bottom), axis=-2) @ self.weights
        x, y = parts[..., 0, :], parts[..., 1, :]
        with np.errstate(all="ignore"):
            turns = np.where(y == 0, np.inf, x / y)
            edge = np.full((*x.shape[:-1], 1), np.inf)
            edges = np.concatenate([-edge, np.sort(turns), edge], axis=-1)[..., None]
            starts, ends = edges[..., :-1, :], edges[..., 1:, :]
            positive = (np.where(y == 0, x, y) > 0)[..., None, :] ^ (turns[..., None, :] <= starts)
            parts = parts[..., None, None, :, :]
            form = parts @ self._forms(positive) @ parts.mT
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
