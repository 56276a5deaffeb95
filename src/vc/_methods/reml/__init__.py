"""Restricted maximum likelihood (Patterson and Thompson 1971), by average information. docs/reml.md has more.

rows -> table -> system (the equations) -> a path (exact or sampled) -> maximise -> precision, predictions
"""

from dataclasses import replace

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import VCError, listing
from ..._data.cells import Tabulation
from ..._data.rows import rows_of
from ..._model.design import Mask
from ..._model.factor_levels import reference_notes
from ..._model.model import Model
from ..._results.skewed import SkewedUncertainty
from ..._results.solution import Maximum, Solution
from .. import Options
from . import identifiable
from .after.kept import Kept
from .dependence import check_traits
from .likelihood import Point, evaluate
from .maximise import Search, has_no_residual, heights, highest_maximum
from .notes import data_notes, search_notes
from .outline import outline_of
from .paths import Path, choose_path
from .precision import skewed_uncertainty, uncertainty
from .predictions import effects_at
from .start import starting_values, with_held_variances
from .system import System
from .tolerances import FLOOR_LEFT, RESTING

__all__ = ["solve"]

_SINGULAR = (
    "The mixed model equations are singular to working precision. Remove a covariate that is nearly aliased, "
    "or a term whose levels fit the records exactly."
)


def system_of(model: Model, cells: Tabulation, options: Options) -> System:
    rows = rows_of(cells, len(model.formula.responses), options.threads, model.formula.animals)
    return System(model, rows, options)


def solve(model: Model, cells: Tabulation, options: Options) -> Solution:
    tell = options.progress or (lambda text: None)
    tell("REML: setting up the equations")
    system = system_of(model, cells, options)
    system.measure_in(system.spreads())
    check_traits(system)
    path, among = choose_path(system), identifiable.estimable(system)
    search = highest_maximum(
        path, _first_point(path, among), lambda count: tell(f"REML: iteration {count + 1}")
    )
    if has_no_residual(system, search):
        fitted = listing(system.formula.responses)
        if system.traits > 1:
            fitted = f"a combination of {fitted}"
        raise VCError(
            f"The terms fit {fitted} exactly or all but exactly, so the likelihood has no maximum. Look for "
            "records that were entered twice, or a response that is the same throughout a level. Otherwise "
            "remove a term."
        )
    if path.solver.failed():
        raise VCError(_SINGULAR)

    tell("REML: standard errors and effects")
    layout, parameters, point = system.layout, system.parameters, search.point
    theta = _reported(system, search)
    of_matrices = [term.levels for term in system.terms]
    of_matrices += np.bincount(system.table.residual_class, system.table.records).astype(int).tolist()
    levels = tuple(of_matrices[k] for k in layout.owners)
    plain = not (model.formula.structured or system.held)
    errors, sampling_errors = (uncertainty if plain else skewed_uncertainty)(
        path, point, theta, among, levels
    )
    if system.held and isinstance(errors, SkewedUncertainty):
        errors = replace(errors, estimates=_within_variances(system, errors.estimates))
    # A residual on its floor is reported as zero, and the likelihood goes the rest of the way with it.
    highest = search.log_likelihood + float(point.score @ (theta - search.theta))
    maximum = Maximum(highest, search.converged, search.iterations, sampling_errors[layout.places])
    std_errors = errors.std_errors()
    share = np.nanmax(maximum.sampling_errors / np.where(std_errors > 0, std_errors, np.inf), initial=0.0)
    notes = [
        *data_notes(model, system),
        *reference_notes(model, system.points, cells.declared),
        *search_notes(path, search, theta, among, share),
    ]
    effects = effects_at(path, parameters.entries(search.theta), [], parameters.entries(point.theta))
    if effects is None:
        raise VCError(_SINGULAR)
    return Solution(
        layout.names,
        levels,
        errors.estimates,
        errors,
        system.rows.n_dropped,
        [*notes, *effects.notes],
        maximum=maximum,
        effects=effects,
        covariances=layout.pairs,
        outline=None if plain else outline_of(system, theta),
        model=Kept.of(cells, path, search, errors.estimates, among, effects),
    )


def _within_variances(system: System, estimates: Floats) -> Floats:
    """Beside a variance that is held near zero, rounding alone could take a correlation past 1."""
    layout = system.layout
    entries = np.zeros(len(layout.triangles) + 1)
    entries[layout.places] = estimates
    free = np.setdiff1d(np.flatnonzero(~layout.triangles.is_variance), list(system.held))
    largest = np.sqrt(entries[layout.triangles.between[:, free]].clip(0)).prod(axis=0)
    entries[free] = entries[free].clip(-largest, largest)
    return entries[layout.places]


def _first_point(path: Path, among: Mask) -> Point:
    theta = starting_values(path)
    point = evaluate(path, theta)
    if point is None or identifiable.is_doubtful(path, point, among):
        identifiable.check(path, among)
        point = evaluate(path, theta)
    if point is None:
        raise VCError(_SINGULAR)
    return point


def _reported(system: System, search: Search) -> Floats:
    """Without the floor, where a residual has come to rest on it. A variance there is zero, with its
    covariances."""
    theta, floor = search.theta, search.floor
    zero = ((floor > 0) & (theta <= RESTING * floor))[system.parameters.between].any(axis=0)
    if (singular := heights(system, theta, floor) <= RESTING).any():
        theta = with_held_variances(system, theta - (1 - FLOOR_LEFT) * floor * singular)
    return np.where(zero, 0.0, theta)
