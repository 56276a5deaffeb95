"""Which components the records can tell apart."""

from collections.abc import Iterator

import numpy as np

from ..._base.arguments import Floats
from ..._base.errors import VCError, listing
from ..._base.options import option
from .likelihood import Point, Responded, respond
from .paths import Path
from .start import equal_shares
from .system import System
from .table import Mask


def estimable(system: System) -> Mask:
    """[parameter]: False for a covariance of traits that never share a record, or a level of the term."""
    table, parameters = system.table, system.parameters
    result = np.ones(len(parameters), bool)
    if table.pattern is not None:
        result[parameters.places[-1]] = table.recorded.T @ table.recorded
        for block, places in zip(system.blocks, parameters.places, strict=False):
            if not block.effects.related:
                filled = np.sign(table.by_level(block.level[0], block.effects.levels))
                result[places] = filled.T @ filled > 0
    result |= parameters.is_variance
    return result


def least_eigenvalue(information: Floats, among: Mask) -> float:
    """As a correlation matrix."""
    return float(np.linalg.eigvalsh(correlations(information, among))[0])


def correlations(information: Floats, among: Mask) -> Floats:
    own = information[np.ix_(among, among)]
    unit = 1 / np.sqrt(own.diagonal().clip(1e-300))
    result: Floats = own * unit * unit[:, None]
    return result


def random_responses(path: Path) -> Iterator[Responded]:
    """The data's own information can be singular by accident. Theirs is so only if the design's is."""
    system, random = path.system, np.random.default_rng(0)
    for _ in range(system.traits + 1):
        yield respond(path, random.standard_normal(system.y.shape) / np.sqrt(system.table.weights)[:, None])


def is_doubtful(path: Path, point: Point, among: Mask) -> bool:
    system = path.system
    parameters = system.parameters
    used = point.theta * point.traces  # degrees of freedom
    roots = np.sqrt([*(block.effects.levels for block in system.blocks), system.df.max()])[parameters.matrix]
    slack = 0.02 if path.probes else 0.0  # for what the first, loose solves leave
    least = least_eigenvalue(point.response.information, among)
    return bool(
        (used < 1e-3 + slack * roots)[parameters.is_variance].any() or least < 1e-4 + slack / roots.min()
    )


def check(path: Path, among: Mask) -> None:
    """Raises unless the derivatives of P V P are independent. It moves the path."""
    system, theta = path.system, equal_shares(path.system)
    parameters, noise = system.parameters, 1e-7 if path.probes else 1e-9
    path.thorough = True
    path.move_to(theta)
    information = np.sum([each.information for each in random_responses(path)], axis=0)
    used = theta * path.traces().mean(axis=0)
    path.thorough = False
    for j in np.flatnonzero(parameters.is_variance & (used < 10 * noise)):
        raise _within_fixed(system, int(j))
    values, vectors = np.linalg.eigh(correlations(information, among))
    if values[0] < noise:
        involved = np.flatnonzero(among)[np.sum(vectors[:, values < noise] ** 2, axis=1) > 1e-4]
        raise _confounded(system, list(dict.fromkeys(component_name(system, int(j)) for j in involved)))


def component_name(system: System, j: int) -> str:
    parameters, n = system.parameters, system.traits
    if parameters.matrix[j] == len(system.blocks):
        return system.formula.components[-1]
    names = system.blocks[int(parameters.matrix[j])].effects.term.components
    first, second = int(parameters.row[j]) // n, int(parameters.column[j]) // n
    return names[first] if first == second else names[-1]


def _within_fixed(system: System, j: int) -> VCError:
    parameters, fixed = system.parameters, system.fixed
    block, name = system.blocks[parameters.matrix[j]], component_name(system, j)
    level = block.effects.level[parameters.row[j] // system.traits]
    trait = f" for {system.formula.responses[parameters.row[j] % system.traits]!r}" * (system.traits > 1)
    if level.min() == level.max():
        return VCError(
            f"The term {name!r} has only one level, so it cannot be told from the mean. Drop it from the "
            "formula, or add records from other levels."
        )
    culprits = []
    for columns in fixed.columns:
        if columns.level is not None and not columns.has_covariate:
            parent = np.empty(len(columns.coded), level.dtype)
            parent[columns.level] = level
            culprits += [columns.name] * np.array_equal(parent[columns.level], level)
    culprits = culprits[:1] or [each.name for each in fixed.columns]
    return VCError(
        f"The random term {name!r} cannot be told from the fixed {listing(culprits)}: no difference between "
        f"its levels is left to estimate its variance{trait} from. Remove one of them, or make the fixed "
        "term random."
    )


def _confounded(system: System, names: list[str]) -> VCError:
    message = f"These records cannot tell {listing(names)} apart"
    if len(names) == 1:
        return VCError(
            f"These records cannot estimate every covariance of {names[0]!r}. Fit fewer traits at once."
        )
    if names[-1] != system.formula.components[-1]:
        return VCError(
            f"{message}. Drop one, and the others will include it, or add records that cross them."
        )
    if any(block.effects.related and block.effects.term.components[0] in names for block in system.blocks):
        return VCError(f"{message}. They need relatives with records, or repeated records. Drop a term.")
    return VCError(
        f"{message}, as when a term has one record in every level. Drop it, and the residual will include "
        "it, or add repeated records. If each trial has a column of its own, stack them with "
        f"{option('stack')}."
    )
