"""The restricted likelihood at given components, with its score and its average information.

With P = V^-1 - V^-1 X (X'V^-1 X)^- X'V^-1, and F the columns dV P y (Gilmour, Thompson and Cullis 1995):

    -2 log L = log |V| + log |X'V^-1 X| + y'P y + (N - rank X) log 2 pi
    2 score = F'P y - tr(P dV)
    2 average information = F'P F
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._base.arguments import Floats
from .paths import Path


class Responded(NamedTuple):
    """What the equations make of one response."""

    x: Floats  # [node, trait]: its solutions
    r: Floats  # [row, trait]: P y
    quadratics: Floats  # [parameter]: F'P y
    information: Floats  # [parameter, parameter]
    x_of_f: Floats  # [parameter, node, trait]
    r_of_f: Floats  # [parameter, row, trait]: P F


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
    (x,), (r,) = path.project(y[None], "score")
    f = path.system.derivatives(x, r)
    x_of_f, r_of_f = path.project(f, "information")
    flat = f.reshape(len(f), -1)
    products = flat @ r_of_f.reshape(flat.shape).T
    return Responded(x, r, flat @ r.ravel(), (products + products.T) / 4, x_of_f, r_of_f)


def evaluate(path: Path, theta: Floats) -> Point | None:
    """None if rounding has made the equations singular."""
    determinants, system = path.move_to(theta), path.system
    if path.failed:
        return None
    response = respond(path, system.y)

    quadratic = float(system.y.ravel() @ response.r.ravel())
    log_likelihood = -(determinants + quadratic + system.df.sum() * math.log(2 * math.pi)) / 2
    point = Point(theta, log_likelihood, response, path.traces())
    finite = np.isfinite(response.information).all() and np.isfinite(point.score).all()
    return point if finite and not path.failed else None


def with_more_probes(path: Path, point: Point, probes: int) -> Point:
    """At the components that the path stands at."""
    path.probes = probes
    return replace(point, probes=path.traces())
