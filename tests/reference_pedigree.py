"""Relationships by their definition, for checking the fast code."""

import numpy as np


def tabular(parents):
    """A by the tabular method, from [animal, 2] with -1 for unknown and parents before their offspring."""
    n = len(parents)
    a = np.zeros((n + 1, n + 1))
    for i, (sire, dam) in enumerate(parents):
        a[i, :i] = a[:i, i] = (a[sire, :i] + a[dam, :i]) / 2
        a[i, i] = 1 + a[sire, dam] / 2
    return a[:n, :n]


def random_parents(rng, animals, *, window=12, unknown=0.15, founders=4):
    """Mates are drawn from the last few animals, so there is much inbreeding and some selfing."""
    born = np.arange(animals)[:, None]
    parents = born - 1 - rng.integers(0, np.clip(born, 1, window), (animals, 2))
    return np.where((born < founders) | (rng.random((animals, 2)) < unknown), -1, parents)


def as_table(parents):
    """Numbered from 1, with 0 for unknown."""
    return {"animal": np.arange(1, len(parents) + 1), "sire": parents[:, 0] + 1, "dam": parents[:, 1] + 1}
