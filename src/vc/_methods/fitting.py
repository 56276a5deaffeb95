"""`vc.fit` and `vc.fit_traits`: from a formula and data to a result."""

from typing import Any

import numpy as np

from .._base.arguments import thread_count
from .._base.errors import VCError, listing, unknown
from .._data.cells import tabulate
from .._model.formula import Formula, parse_formula
from .._model.model import Model
from .._results.fit import Fit
from .._results.traits import Traits
from . import METHODS, Options


def fit(
    formula: str, data: Any, *, method: str | None = None, threads: int | None = None, exact: bool = True
) -> Fit:
    """Estimates variance components and their sampling covariance.

    Args:
        formula: in lme4's notation, such as "milk ~ (1|sire) + (1|herd)".
        data: a mapping of columns, a pandas, Polars, Arrow or Dask table, one or more paths, or a `Cells`.
        method: "henderson1", the default without fixed terms, or "henderson3", the default with them.
        threads: how many to use in the kernel. The default is every core, and the result is the same.
        exact: if false, method 1 approximates any sum whose cost is far from linear, and notes the error.
    """
    model = parse_formula(formula)
    if len(model.responses) > 1:
        raise VCError(
            f"The formula has the responses {listing(model.responses)}. Use vc.fit_traits for several."
        )
    return _estimate(model, data, method, threads, exact)[model.responses[0]]


def fit_traits(
    formula: str, data: Any, *, method: str | None = None, threads: int | None = None, exact: bool = True
) -> Traits:
    """Estimates components of variance and covariance for several traits: "milk + fat ~ (1|sire)".

    It uses the records that are complete in every trait. The arguments are those of `fit`.
    """
    return _estimate(parse_formula(formula), data, method, threads, exact)


def _estimate(formula: Formula, data: Any, method: str | None, threads: int | None, exact: bool) -> Traits:
    if method is None:
        method = "henderson3" if formula.fixed else "henderson1"
    elif not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if not isinstance(exact, bool | np.bool_):
        raise VCError(f"exact is {exact!r}. Give True or False.")
    options = Options(thread_count(threads), bool(exact))
    cells = tabulate(formula, data, options.threads)
    solution = METHODS[method].solve(Model.of(formula, cells), cells, options)
    return Traits(formula.responses, method, solution)
