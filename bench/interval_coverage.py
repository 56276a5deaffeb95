"""How often 95% intervals hold the truth, by seeded simulation: the tables of docs/inference.md.

python bench/interval_coverage.py [henderson] [reml] [animal] [correlations]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import interval_study as study

REML_SAMPLES = 1000
REML_CASES = [
    ("raters 100 x 2, thinned", (1, 0.2, 0.3)),
    ("raters 30 x 3, thinned", (1, 0.2, 0.3)),
    ("gauge 10 x 2 x 3, thinned", (1, 0.2, 0.1, 0.3)),
    ("8 groups of 2 to 30", (0.08, 1)),
    ("8 groups of 2 to 30", (0.5, 1)),
    ("8 sires, 32 litters", (0.5, 0.5, 1)),
    ("scattered 8 x 10", (0.5, 0.5, 1)),
]


def row(*cells):
    print(
        "|",
        " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def span(values):
    return f"{np.min(values):.1f} to {np.max(values):.1f}"


def henderson():
    """A row for each design and method, over its sets of components. Then every figure outside 93 to 98."""
    outside, false_alarms = [], []
    for name, (model, labels, truths) in study.GRID.items():
        small = len(labels["a"]) <= 300
        samples, truths = (4000, truths) if small else (2000, truths[:2])
        # The methods are the same in balanced and in nested designs.
        differ = model in (study.ADDITIVE, study.CROSSED) and ("thinned" in name or "scattered" in name)
        for method in "13" if differ else "1":
            null = (*[0] * (len(truths[0]) - 1), 1)
            sets = [*truths, null] if method == "1" and small else truths
            inferences = list(study.henderson(model, labels, sets, samples, f"henderson{method}"))
            if method == "1":
                false_alarms += [
                    (study.alarms(each), samples, name, s) for each, s in zip(inferences, sets, strict=True)
                ]
            found = np.array([study.coverage(*each) for each in zip(inferences, truths, strict=False)])
            row(
                name,
                method if differ else "both",
                span(found[:, :-3]),
                span(found[:, -3]),
                span(found[:, -2:]),
            )
            quantities = [
                *study.vc.Design.from_data(model, labels).terms,
                "total",
                "a / total",
                "repeatability",
            ]
            for at, quantity in np.argwhere((found.round(1) < 93) | (found.round(1) > 98)):
                outside.append((name, method, truths[at], quantities[quantity], found[at, quantity]))
    for each in outside:
        row(*each)
    counts, totals, *_ = zip(*false_alarms, strict=True)
    print(
        f"False alarms: {sum(counts)} of {sum(totals):,}. The most:",
        *sorted(false_alarms, key=lambda x: -x[0] / x[1])[:5],
    )


def reml():
    for name, truth in REML_CASES:
        model, labels, _ = study.GRID[name]
        fits = study.reml(model, labels, truth, REML_SAMPLES)
        *own, total, first, repeatability = study.coverage(study.stacked(fits), truth)
        row(name, ", ".join(map(str, truth)), ", ".join(f"{x:.1f}" for x in own), total, first, repeatability)


def animal():
    for heritability in (0.15,):
        fits = study.animal_model((8, 3, 4), heritability, REML_SAMPLES)
        genetic, residual, total, ratio, _ = study.coverage(
            study.stacked(fits), (heritability, 1 - heritability)
        )
        row(
            "animal model",
            f"{heritability}, {1 - heritability}",
            f"{genetic:.1f}, {residual:.1f}",
            total,
            ratio,
            "",
        )


def correlations():
    for method, samples, sizes in (("henderson1", 2000, (8, 30, 100)), ("reml", 500, (30,))):
        for sires in sizes:
            found = {r: study.genetic_correlations(sires, r, samples, method) for r in (0, 0.5, 0.9)}
            undefined = 100 * np.isnan([each[:, 0] for each in found.values()]).mean()
            row(method, sires, *(100 * study.held(each, r) for r, each in found.items()), undefined)


if __name__ == "__main__":
    for table in (henderson, reml, animal, correlations):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            table()
