"""The covariance of the estimates, and how it would change with the components, which the intervals need."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..._base.arguments import Floats
from ..._results.large_sample import LargeSampleUncertainty
from .curvature import inverse, scoring_curvature
from .identifiable import least_eigenvalue, random_responses
from .likelihood import Responded
from .maximise import Search, sampling_covariance
from .paths import Path
from .system import System
from .table import Mask


def component_places(system: System) -> NDArray[np.intp]:
    """[component, trait, trait]: the parameter of each entry. In cov(calf, dam) the calf's trait is first."""
    n = system.traits
    result: list[NDArray[np.intp]] = []
    for places in system.parameters.places:
        result += [places] if len(places) == n else [places[:n, :n], places[n:, n:], places[:n, n:]]
    return np.array(result)


def _moments(system: System, responses: Iterable[Responded]) -> tuple[Floats, Floats]:
    """Sums of y'P dV_p P dV_q P y, and [r, p, q] of y'P dV_p P dV_r P dV_q P y."""
    size = len(system.parameters)
    second, third = np.zeros((size, size)), np.zeros((size, size, size))
    for each in responses:
        second += 2 * each.information
        projected = each.r_of_f.reshape(size, -1)
        for q in range(size):
            third[:, :, q] += (
                system.derivatives(each.x_of_f[q], each.r_of_f[q]).reshape(size, -1) @ projected.T
            )
    return second, (third + third.swapaxes(1, 2)) / 2


def uncertainty(
    path: Path, search: Search, theta: Floats, among: Mask, levels: tuple[int, ...]
) -> tuple[LargeSampleUncertainty, Floats]:
    """With the sampling error of each parameter, in the user's units. `theta` is what is reported.

    In a balanced design the likelihood is that of independent mean squares with expectations A theta. The
    matrices N_r = second^-1 third_r are then A^-1 diag(A_r / A theta) A, whatever the response. They give the
    expected information, traces' N / 2, and half the derivative of its inverse S in theta_r, N_r S. Any other
    design is taken as the balanced one that matches it this far.
    """
    system, point, block = path.system, search.point, np.ix_(among, among)
    regular = least_eigenvalue(point.response.information, among) > (1e-5 if path.probes else 1e-8)
    second, third = _moments(system, [point.response] if regular else random_responses(path))
    change = inverse(second[block]) @ third[np.ix_(among, among, among)]
    information = point.traces[among] @ change / 2
    information = (information + information.T) / 2
    # Where the match is poor, the simpler rescaling of the average information serves.
    rough = scoring_curvature(path, point)[block]
    ratios = np.linalg.eigvals(inverse(rough) @ information).real
    poor = not (ratios.min() > (0.1 if regular else 0) and (ratios.max() < 10 or not regular))
    expected = inverse(rough if poor else information)
    covariance = inverse(point.response.information[block]) if regular else expected
    sampled = sampling_covariance(point.probes[:, among], covariance)
    unconstrained = point.theta[among] + expected @ point.score[among]
    interior = all(np.linalg.eigvalsh(m)[0] > 1e-12 * m.max() for m in system.parameters.matrices(theta))
    expected = expected + sampled

    places, own = component_places(system), np.cumsum(among) - 1
    tensors, free = [], []
    for t in range(system.traits):
        at = own[places[:, t, t]]
        directions = _directions(system, theta, places[:, t, t], t)[:, among]
        halves = (np.tensordot(directions, change, 1) @ expected)[:, at][:, :, at]
        halves = (halves + halves.swapaxes(1, 2)) / 2
        tensor = np.einsum(
            "wpi,ij,sjq->pqws", halves, inverse(expected[np.ix_(at, at)]), halves, optimize=True
        )
        tensors.append((tensor + tensor.swapaxes(0, 1)) / 2)
        free.append(theta[places[:, t, t]] if interior else unconstrained[at])

    units = system.parameter_units()
    scales = units[np.einsum("ptt->tp", places)]  # [trait, component]
    relative = scales / scales[:, -1:]
    whole, errors = np.full((len(theta), len(theta)), np.nan), np.full(len(theta), np.nan)
    whole[block], errors[among] = covariance + sampled, np.sqrt(sampled.diagonal())
    result = LargeSampleUncertainty(
        places,
        np.where(among, theta * units, np.nan),
        whole * units * units[:, None],
        np.einsum("tpqws,tp,tq,tw,ts->tpqws", tensors, relative, relative, 1 / relative, 1 / relative),
        np.array(free) * scales,
        levels,
        ~system.parameters.is_variance[places[:, 0, 0]],
    )
    return result, errors * units


def _directions(system: System, theta: Floats, own: NDArray[np.intp], trait: int) -> Floats:
    """[component, parameter]: the change with each of one trait's components, at fixed correlations with the
    other traits."""
    parameters, result = system.parameters, np.zeros((len(own), len(theta)))
    result[np.arange(len(own)), own] = 1.0
    sides = np.array([parameters.row, parameters.column]) % system.traits == trait
    for j in np.flatnonzero(sides[0] != sides[1]):
        variance = parameters.between[int(sides[1, j]), j]
        if theta[variance] > 0:
            result[own == variance, j] = theta[j] / (2 * theta[variance])
    return result
