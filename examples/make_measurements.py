"""Writes the simulated studies of docs/measurement.md beside this file."""

import csv
from itertools import product
from pathlib import Path

import numpy as np

rng = np.random.default_rng(1979)


def study(name, levels, response, mean, deviations, digits):
    """A balanced table. `deviations` has each term's standard deviation, and "" the residual's."""
    shape = tuple(levels.values())
    values = np.full(shape, float(mean))
    for term, deviation in deviations.items():
        own = [size if not term or factor in term.split(":") else 1 for factor, size in levels.items()]
        values += deviation * rng.standard_normal(own)
    with Path(__file__).with_name(name).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*levels, response])
        for at in product(*map(range, shape)):
            writer.writerow([*(level + 1 for level in at), f"{values[at]:.{digits}f}"])


study(
    "essays.csv",
    {"pupil": 30, "task": 4, "rater": 3},
    "score",
    50,
    {"pupil": 8, "task": 4, "rater": 4, "pupil:task": 5, "pupil:rater": 2, "task:rater": 2.5, "": 4},
    0,
)
study(
    "trial.csv",
    {"gen": 20, "env": 3, "rep": 2},
    "yield",
    8,
    {"gen": 0.7, "env": 1.2, "env:rep": 0.4, "gen:env": 0.5, "": 0.6},
    2,
)
study(
    "gauge.csv",
    {"part": 10, "operator": 3, "trial": 3},
    "width",
    25,
    {"part": 0.5, "operator": 0.08, "part:operator": 0.06, "": 0.08},
    2,
)
study("assay.csv", {"day": 20, "run": 2, "repeat": 2}, "glucose", 240, {"day": 2, "day:run": 1.7, "": 2.8}, 0)
