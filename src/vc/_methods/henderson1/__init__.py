"""Henderson's method 1: equate each term's sum of squares to its expectation."""

import numpy as np

from ..._base.errors import VCError, listing
from ..._data.cells import Cells
from ..._model.model import Model
from ..._results.solution import Solution
from .. import Options
from .design import Design, diagnose


def solve(model: Model, cells: Cells, options: Options) -> Solution:
    formula, threads, exact = model.formula, options.threads, options.exact is not False
    notes = [*cells._complete_remarks(len(formula.responses)), *model.notes]
    if formula.fixed:
        raise VCError(
            f"Method 1 has no place for the fixed {listing(term.name for term in formula.fixed)}. "
            "Use method='henderson3', or make each a random term, (1|x)."
        )
    layout = cells._counts.layout(formula.random, threads)
    levels, groupings = zip(*layout.describe(), strict=True)
    if error := diagnose(formula, (*levels, int(layout.records)), groupings):
        raise error
    design = Design(formula, cells._counts, layout, exact, threads)
    if design._confounded:
        raise design._failure()
    notes += design._rounding_notes
    products = layout.sums_of_products(cells._means, threads)
    products[-1] += cells._within
    with np.errstate(all="ignore"):  # the caller reports a response that overflows
        estimates = (design._inverse @ products.reshape(len(products), -1)).reshape(products.shape)
    if not exact and np.isfinite(estimates).all():
        noise = max(design._relative_noise(s) for s in np.einsum("wii->iw", estimates).clip(0))
        notes.append(
            f"exact=False: the estimates are exact, and the standard errors are approximate, with a relative "
            f"error of about {100 * noise:.2g}% (one standard deviation, for the worst of them)."
            if design._noise
            else "exact=False: every sum was cheap enough to evaluate exactly, so the error is 0."
        )
    return design._solution(estimates, cells.n_dropped, notes)
