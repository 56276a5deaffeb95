"""The quantiles that intervals need. They are the kernel's, since importing SciPy's would take half as long
again as all the rest of a short run of the command."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.arguments import Floats


def f_upper(q: ArrayLike, r: ArrayLike, alpha: float) -> Floats:
    """What F on q and r degrees of freedom exceeds with probability alpha. With r infinite, F is chi-square
    over q."""
    pairs = np.empty((2, *np.broadcast(q, r).shape))
    pairs[0], pairs[1] = q, r
    return _core.f_upper(pairs[0], pairs[1], alpha)


def f_lower(q: ArrayLike, r: ArrayLike, alpha: float) -> Floats:
    """What it falls below with probability alpha."""
    return 1 / f_upper(r, q, alpha)


@lru_cache(64)
def normal_upper(alpha: float) -> float:
    """What a standard normal exceeds with probability alpha, which is at most a half."""
    return math.sqrt(f_upper(1.0, math.inf, 2 * alpha)) if alpha < 0.5 else 0.0
