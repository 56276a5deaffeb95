"""The solutions of the equations as the user's effects, with their standard errors and reliabilities."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import listing
from ..._results.effects import Effects, FixedEffects, PredictedEffects
from .paths import Path
from .system import System

# On the sampled path, up to so many fixed effects beside the largest factor's get a solve each.
_SOLVED_FOR = 16


def effects_at(path: Path, theta: Floats, notes: Sequence[str]) -> Effects:
    """A path that samples has taken its traces at these components, or near them."""
    system = path.system
    contrasts = _contrasts(system, sampled=bool(path.probes))
    errors = _errors(path) if path.probes else None
    path.move_to(theta)
    solutions = path.solve(np.concatenate([system.equations.totals(system.y[None]), contrasts]), "effects")
    solved = solutions[0], system.equations.residuals(system.y[None], solutions[:1])[0]
    reliabilities, fixed_variances = errors or _errors(path)
    fixed = _fixed(system, solutions[0], fixed_variances, contrasts, solutions[1:])
    predicted: dict[str, PredictedEffects] = {}
    for k, own in enumerate(reliabilities):
        predicted |= _predicted(system, k, system.parameters.matrices(theta)[k], *solved, own)
    if aliased := [name for name, each in fixed.items() if np.isnan(each.estimates).any()]:
        sloped = any(each.has_covariate for each in system.fixed.columns if each.name in aliased)
        notes = [
            *notes,
            f"Some effects of {listing(aliased)} cannot be estimated: they are aliased with other fixed "
            "effects, or have no records. They are marked, and the others are estimated as if they were "
            "zero." + " A covariate far from zero may only need centring." * sloped,
        ]
    return Effects(system.formula.responses, fixed, predicted, approximate=bool(path.probes), notes=notes)


def _errors(path: Path) -> tuple[list[Floats], Floats]:
    """The reliabilities, and the variances of the fixed nodes."""
    system = path.system
    nodes, pairs, rows = path.error_covariances(any(block.first is None for block in system.blocks))
    fixed = np.einsum("ntt->nt", nodes[: len(system.fixed.active)]).copy()
    return list(_reliabilities(system, nodes, pairs, rows)), fixed


def _contrasts(system: System, sampled: bool) -> Floats:
    """[contrast, node, trait]: for each trait the intercept, and the level that the carrier's are measured
    from. Then, if the inverse is only sampled, single fixed effects."""
    fixed, n = system.fixed, system.traits
    single = [(node, t) for t, node in enumerate(fixed.baselines) if node]
    if sampled:
        others = fixed.active.copy()
        others[: fixed.intercept] = False
        if fixed.columns and others.sum() > _SOLVED_FOR:
            others[fixed.nodes(fixed.carrier)] = False
        if others.sum() <= _SOLVED_FOR:
            single = list(dict.fromkeys([*single, *map(tuple, np.argwhere(others))]))
    # Without a covariate, the intercept is a single effect.
    intercepts = [t for t in range(n * fixed.intercept) if fixed.centres.any() or not fixed.baselines[t]]
    result = np.zeros((len(intercepts) + len(single), system.nodes, n))
    for at, t in enumerate(intercepts):
        result[at] = _intercept(system, t)
    for at, (node, t) in enumerate(single, len(intercepts)):
        result[at, node, t] = 1.0
    return result


def _intercept(system: System, trait: int) -> Floats:
    """[node, trait]: the fitted value at the reference levels, and with every covariate zero."""
    fixed, result = system.fixed, np.zeros((system.nodes, system.traits))
    firsts = fixed.firsts[:-1]
    result[firsts, trait] = -fixed.centres / fixed.scales * fixed.active[firsts, trait]
    result[fixed.baselines[trait], trait] = 1.0
    return result


def _fixed(
    system: System, x: Floats, variances: Floats, contrasts: Floats, columns: Floats
) -> dict[str, FixedEffects]:
    """`columns` is C^-1 times the contrasts."""
    fixed, size = system.fixed, len(system.fixed.active)
    contrasts, columns = contrasts[:, :size], columns[:, :size]
    b, shown = fixed.b + x[:size] * system.units, fixed.active.copy()

    def column_for(contrast: Floats) -> Floats:
        return np.asarray(
            next(c for own, c in zip(contrasts, columns, strict=True) if np.array_equal(own, contrast))
        )

    for contrast, column in zip(contrasts, columns, strict=True):
        if np.count_nonzero(contrast) == 1:
            variances[contrast != 0] = column[contrast != 0]
    for t, baseline in enumerate(fixed.baselines if fixed.intercept else ()):
        contrast = _intercept(system, t)[:size]
        intercept = system.table.origin[t] + np.vdot(contrast, b), np.vdot(contrast, column_for(contrast))
        if baseline:
            contrast = np.zeros(contrast.shape)
            contrast[baseline, t] = 1.0
            nodes, with_baseline = fixed.nodes(fixed.carrier), column_for(contrast)[:, t]
            b[nodes, t] -= b[baseline, t]
            variances[nodes, t] += with_baseline[baseline] - 2 * with_baseline[nodes]
            shown[baseline, t] = False
        b[0, t], variances[0, t], shown[0, t] = *intercept, True
    errors = np.where(shown, np.sqrt(variances.clip(0)) * system.units, np.nan)
    result = {}
    for k, own in enumerate(fixed.columns):
        nodes = fixed.nodes(k)
        estimates = np.where(shown[nodes], b[nodes], np.where(own.coded, np.nan, 0.0)[:, None])
        result[own.name] = FixedEffects(
            own.labels, estimates / fixed.scales[k], errors[nodes] / fixed.scales[k]
        )
    return result


def _reliabilities(system: System, nodes: Floats, pairs: Floats, rows: Floats) -> Iterator[Floats]:
    """For each term, [level, effect and trait]: 1 - the prediction error variance / the effect's own."""
    n = system.traits
    paired = sorted(block.first or 0 for block in system.blocks if len(block.level) > 1)
    for block, root in zip(system.blocks, system.roots, strict=True):
        levels, matrix = block.effects.levels, root @ root.T
        if block.first is None:
            # The prediction is G P y, so its variance is G P G.
            result = np.empty((levels, n))
            result[block.level[0]] = _diagonals(matrix, rows[:levels]) / matrix.diagonal()
        else:
            errors = nodes[block.first : block.first + levels]
            if len(block.level) > 1:
                across = pairs[paired.index(block.first) * levels :][:levels]
                second = nodes[block.first + levels : block.first + 2 * levels]
                errors = np.block([[errors, across], [across.swapaxes(1, 2), second]])
            own = np.reshape(block.relationship.diagonal, (-1, 1))
            result = 1 - _diagonals(root, errors) / matrix.diagonal() / np.where(own > 0, own, np.inf)
            result *= own > 0
        yield result.clip(0, 1, out=result)


def _diagonals(left: Floats, matrices: Floats) -> Floats:
    """[matrix, i]: the diagonals of left matrix left'."""
    pairs: Floats = np.einsum("ij,ik->jki", left, left).reshape(-1, len(left))
    return matrices.reshape(len(matrices), -1) @ pairs


def _predicted(
    system: System, k: int, matrix: Floats, x: Floats, r: Floats, reliabilities: Floats
) -> dict[str, PredictedEffects]:
    block, n, table = system.blocks[k], system.traits, system.table
    present, units = matrix.diagonal() > 0, np.resize(system.units, len(matrix))
    if block.first is None:
        estimates = np.empty(reliabilities.shape)
        estimates[block.level[0]] = r[: table.cells] @ (matrix * units)
    else:
        estimates = block.solutions(x) @ (system.roots[k].T * units * present)
    reliabilities *= present
    errors = (1 - reliabilities) * (matrix.diagonal() * units**2)
    errors *= np.reshape(block.relationship.diagonal, (-1, 1))
    np.sqrt(errors, out=errors)
    result = {}
    for a, level in enumerate(block.effects.level):
        records = table.by_level(level, block.effects.levels, system.rows.counts.table.counts).astype(
            np.int64
        )
        own = (each[:, a * n : (a + 1) * n] for each in (estimates, errors, reliabilities))
        result[block.effects.term.components[a]] = PredictedEffects(block.effects.labels, records, *own)
    return result
