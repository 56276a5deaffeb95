"""The expected and the observed information in full, which cost too much for the search.

With P as in csrc/core/equations/solver.hpp, the core gives the traces tr(P dV_p), and their derivative along
dV_q is -tr(P dV_p P dV_q). So differences of traces give the expected information

    E[p, q] = tr(P dV_p P dV_q) / 2

The average information is the mean of that and the observed one (Gilmour, Thompson and Cullis 1995).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._base.arguments import Floats
from ..._base.errors import VCError
from ..._base.storage import stored
from . import identifiable
from .matrices import correlations, square_root
from .paths import Path
from .products import times_z
from .system import System
from .tolerances import RESTING, SINGULAR_MATRIX, TINY

# A step changes P by about this share. The differences are of second order, so they err by its square.
_STEP = 1e-4
# An eigenvalue of the information, scaled to a unit diagonal, is lost in that error below this.
_FLAT = 1e-6


@stored("Summit")
@dataclass(frozen=True, eq=False)
class Summit:
    """Where a search ended, in its own units. A change in the meaning of theta needs a new version."""

    units: Floats  # [trait]
    theta: Floats
    floor: Floats  # what stands for a residual of zero
    gradient: Floats  # [entry of the layout]: the score, which is not zero at a bound
    average_information: Floats
    sampled: bool


def moved(path: Path, entries: Floats) -> Path:
    if not path.move_to(entries):
        raise VCError(
            "The mixed model equations are singular to working precision at these components. They need a "
            "larger residual variance, or a model without a covariate that is nearly aliased."
        )
    return path


def _traces_at(path: Path, entries: Floats) -> Floats:
    """[entry of the layout]. It moves the path."""
    return path.system.from_core(moved(path, entries).sums(None).traces.mean(axis=0))


def expected_information(path: Path, theta: Floats) -> Floats:
    """[parameter, parameter], on a path whose traces are exact. It moves the path."""
    system = path.system
    entries, jacobian = system.parameters.entries(theta), system.parameters.jacobian(theta)
    traces, changes = _traces_at(path, entries), np.zeros(jacobian.shape)
    for p, k in enumerate(system.parameters.term):
        places = system.layout.triangles.places[k]
        precision = np.linalg.inv(entries[places] + _STEP**2 * np.eye(len(places)))
        # A matrix on its bound stays admissible only if what is added to it is.
        for sign, direction in _definite_parts(jacobian[p], places):
            # No eigenvalue of P dV exceeds tr(G^-1 dG). There are at most `ranks`, which add up to its trace.
            largest = min(
                np.vdot(precision, direction[places]), direction @ traces / np.sqrt(system.ranks[k])
            )
            step = _STEP / max(largest, _STEP**2)
            near, far = (_traces_at(path, entries + times * step * direction) for times in (1, 2))
            changes[p] += sign * (4 * near - far - 3 * traces) / (2 * step)
    result: Floats = -(changes @ jacobian.T + jacobian @ changes.T) / 4
    return result


def simulated_information(path: Path, theta: Floats) -> Floats:
    """The same on the sampled path: the mean of the average information, over a response for each probe."""
    system, table, random = path.system, path.system.table, np.random.default_rng(0)
    entries, n = system.parameters.entries(theta), system.traits
    directions, ends = (
        system.to_core(system.parameters.jacobian(theta)),
        np.cumsum([0, *(t.width**2 for t in system.terms)]),
    )
    in_core = system.to_core(entries)
    roots = [
        square_root(in_core[a:b].reshape(t.width, -1))
        for t, a, b in zip(system.terms, ends, ends[1:], strict=False)
    ]
    residuals = in_core[ends[-1] :].reshape(-1, n, n)
    stratum = np.zeros(len(table.weights), int) if table.stratum is None else table.stratum
    of_rows = np.array([square_root(each) for each in residuals])[table.residual_class[stratum]]
    of_rows *= (table.recorded[stratum] / np.sqrt(table.weights)[:, None])[..., None]
    result, path = np.zeros((len(theta), len(theta))), moved(path, entries)
    for _ in range(path.probes):
        y = np.einsum("rij,rj->ri", of_rows, random.standard_normal(system.y.shape))
        for k, (term, root) in enumerate(zip(system.terms, roots, strict=True)):
            y += times_z(system, k, term.relationship.draw(random, term.width) @ root.T)
        result += path.sums(y, directions, first_probe=None).information / path.probes
    # A row that the table leaves empty has only a residual, so its P is R^-1.
    changes = directions[:, ends[-1] :].reshape(len(theta), -1, n, n)
    for empty, recorded, k in zip(table.empty_rows, table.recorded, table.residual_class, strict=True):
        shares = np.linalg.solve(
            residuals[k][np.ix_(recorded, recorded)], changes[:, k, recorded][:, :, recorded]
        )
        result += empty * np.einsum("pij,qji->pq", shares, shares) / 2
    return result


def _definite_parts(direction: Floats, places: np.ndarray) -> Iterator[tuple[int, Floats]]:
    """A change in one matrix, as the difference of two that are positive semi-definite."""
    values, vectors = np.linalg.eigh(direction[places])
    for sign in (1, -1):
        if (sign * values > _FLAT * np.abs(values).max()).any():
            part = np.zeros(len(direction))
            part[places] = vectors * (sign * values).clip(0) @ vectors.T
            yield sign, part


def covariance_root(path: Path, summit: Summit, *, observed: bool) -> Floats:
    """[direction, entry of the layout]: R such that R'R is the covariance of the estimated entries.

    As in lmerTest, which works with the matrices' roots, a matrix keeps its rank. So a variance that is
    estimated as zero counts as known. Unless `observed`, the average information serves.
    """
    system, theta = path.system, summit.theta
    parameters, information = system.parameters, summit.average_information
    jacobian = parameters.jacobian(theta)
    tangents, bend = _tangents(system, summit, jacobian @ summit.gradient)
    if observed:
        information = 2 * information - expected_information(path, theta)
        information -= parameters.second_derivatives(theta, summit.gradient)
    curvature = tangents @ information @ tangents.T - bend

    # Nothing moves that is held, idle or without data.
    unit = 1 / np.sqrt(np.abs(curvature.diagonal()).clip(TINY**0.5))
    fixed = np.vstack([system.constraints(theta).rows, np.eye(len(theta))[~identifiable.estimable(system)]])
    fixed = fixed @ tangents.T * unit
    fixed /= np.linalg.norm(fixed, axis=1, keepdims=True).clip(TINY)
    free = null_space(fixed, _FLAT) if fixed.size else np.eye(len(unit))
    values, vectors = np.linalg.eigh(free.T @ correlations(curvature) @ free)
    kept = values > _FLAT
    result: Floats = (free @ vectors[:, kept] / np.sqrt(values[kept])).T * unit @ tangents @ jacobian
    return result


def _tangents(system: System, summit: Summit, score: Floats) -> tuple[Floats, Floats]:
    """[direction, parameter]: those that keep each block's rank. With what that adds to the likelihood's
    second derivatives along them.

    For a block B with the null projection N, a step D keeps the rank if N D N = 0 and N D B^+ D N is added to
    it. With S the score, that adds tr(S N D B^+ D N) to the likelihood.
    """
    blocks, above = system.parameters.blocks, summit.theta - summit.floor
    above[np.abs(above) <= (RESTING - 1) * summit.floor] = 0.0
    tangents, bends = list[Floats](), list[tuple[int, Floats]]()
    for places, block, slopes in zip(
        blocks.places, blocks.matrices(above), blocks.weights(score), strict=True
    ):
        scales = np.sqrt(np.where(block.diagonal() > 0, block.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(block / scales / scales[:, None])
        axes, null = scales[:, None] * vectors, int(np.sum(values < SINGULAR_MATRIX))
        for i in range(null, len(values)):
            bends.append((len(tangents), 2 * axes[:, :null].T @ slopes @ axes[:, :null] / values[i]))
            for j in range(i + 1):
                tangents.append(np.zeros(len(above)))
                tangents[-1][places] = np.outer(axes[:, i], axes[:, j]) + np.outer(axes[:, j], axes[:, i])
    result = np.vstack([*tangents, np.eye(len(above))[len(blocks) :]])
    bend = np.zeros((len(result), len(result)))
    for first, part in bends:
        bend[first : first + len(part), first : first + len(part)] = part
    return result, bend
