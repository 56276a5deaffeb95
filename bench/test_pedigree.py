"""Preparing a pedigree: identifiers, order and inbreeding."""

import numpy as np
import pytest
from workloads import herd_book

import vc


def closed_population(animals, generations, sires):
    """Discrete generations, each bred from `sires` of the males and all the females of the one before."""
    rng, size = np.random.default_rng(0), animals // generations
    first = (np.arange(animals) // size - 1) * size + 1
    parents = first + np.array([rng.integers(0, sires, animals), rng.integers(size // 2, size, animals)])
    sire, dam = np.where(first > 0, parents, 0)
    return {"animal": np.arange(1, animals + 1), "sire": sire, "dam": dam}


@pytest.mark.parametrize("sires", [100, 2000])
def test_inbreeding_in_fifty_generations(sires, measure, record):
    table, made = closed_population(200_000, 50, sires), []
    seconds, peak = measure(lambda: made.append(vc.Pedigree(table)))
    record(
        f"inbreeding, 200,000 animals in 50 generations of {sires:,} sires: {seconds:.2f} s, {peak:.0f} MB"
    )
    # Wright's rate for random mating, from the second generation on.
    rate = 1 / (8 * sires) + 1 / (8 * 2000)
    assert made[0].inbreeding[-4000:].mean() == pytest.approx(1 - (1 - rate) ** 48, rel=0.1)


def test_growth_to_ten_million_animals(measure, record):
    times = []
    for animals in (1_000_000, 10_000_000):
        table = herd_book(animals)[2]
        seconds, peak = measure(lambda table=table: vc.Pedigree(table), rounds=3)
        record(f"pedigree of herd_book({animals:,}): {seconds:.2f} s, {peak:.0f} MB")
        times.append(seconds)
    assert times[1] < 15 * times[0]
