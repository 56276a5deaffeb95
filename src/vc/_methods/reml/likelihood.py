"""The restricted likelihood at given components, with its score and its average information.

With P = V^-1 - V^-1 X (X'V^-1 X)^- X'V^-1, and F the columns dV P y (Gilmour, Thompson and Cullis 1995):

    -2 log L = log |V| + log |X'V^-1 X| + y'P y + (N - rank X) log 2 pi
    2 score = F'P y - tr(P dV)
    2 average information = F'P F
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._base.arguments import Floats
from .paths import Path


@dataclass(frozen=True, eq=False)
class Responded:
    """What the equations make of one response."""

    equations: _core.Equations
    f: Floats  # [parameter, row, trait]: dV P y
    x_of_f: Floats  # [parameter, node, trait]: its solutions
    quadratic: float  # y'P y
    quadratics: Floats  # [parameter]: F'P y
    information: Floats  # [parameter, parameter]

    @cached_property
    def r_of_f(self) -> Floats:
        """P F, while the equations still stand at the same components."""
        return self.equations.residuals(self.f, self.x_of_f)


@dataclass(frozen=True, eq=False)
class Point:
    theta: Floats
    log_likelihood: float  # NaN on the sampled path
    response: Responded
    probes: Floats  # [probe, parameter]: their estimates of the traces; one exact row on the exact path

    @property
    def traces(self) -> Floats:
        result: Floats = self.probes.mean(axis=0)
        return result

    @property
    def score(self) -> Floats:
        return (self.response.quadratics - self.traces) / 2


def respond(path: Path, y: Floats) -> Responded:
    equations = path.system.equations
    x = path.solve(equations.totals(y[None]), "score")
    r = equations.residuals(y[None], x)[0]
    f = path.system.derivatives(x[0], r)
    totals = equations.totals(f)
    x_of_f = path.solve(totals.copy(), "information")
    # P = Omega - Omega W C^-1 W' Omega. These sums avoid BLAS, whose threads would then spin beside ours.
    products = equations.products(f) - np.einsum("pnt,qnt->pq", totals, x_of_f, optimize=len(f) > 6)
    np.fill_diagonal(products, products.diagonal().clip(0))
    quadratic, quadratics = float(np.einsum("it,it", y, r)), np.einsum("pit,it->p", f, r)
    return Responded(equations, f, x_of_f, quadratic, quadratics, (products + products.T) / 4)


def evaluate(path: Path, theta: Floats) -> Point | None:
    """None if rounding has made the equations singular."""
    determinants, system = path.move_to(theta), path.system
    if path.failed:
        return None
    response = respond(path, system.y)
    log_likelihood = -(determinants + response.quadratic + system.df.sum() * math.log(2 * math.pi)) / 2
    point = Point(theta, log_likelihood, response, path.traces())
    finite = np.isfinite(response.information).all() and np.isfinite(point.score).all()
    return point if finite and not path.failed else None


def with_more_probes(path: Path, point: Point, probes: int) -> Point:
    """At the components that the path stands at."""
    path.probes = probes
    return replace(point, probes=path.traces())
