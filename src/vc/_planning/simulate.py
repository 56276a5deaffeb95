"""`vc.simulate`: seeded normal data for a model and a design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.arguments import Floats, by_term
from .._base.errors import VCError, counted, listing, unknown
from .._data import cells as _cells
from .._data import columns as _columns
from .._data import counts as _counts
from .._data import labels as _labels
from .._data.cells import Cells
from .._data.counts import Counts
from .._data.labels import Coded
from .._model.formula import Formula, parse_model
from .._results.quadratics import Quadratics

_MAX_RECORDS = 10**9
_ROUNDING = 1e-10  # in a correlation


@dataclass(frozen=True)
class _Rows:
    """The records of a design, or its cells with the number of records in each."""

    columns: dict[str, Any]  # a value for each record
    factors: dict[str, Coded]  # a code for each row
    repeats: NDArray[np.intp] | None = None


def simulate(
    model: str,
    design: Any,
    components: Mapping[str, ArrayLike] | ArrayLike,
    *,
    mean: Mapping[str, float] | ArrayLike = 0.0,
    seed: int | np.random.Generator | None = 0,
) -> dict[str, Any]:
    """Draws normal effects for each random term, and returns columns that `vc.fit` takes.

    Args:
        model: such as "(1|a) + (1|b)". A left side names the responses, which are otherwise y, or y1, y2 and
            so on. The columns of fixed terms are carried along, and their effects are zero.
        design: a table of counts, as in `Design.from_counts`; records, in any form that `vc.fit` takes; or a
            `Design`, `Cells` or `OneWay`. Records keep their order, and one that lacks a label gets NaN.
        components: for each term a variance or, for several traits, a covariance matrix.
        mean: one number, or one for each trait.
        seed: a whole number, a NumPy generator to draw from, or None for fresh entropy.
    """
    formula = parse_model(model, need_random=False)
    if not formula.terms:
        raise VCError(f"The model {model!r} has no term. Write one such as (1|a).")
    roots = _roots(components, formula.components)
    traits = _trait_names(formula, roots.shape[-1])
    given: Any = mean
    shared_mean = np.isscalar(given) or getattr(given, "ndim", None) == 0
    means = by_term([given] * len(traits) if shared_mean else given, traits, "mean")
    random = _generator(seed)
    rows = _read(replace(formula, responses=()), design)

    gaps = [coded.missing for coded in rows.factors.values() if coded.missing is not None]
    size = len(next(iter(rows.factors.values())).values) if rows.factors else 0
    whole = ~np.logical_or.reduce(gaps) if gaps else np.ones(size, bool)
    records = len(rows.columns[formula.columns[0]])
    if not records or (gaps and not whole.any()):
        raise VCError("The design has no record with every label. Check the columns that the model names.")
    # Levels take their effects in the sorted order of their labels, however those happen to be coded.
    places = {
        name: (_labels.ranks(coded.levels)[coded.codes()[whole]], 0, len(coded.levels))
        for name, coded in rows.factors.items()
    }
    effects = np.full((size, len(traits)), np.nan)
    shared = np.zeros((np.count_nonzero(whole), len(traits)))
    for term, root in zip(formula.random, roots, strict=False):
        table, level = _core.group([places[name] for name in term.columns], 0)
        shared += (random.standard_normal((len(table), len(traits))) @ root)[level]
    effects[whole] = shared
    values = random.standard_normal((records, len(traits))) @ roots[-1]
    if formula.random:
        values += effects if rows.repeats is None else np.repeat(effects, rows.repeats, axis=0)
    return rows.columns | {name: values[:, t] + means[t] for t, name in enumerate(traits)}


def _generator(seed: object) -> np.random.Generator:
    whole = isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0
    if not (whole or seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence)):
        raise VCError(f"seed is {seed!r}. Give a whole number from 0, a NumPy generator, or None.")
    return np.random.default_rng(seed)  # type: ignore[arg-type]


def _trait_names(formula: Formula, count: int) -> tuple[str, ...]:
    names = formula.responses or (("y",) if count == 1 else tuple(f"y{t + 1}" for t in range(count)))
    if len(names) != count:
        wanted = "one variance" if len(names) == 1 else f"a {len(names)} x {len(names)} covariance matrix"
        raise VCError(
            f"The model names {listing(names)}, but the components are for {counted(count, 'trait')}. "
            f"Give {wanted} for each term."
        )
    for name in set(names).intersection(formula.columns):
        raise VCError(f"The response would overwrite the column {name!r}. Name it, as in 'z ~ (1|{name})'.")
    return names


def _roots(components: Any, terms: tuple[str, ...]) -> Floats:
    """[term, trait, trait]: R with R'R equal to each component."""
    if hasattr(components, "keys") and not all(isinstance(key, int) for key in components.keys()):  # noqa: SIM118
        by_term(dict.fromkeys(components.keys(), 0.0), terms, "components")  # checks the names
        components = [components[term] for term in terms]
    try:
        if np.asarray(components).dtype.kind not in "iufO":
            raise TypeError
        matrices = np.array(components, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise VCError("components must be numbers, or square matrices that are all of one size.") from None
    matrices = matrices[:, None, None] if matrices.ndim == 1 else matrices
    if matrices.ndim != 3 or len(matrices) != len(terms) or not 0 < matrices.shape[1] == matrices.shape[2]:
        raise VCError(f"components must hold a variance, or a square matrix, for each of {listing(terms)}.")
    return np.array([_root(matrix, term) for matrix, term in zip(matrices, terms, strict=True)])


def _root(matrix: Floats, term: str) -> Floats:
    if not np.isfinite(matrix).all():
        raise VCError(f"components is not finite for {term!r}. Give finite numbers.")
    if (least := matrix.diagonal().min()) < 0:
        raise VCError(f"components has the variance {least:g} for {term!r}. Use 0 for a negative estimate.")
    # As correlations, so that traits of very different scales are checked and factored alike.
    deviations = np.sqrt(matrix.diagonal())
    scale = np.where(deviations > 0, deviations, 1.0)
    with np.errstate(over="ignore"):
        correlation = (matrix / scale / scale[:, None]).clip(-2, 2)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise VCError(f"The matrix for {term!r} is not symmetric. Give a covariance matrix.")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING or matrix[deviations == 0].any():
        raise VCError(
            f"The matrix for {term!r} is not positive semi-definite, so no data can have it as a covariance. "
            "Make its correlations smaller."
        )
    # The symmetric root is unique, whichever eigenvectors the linear algebra library picks.
    root: Floats = (vectors * np.sqrt(np.where(values > 1e-14, values, 0.0))) @ vectors.T * deviations
    return root


def _read(formula: Formula, design: Any) -> _Rows:
    if isinstance(design, Cells | Quadratics):
        if hasattr(design, "_counts"):
            return _from_counts(formula, design._counts)
        if not hasattr(design, "_sizes"):
            raise VCError("This design does not keep its labels. Give the records that it came from.")
        design = design._sizes
    if _cells._is_file(design):
        import polars as pl

        frame = pl.concat(_cells._read(formula, _cells._source(design)))
        design = {name: frame[name].to_numpy() for name in formula.columns}
    elif _columns.library(design).startswith("dask"):
        _columns.check_names(design, formula.columns)
        design = design[list(formula.columns)].compute()
    named = isinstance(design, Mapping) or getattr(getattr(design, "dtype", None), "names", None)
    if hasattr(design, "tocoo") or not (named or hasattr(type(design), "columns")):
        labelled = replace(formula, categorical=frozenset(formula.columns))
        return _from_counts(formula, _counts.from_array(labelled, design, 0))
    try:
        _columns.check_names(design, formula.columns)
    except VCError as error:
        raise VCError(f"{error} Columns hold a label for each record; give counts as an array.") from None
    columns = _columns.select(design, formula.columns)
    return _Rows(columns, {name: _columns.labels(columns[name], name, 0) for name in _grouping(formula)})


def _grouping(formula: Formula) -> list[str]:
    return [name for name in formula.columns if any(name in term.columns for term in formula.random)]


def check_records(total: float) -> None:
    if total > _MAX_RECORDS:
        raise VCError(
            f"The design has {total:,.0f} records, and at most {_MAX_RECORDS:,} can be simulated. Use fewer; "
            "the standard errors of a design need no data."
        )


def _from_counts(formula: Formula, counts: Counts) -> _Rows:
    for name in formula.columns:
        if name not in counts.factors:
            raise unknown("factor", name, counts.factors)
    check_records(counts.table.counts.sum())
    order = np.argsort(counts.sorted_levels(list(dict.fromkeys(formula.columns + counts.factors))))
    repeats = counts.table.counts[order].astype(np.intp)
    coded = {
        name: Coded(counts.codes(name)[order], 0, counts.levels[counts.factors.index(name)])
        for name in formula.columns
    }
    columns = {name: np.repeat(_labels.as_array(c.levels)[c.values], repeats) for name, c in coded.items()}
    return _Rows(columns, {name: coded[name] for name in _grouping(formula)}, repeats)
