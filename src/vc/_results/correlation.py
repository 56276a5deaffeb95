"""Correlations from estimates of two variances and a covariance."""

import numpy as np

from .._base.arguments import Floats
from .inference import tail
from .quantiles import normal_upper


def correlations(matrices: Floats, covariances: Floats, level: float) -> Floats:
    """[n, 4]: each correlation, its standard error by the delta method, and Wald limits on Fisher's z scale.

    `matrices` is [n, 2, 2], and `covariances` [n, 2, 2, 2, 2] are those of their entries. A row is NaN unless
    both variances are positive. At or beyond 1 or -1 there is no z, and the limits are on the plain scale.
    """
    quantile = normal_upper(tail(level))
    with np.errstate(all="ignore"):
        variances = np.einsum("nii->ni", matrices)
        roots = np.sqrt(np.where(variances > 0, variances, np.nan))
        scale = (roots[:, :, None] * roots[:, None, :]).reshape(-1, 4)
        r = (matrices[:, 0, 1] + matrices[:, 1, 0]) / 2 / scale[:, 1]
        gradient = np.column_stack([-r, np.ones((len(r), 2)), -r]) / 2 / scale
        variance = np.einsum("na,nab,nb->n", gradient, covariances.reshape(-1, 4, 4), gradient)
        error = np.sqrt(variance.clip(0))
        reach = np.outer([-quantile, quantile], error)
        inside = np.tanh(np.arctanh(r) + reach / (1 - r * r))
        ends = np.where(np.abs(r) < 1 - 1e-12, inside, (r + reach).clip(-1, 1))
    return np.column_stack([r, error, *ends])
