"""Where the search begins: Henderson's method 1, on what least squares has left of the responses."""

from collections.abc import Iterator

import numpy as np

from ..._base.arguments import Floats
from ..._model.effects import RandomTerm
from ..henderson1 import estimates_only
from .held import impossible
from .matrices import correlations
from .paths import Path
from .steps import best_admissible
from .system import System
from .tolerances import HELD_GAP, HELD_ROUNDS, ROUNDED_VARIANCE, TINY

# A start is at least this share of the residual variance, and at most this many times the trait's variance.
_LEAST_START, _MOST_START = 0.01, 10.0
# Related terms have no estimate by method 1. Unless an independent term has their levels, they together take
# this share of the residual's.
_RELATED_SHARE = 1 / 3


def _adding(term: RandomTerm, variances: Floats) -> Floats:
    """A diagonal G whose columns each add about these variances, by trait, to a record."""
    parts = []
    for column in term.columns:
        size = 1.0 if column.value is None else float(np.mean(column.value**2)) or 1.0
        parts.append(np.tile(variances[list(column.traits)] / size, column.choices // term.copies))
    return np.diag(np.concatenate(parts) / np.mean(term.relationship.diagonal))


def _diagonal_matrices(system: System, of_terms: list[Floats], residual: Floats) -> list[Floats]:
    terms = [_adding(term, variances) for term, variances in zip(system.terms, of_terms, strict=True)]
    return terms + [np.diag(residual[list(each.traits)]) for each in system.residuals]


def equal_shares(system: System) -> list[Floats]:
    share = np.full(system.traits, 1 / (len(system.terms) + 1))
    return _diagonal_matrices(system, [share] * len(system.terms), share)


def other_starts(system: System, found: Floats) -> Iterator[Floats]:
    """Each term with most of the variance, and then a maximum that was found, without each of its terms."""
    count, equal = len(system.terms), equal_shares(system)
    for k in range(count + 1):
        yield _start(system, [g * (count + 1 if min(j, count) == k else 0.1) for j, g in enumerate(equal)])
    matrices = system.parameters.matrices(found)
    for k in range(count):
        if matrices[k].any():
            yield _start(system, [(j != k) * (matrices[j] + 0.1 * g) for j, g in enumerate(equal)])


def starting_values(path: Path) -> Floats:
    """Covariances start at zero, unless a structure needs some to find its axes, or the fit is sampled."""
    system = path.system
    matrices = _by_method_1(system) or equal_shares(system)
    if path.probes and system.traits > 1:
        matrices = _correlated_as_records(system, matrices)
    if system.parameters.free and path.move_to(system.layout.triangles.vector(matrices)):
        # The quadratics are the products of the effects' predictions, scaled.
        quadratics = system.from_core(path.sums(system.y, first_probe=None).quadratics)
        for k in system.parameters.free:
            deviations = np.sqrt(matrices[k].diagonal())
            matrices[k] = (
                correlations(system.layout.triangles.weights(quadratics)[k])
                * deviations
                * deviations[:, None]
            )
    return _start(system, matrices)


def _correlated_as_records(system: System, diagonals: list[Floats]) -> list[Floats]:
    """Each effect's traits get the correlations of the records, which saves a large fit an iteration."""
    table = system.table
    recorded = table.recorded[np.zeros(1, int) if table.stratum is None else table.stratum]
    y = system.y * recorded * np.sqrt(table.weights)[:, None]
    # [t, u]: the squares of the trait t in the rows that have u.
    squares = (y * y).T @ np.broadcast_to(recorded, y.shape).astype(float)
    found = y.T @ y / np.sqrt(squares * squares.T).clip(TINY)
    np.fill_diagonal(found, 1.0)
    if np.linalg.eigvalsh(found)[0] < _LEAST_START:
        return diagonals
    result = []
    for diagonal, covariance in zip(diagonals, system.layout.covariances, strict=True):
        traits, deviations = list(covariance.traits), np.sqrt(diagonal.diagonal())
        one_effect = len(covariance.effects) == 1
        result.append(
            found[np.ix_(traits, traits)] * deviations * deviations[:, None] if one_effect else diagonal
        )
    return result


def _by_method_1(system: System) -> list[Floats] | None:
    table = system.table
    groupings = {term.grouping.columns: term.grouping for term in system.terms if term.grouping}
    variances = np.ones((1, system.traits))
    if groupings:
        y = system.y if table.stratum is None else system.y * table.recorded[table.stratum]
        within = y[table.cells :].T @ y[table.cells :]
        terms = list(groupings.values())
        estimates = estimates_only(
            system.rows.counts, terms, y[: table.cells], within, system.options.threads
        )
        if estimates is None or not np.isfinite(estimates).all():
            return None
        # A trait that a record lacks has counted as zero.
        variances = np.einsum("kii->ki", estimates) * table.records.sum() / system.records
    residual = np.where(variances[-1] > 0, variances[-1], 0.1).clip(1e-10, 2.0)
    by_grouping = dict(zip(groupings, variances.clip(_LEAST_START * residual, _MOST_START), strict=False))
    # With repeated records, what method 1 finds among the animals holds their genes too.
    homes = [
        term.grouping.columns if term.grouping else term.design.term.columns[:1] for term in system.terms
    ]
    related = [home for term, home in zip(system.terms, homes, strict=True) if not term.grouping]
    in_residual = sum(home not in by_grouping for home in related)
    of_terms = [
        by_grouping[home] / (len(term.columns) * (1 + related.count(home)))
        if home in by_grouping
        else residual * _RELATED_SHARE / in_residual
        for term, home in zip(system.terms, homes, strict=True)
    ]
    return _diagonal_matrices(system, of_terms, residual * (1 - _RELATED_SHARE) if in_residual else residual)


def _start(system: System, matrices: list[Floats]) -> Floats:
    """A theta near these matrices that has the held components."""
    theta = system.parameters.near(matrices)
    if (found := with_held(system, theta)) is None:
        raise impossible()
    return found


def with_held(system: System, theta: Floats) -> Floats | None:
    """A theta near this one that has the held components, by Newton's method. None if there is none."""
    if not system.held:
        return theta
    parameters, none, last = system.parameters, np.zeros(len(theta)), np.inf
    theta = with_held_variances(system, theta)
    for _ in range(HELD_ROUNDS):
        sizes = parameters.geometric(theta)
        sizes, constraints = sizes.clip(_LEAST_START * sizes.max()), system.constraints(theta)
        gap = np.abs(constraints.in_units(sizes).gaps).max(initial=0.0)
        if gap < HELD_GAP or 0.9 * last < gap < _LEAST_START:
            break
        last = gap
        if parameters.free:  # whose products a longer step would overshoot
            constraints = constraints._replace(gaps=constraints.gaps / max(gap, 1.0))
        theta = best_admissible(parameters, theta, none, np.diag(sizes**-2), none, constraints)
    return with_held_variances(system, theta) if gap < _LEAST_START else None


def with_held_variances(system: System, theta: Floats) -> Floats:
    """Rescales each effect whose variance is held and has been missed, which keeps its correlations.

    A step misses by little, but that may be many times a variance that is held near zero. The covariances
    would then be too large for it.
    """
    if not system.held:
        return theta
    changes, triangles = [], system.layout.triangles
    for scale, g, places in zip(
        system.scales, system.parameters.matrices(theta), triangles.places, strict=True
    ):
        wanted = np.array([system.held.get(entry, np.nan) for entry in places.diagonal().tolist()])
        rounding = ROUNDED_VARIANCE * np.sum(np.abs(scale) @ np.abs(g) * np.abs(scale), axis=1)
        found = np.sum(scale @ g * scale, axis=1).clip(0) + rounding
        missed = (found > 0) & (np.abs(found - wanted) > HELD_GAP * wanted)
        growth = np.sqrt(np.divide(wanted, found, out=np.ones(len(g)), where=missed)) - 1
        changes.append(np.eye(len(g)) + np.linalg.solve(scale, growth[:, None] * scale))
    return system.parameters.transformed(theta, changes)
