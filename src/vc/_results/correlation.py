"""Correlations from estimates of two variances and a covariance.

With the variances scaled to 1, the correlation r makes 1 - r and 1 + r the variances of a difference and of a
sum, and Fisher's z is half the log of their ratio. Each is treated as a mean square less a constant, and the
limits of the ratio are recovered from theirs. With no constant that is close to Fisher's interval. Unlike
his, it stays useful near 1 and -1, where a component's standard error does not vanish.

Where estimates stop at 1, no sample is too high for a correlation so near 1 that more than a tail's share of
samples end there. Its test gives that share to the other tail, so an upper limit among such correlations is
the one-sided limit. The same holds at -1.
"""

import numpy as np

from .._base.arguments import Floats
from .inference import LEAST_REACH, tail
from .quantiles import f_upper

_SIDES = np.array([-1.0, 1.0])
_DIFFERENCE_AND_SUM = np.array([[1, -1, -1, 1], [1, 1, 1, 1]]) / 2


def correlations(
    matrices: Floats, covariances: Floats, levels: float | Floats, level: float, *, stops: bool = False
) -> Floats:
    """[n, 4]: each correlation, its standard error by the delta method, and its limits.

    `matrices` is [n, 2, 2], and `covariances` [n, 2, 2, 2, 2] are those of their entries. `levels` is the
    fewest of any term in them. `stops` says that an estimate stays at 1 or -1 once a part has fallen to zero.
    A row is NaN unless both variances are positive.
    """
    alpha = tail(level)
    with np.errstate(all="ignore"):
        variances = np.einsum("nii->ni", matrices)
        roots = np.sqrt(np.where(variances > 0, variances, np.nan))
        scale = (roots[:, :, None] * roots[:, None, :]).reshape(-1, 1, 4)
        r = (matrices[:, 0, 1] + matrices[:, 1, 0])[:, None] / 2 / scale[..., 1]
        weights = _DIFFERENCE_AND_SUM / scale
        among = weights @ covariances.reshape(-1, 4, 4) @ weights.mT
        parts, gradient = 1 + _SIDES * r, (_SIDES - r) / 2
        error = np.sqrt(np.einsum("ni,nij,nj->n", gradient, among, gradient).clip(0))[:, None]

        # A mean square is no smaller than its part, which sets a floor to the degrees of freedom.
        errors = np.sqrt(np.einsum("nii->ni", among).clip(1e-100))
        df = np.fmax(
            2 * np.max((parts / errors) ** 2, axis=1, keepdims=True), np.maximum(levels - 1, 1)
        ).clip(max=1e12)
        spread = np.sqrt(2 / df)
        other, correlation = parts[:, ::-1], (among[:, 0, 1] / errors.prod(axis=1)).clip(-1, 1)[:, None]

        def limits(t: Floats) -> Floats:
            """How far each lies from the opposite bound, at this quantile."""
            growth = np.minimum(t * spread, 100.0)
            rise, fall = errors * np.expm1(growth) / spread, -errors[:, ::-1] * np.expm1(-growth) / spread
            # For each side, the largest k at which part - k other may be zero solves a k^2 - 2 b k + c = 0.
            a, b, c = other**2 - fall**2, parts * other - correlation * rise * fall, parts**2 - rise**2
            k = np.where(other <= fall, np.inf, (b + np.sqrt((b * b - a * c).clip(0))) / a).clip(0)
            return np.asarray(np.maximum(2 - 2 / (1 + k), (_SIDES * r <= -1) * LEAST_REACH * t * error))

        t = np.sqrt(f_upper(1.0, df, 2 * alpha))
        inward = limits(t)
        if stops:
            # A part that is estimated as zero leaves a mean square equal to the constant. Its upper limit
            # is how far from the bound a correlation must be for an estimate on the bound to refute it.
            constants = (errors / spread - parts).clip(0)
            reach = constants * np.expm1(np.minimum(t * spread, 100.0))
            one_sided = np.sqrt(f_upper(1.0, df, 4 * alpha)) if 4 * alpha < 1 else 0 * t
            inward = np.clip(2 - reach[:, ::-1], limits(one_sided), inward)
        ends = (_SIDES * (inward - 1)).clip(-1, 1)
    return np.column_stack([r, error, ends])
