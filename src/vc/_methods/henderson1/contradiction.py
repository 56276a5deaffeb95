"""The note for data that contradict the model of Henderson's method 1."""

from collections.abc import Sequence

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import listing
from ..._base.options import option
from ..._results.quantiles import normal_upper

FALSE_ALARMS = 1e-3  # the most, for a trait whose every component but the residual is zero


def contradicting_depths(estimates: Floats, variances: Floats) -> Floats:
    """How many standard errors each estimate is below zero, if too many for chance, and otherwise 0.

    It is a one-sided z test of each component, along the last axis, with Bonferroni's correction. The
    variances are those with negative components set to zero, as the null hypothesis has them.
    """
    depths = -estimates / np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.where(depths > normal_upper(FALSE_ALARMS / estimates.shape[-1]), depths, 0.0)


def contradiction_notes(trait: str, terms: Sequence[str], estimates: Floats, std_errors: Floats) -> list[str]:
    """Method 1 is unbiased only if the effects have nothing to do with which cells were filled."""
    if min((estimates + std_errors).tolist()) > 0:  # as in most small fits, where the test's time would show
        return []
    depths = contradicting_depths(estimates, std_errors**2)
    if not (far := [terms[w] for w in np.flatnonzero(depths).tolist()]):
        return []
    subject = "estimate for {} is" if len(far) == 1 else "estimates for {} are up to"
    return [
        f"The data contradict method 1's model for {trait!r}: the {subject.format(listing(far))} "
        f"{depths.max():.1f} standard errors below zero, so every estimate may be biased. That happens when "
        "the filled cells depend on the effects, as when varieties are tested only in their own regions. Use "
        f"{option('method', 'reml')} or method 3, {option('method', 'henderson3')}."
    ]
