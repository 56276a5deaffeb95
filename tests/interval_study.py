"""Designs, and the coverage of intervals on them by seeded simulation."""

import numpy as np

import vc
from vc._results.inference import Inference

_TRAITS = 50  # samples that are fitted at once, as the traits of one fit


def complete(*shape):
    """Factors a, b, c, fully crossed. The last number is of the records in a cell."""
    return dict(zip("abc", np.indices(shape).reshape(len(shape), -1)[:-1], strict=False))


def thinned(labels, share):
    """The design with about a share of its records lost at random."""
    kept = np.random.default_rng(0).random(len(labels["a"])) > share
    return {name: column[kept] for name, column in labels.items()}


def groups(sizes):
    return {"a": np.repeat(np.arange(len(sizes)), sizes)}


def litters(dams):
    """Sires a, each with its number of dams b, each with 1 to 7 records."""
    sire = groups(dams)["a"]
    sizes = np.random.default_rng(0).integers(1, 8, len(sire))
    return {"a": np.repeat(sire, sizes), "b": groups(sizes)["a"]}


def scattered(rows, columns, records):
    """Two crossed factors whose levels have lognormal frequencies."""
    rng = np.random.default_rng(0)
    weights = [rng.lognormal(0, 0.5, count) for count in (rows, columns)]
    return {name: rng.choice(len(w), records, p=w / w.sum()) for name, w in zip("ab", weights, strict=True)}


def responses(model, labels, truth, samples, rng):
    """[sample, record], with normal effects."""
    y = rng.normal(0, truth[-1] ** 0.5, (samples, len(labels["a"])))
    for term, variance in zip(vc.Design.from_data(model, labels).terms[:-1], truth, strict=False):
        keys = np.stack([labels[name] for name in term.split(":")])
        level = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        y += rng.normal(0, variance**0.5, (samples, level.max() + 1))[:, level]
    return y


def henderson(model, labels, truth, samples, method="henderson1"):
    """The inference for many samples at once."""
    rng, estimates = np.random.default_rng(1), []
    for _ in range(samples // _TRAITS):
        columns = {f"y{i}": y for i, y in enumerate(responses(model, labels, truth, _TRAITS, rng))}
        fit = vc.fit_traits(f"{' + '.join(columns)} ~ {model}", labels | columns, method=method, threads=1)
        estimates.append(np.einsum("wii->iw", fit._solution.estimates))
    uncertainty = fit._solution.uncertainty
    return Inference(uncertainty.tensor, uncertainty.levels, np.concatenate(estimates), 0.95)


def misses(inference, truth):
    """[quantity, side]: the shares of intervals wholly above the truth, and wholly below.

    The quantities are each component, their total, the first over the total, and all but the residual over
    the total. An undefined ratio counts as below.
    """
    truth = np.array(truth, float)
    own, total = np.eye(len(truth)), np.ones(len(truth))
    sums, tops = np.vstack([own, total]), np.array([own[0], total - own[-1]])
    ratios = np.stack([inference.ratio_limits(top, total) for top in tops], axis=1)
    limits = np.concatenate([inference.linear_limits(sums), ratios], axis=1)
    wanted = np.concatenate([sums @ truth, tops @ truth / truth.sum()])
    return np.stack([limits[..., 0] > wanted, ~(limits[..., 1] >= wanted)], axis=-1).mean(axis=0)
