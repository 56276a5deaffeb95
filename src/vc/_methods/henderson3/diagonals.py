"""The diagonals through which fourth cumulants enter the lines' covariance: (3) of `sequence`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import VCError
from ..._base.options import option
from .model import Workspace
from .spans import NEGLIGIBLE, Span


def diagonal_products(work: Workspace, spans: Iterable[Span[Any]], components: Sequence[int]) -> Floats:
    """[w, i, j]: d_iw . d_jw for each of the rising `components`, where d_iw is the diagonal of Z_w' A_i Z_w.

    `spans` are the models before each component's line, as far as the last of `components`.
    """
    factors, terms = work.factors, [*work.random, None]
    whole: dict[int, list[Floats]] = {w: [] for w in components}  # the diagonals of Z_w' H Z_w
    for line, span in enumerate(spans):
        later = [w for w in components if w >= line]
        if terms[later[-1]] is None and np.abs(span.basis[len(factors.counts) :]).max(initial=0) > NEGLIGIBLE:
            raise VCError(
                "A fourth cumulant of 'residual' needs each record's leverage, which the cells do not hold "
                f"when a covariate varies in them. Fit with {option('normal', False)}, or give it as zero."
            )
        for w, of_core in zip(later, span.core.diagonals([terms[w] for w in later]), strict=True):
            whole[w].append(of_core + factors.diagonal(terms[w], span.basis))
    result = np.zeros((len(components), len(terms), len(terms)))
    for products, w in zip(result, components, strict=True):
        # From its own line on, H Z_w = Z_w.
        if (factor := terms[w]) is None:
            lines = np.diff([*whole[w], np.ones(len(factors.counts))], axis=0)
            products[...] = (lines * factors.counts) @ lines.T
        else:
            lines = np.diff([*whole[w], factors.sizes[factor]], axis=0)
            products[: w + 1, : w + 1] = lines @ lines.T
    return result
