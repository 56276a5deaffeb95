"""Where the search begins: Henderson's method 1, on what least squares has left of the responses."""

from collections.abc import Iterator

import numpy as np

from ..._base.arguments import Floats
from ..henderson1 import estimates_only
from .system import System


def equal_shares(system: System) -> Floats:
    shares = 1 / len(system.parameters.sizes)
    scales = [*(float(np.mean(block.relationship.diagonal)) for block in system.blocks), 1.0]
    return system.parameters.vector(
        [np.eye(size) * shares / scale for size, scale in zip(system.parameters.sizes, scales, strict=True)]
    )


def other_starts(system: System, found: Floats) -> Iterator[Floats]:
    """Each matrix with most of the variance, and then a maximum that was found, without each of its terms."""
    matrix, equal = system.parameters.matrix, equal_shares(system)
    for k in range(len(system.blocks) + 1):
        yield equal * np.where(matrix == k, len(system.blocks) + 1, 0.1)
    for k in range(len(system.blocks)):
        if found[matrix == k].any():
            yield np.where(matrix == k, 0.0, found + 0.1 * equal)


def starting_values(system: System) -> Floats:
    """Related terms have no such estimate, so they share the residual's. Covariances start at zero."""
    table, parameters = system.table, system.parameters
    free = [k for k, block in enumerate(system.blocks) if not block.effects.related]
    y = system.y if table.pattern is None else system.y * table.recorded[table.pattern]
    within = y[table.cells :].T @ y[table.cells :]
    terms = [system.blocks[k].effects.term for k in free]
    variances = np.ones((1, system.traits))
    if terms:
        estimates = estimates_only(
            system.rows.counts, terms, y[: table.cells], within, system.options.threads
        )
        if estimates is None or not np.isfinite(estimates).all():
            return equal_shares(system)
        # A trait that a record lacks has counted as zero.
        variances = np.einsum("kii->ki", estimates) * table.records.sum() / system.records
    # An estimate near or below zero gives way to one that is small beside the residual.
    residual = np.where(variances[-1] > 0, variances[-1], 0.1).clip(1e-10, 2.0)
    variances = np.maximum(variances, 0.01 * residual).clip(None, 10.0)
    related = len(system.blocks) - len(free)
    matrices = [
        np.diag(variances[free.index(k)])
        if k in free
        else np.diag(np.resize(residual, size)) / (3 * related * np.mean(block.relationship.diagonal))
        for k, (block, size) in enumerate(zip(system.blocks, parameters.sizes, strict=False))
    ]
    return parameters.vector([*matrices, np.diag(residual * (2 / 3 if related else 1))])
