"""Restricted maximum likelihood (Patterson and Thompson 1971), by average information. docs/reml.md has more.

rows -> table -> system (the equations) -> a path (exact or sampled) -> maximise -> precision, predictions
"""

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import VCError, counted, listing
from ..._base.options import option
from ..._data.cells import Cells
from ..._data.rows import rows_of
from ..._model.model import Model
from ..._results.solution import Maximum, Solution
from .. import Options
from . import identifiable
from .dependence import check_traits
from .likelihood import Point, evaluate
from .maximise import Search, has_no_residual, highest_maximum
from .paths import Path, choose_path
from .precision import component_places, uncertainty
from .predictions import effects_at
from .start import starting_values
from .system import System
from .table import Mask

__all__ = ["solve"]


def solve(model: Model, cells: Cells, options: Options) -> Solution:
    tell = options.progress or (lambda text: None)
    tell("REML: setting up the equations")
    rows = rows_of(cells, len(model.formula.responses), options.threads, model.formula.animals)
    system = System(model, rows, options)
    system.check_variation()
    check_traits(system)
    path, among = choose_path(system), identifiable.estimable(system)
    search = highest_maximum(
        path, _first_point(path, among), lambda count: tell(f"REML: iteration {count + 1}")
    )
    if has_no_residual(system.parameters, search):
        fitted = "a combination of " * (system.traits > 1) + listing(system.formula.responses)
        raise VCError(
            f"The terms fit {fitted} exactly or all but exactly, so the likelihood has no maximum. Look for "
            "records that were entered twice, or a response that is the same throughout a level. Otherwise "
            "remove a term."
        )

    tell("REML: standard errors and effects")
    theta, places = _reported(system, search), component_places(system)
    levels = (
        *(b.effects.levels for b in system.blocks for _ in b.effects.term.components),
        int(system.table.records.sum()),
    )
    errors, sampling_errors = uncertainty(path, search, theta, among, levels)
    share = np.nanmax(sampling_errors / np.sqrt(errors.parameter_covariance.diagonal()))
    notes = [*data_notes(model, system), *_notes(path, search, theta, among, share)]
    # A residual on its floor is reported as zero, and the likelihood goes the rest of the way with it.
    highest = search.log_likelihood + float(search.point.score @ (theta - search.theta))
    maximum = Maximum(highest, search.converged, search.iterations, sampling_errors[places])
    last = search.theta
    del search
    effects = effects_at(path, last, [])
    return Solution(
        system.formula.components,
        levels,
        errors.parameters[places],
        errors,
        system.rows.n_dropped,
        [*notes, *effects.notes],
        maximum=maximum,
        effects=effects,
        covariances={
            t.components[2]: (t.components[0], t.components[1])
            for t in system.formula.random
            if len(t.components) > 1
        },
    )


def data_notes(model: Model, system: System) -> list[str]:
    related = (block.effects.related for block in system.blocks)
    notes = [*system.rows.notes, *model.notes, *(note for each in related if each for note in each.notes)]
    if len(system.table.recorded) > 1:
        counts = zip(system.records, system.formula.responses, strict=True)
        having = ", ".join(f"{int(count):,} have {name!r}" for count, name in counts)
        notes.append(f"Every record with any trait is used: {having}.")
    return list(dict.fromkeys(notes))


def _first_point(path: Path, among: Mask) -> Point:
    theta = starting_values(path.system)
    point = evaluate(path, theta)
    if point is None or identifiable.is_doubtful(path, point, among):
        identifiable.check(path, among)
        point = evaluate(path, theta)
    if point is None:
        raise VCError(
            "The mixed model equations are singular to working precision. Remove a covariate that is nearly "
            "aliased, or a term whose levels fit the records exactly."
        )
    return point


def _reported(system: System, search: Search) -> Floats:
    """With zero for a residual variance that has come to rest on its floor."""
    theta, places = search.theta.copy(), system.parameters.places[-1]
    resting = (theta <= 1.001 * search.floor)[places.diagonal()]
    theta[places[resting]] = 0.0
    return theta


def _notes(path: Path, search: Search, theta: Floats, among: Mask, share: float) -> list[str]:
    system, notes = path.system, []
    parameters, traits = system.parameters, system.formula.responses
    if not search.converged:
        notes.append(
            f"REML has not converged in {counted(search.iterations, 'iteration')}. The data say too little "
            "about some components: remove a term, or fit fewer traits at once."
        )

    def named(j: int) -> str:
        pair = dict.fromkeys(traits[at[j] % len(traits)] for at in (parameters.column, parameters.row))
        return f"{identifiable.component_name(system, j)!r}" + f" for {listing(pair)}" * (len(traits) > 1)

    if zero := [named(int(j)) for j in np.flatnonzero(parameters.is_variance & (theta == 0))]:
        notes.append(
            f"The likelihood is highest with no variance from {', '.join(zero)}, so the estimate is exactly "
            "zero. The upper limit of its interval says how large it could be."
        )
    floors = parameters.matrices(search.floor)
    for k, matrix in enumerate(parameters.matrices(search.theta)):
        present = theta[parameters.places[k].diagonal()] > 0
        own = (matrix - floors[k])[np.ix_(present, present)]
        if len(own) > 1 and identifiable.least_eigenvalue(own, np.ones(len(own), bool)) < 1e-7:
            name = (
                system.blocks[k].effects.term.name
                if k < len(system.blocks)
                else system.formula.components[-1]
            )
            notes.append(
                f"The likelihood is highest where the covariance matrix of {name!r} is singular, as with a "
                "correlation of 1 or -1. Standard errors are a rough guide at such a bound."
            )
    for j in np.flatnonzero(~among):
        unit = "record" if parameters.matrix[j] == len(system.blocks) else "level"
        notes.append(
            f"The covariance of {named(int(j))} cannot be estimated, since no {unit} has both. It is NaN."
        )
    if path.probes:
        notes.append(
            f"The traces were sampled, with {path.probes} probes. That adds at most {share:.0%} of a "
            f"standard error to any estimate, which the standard errors include. {option('exact', True)} "
            "never samples."
        )
    notes.append("REML's standard errors hold in large samples, and are not exact.")
    return notes
