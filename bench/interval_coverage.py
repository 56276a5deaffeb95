"""How often 95% intervals hold the truth, by seeded simulation: python bench/coverage.py [samples]"""

import functools
import sys

import numpy as np

import vc


def designs():
    """Name: (model, label columns). The first factor has 8 levels, but for the last design."""
    rng = np.random.default_rng(0)
    one_way = {"a": np.repeat(np.arange(8), [2, 3, 5, 8, 10, 14, 20, 30])}
    dams = np.repeat(np.arange(8), [2, 2, 3, 3, 4, 5, 6, 7])
    litters = rng.integers(1, 8, len(dams))
    nested = {"a": np.repeat(dams, litters), "b": np.repeat(np.arange(len(dams)), litters)}

    def crossed(rows, columns, size):
        weights = [rng.lognormal(0, 0.5, count) for count in (rows, columns)]
        return {name: rng.choice(len(w), size, p=w / w.sum()) for name, w in zip("ab", weights, strict=True)}

    return {
        "one-way": ("(1|a)", one_way),
        "nested": ("(1|a/b)", nested),
        "crossed": ("(1|a) + (1|b)", crossed(8, 10, 120)),
        "interaction": ("(1|a*b)", crossed(8, 8, 200)),
        "3 levels": ("(1|a*b)", crossed(3, 8, 100)),
    }


def normal(rng, size):
    return rng.standard_normal(size)


def heavy_tailed(rng, size):
    return rng.standard_t(5, size) * 0.6**0.5


def level_codes(model, labels):
    terms = vc.Design.from_data(model, labels).terms[:-1]
    keys = [np.stack([labels[name] for name in term.split(":")]) for term in terms]
    return [np.unique(key, axis=1, return_inverse=True)[1] for key in keys] + [np.arange(len(labels["a"]))]


def coverage(model, labels, first, samples, draw):
    """The share of intervals that hold each component, 4 a / total, 1 - residual / total, and the total.

    The first component is `first`, the residual 1, and the others 0.5.
    """
    rng, codes = np.random.default_rng(1), level_codes(model, labels)
    truth = np.array([first, *[0.5] * (len(codes) - 2), 1.0])
    total, unit = np.ones(len(truth)), np.eye(len(truth))
    tops = [4 * unit[0], total - unit[-1]]
    wanted = np.array([*truth, *(top @ truth / truth.sum() for top in tops), truth.sum()])
    hits = np.zeros(len(wanted))
    for _ in range(samples):
        y = sum(s**0.5 * draw(rng, c.max() + 1)[c] for s, c in zip(truth, codes, strict=True))
        fit = vc.fit(f"y ~ {model}", labels | {"y": y})
        # This is what fit.intervals, fit.ratio and fit.linear call. Sharing it halves the time.
        shared = fit._inference(0.95)
        shared.limits = functools.cache(shared.limits)
        functions = [*(shared.ratio(top, total) for top in tops), shared.linear(total)]
        lower, upper = np.array([*shared.intervals(), *(each[2:] for each in functions)]).T
        hits += (lower <= wanted) & (wanted <= upper)
    return hits / samples


def correlation_coverage(sires, samples):
    """With 20 progeny a sire, heritabilities of 0.3 and correlations of 0.5: the shares covered and NaN."""
    rng, sire = np.random.default_rng(2), np.repeat(np.arange(sires), 20)
    root, results = np.linalg.cholesky([[1, 0.5], [0.5, 1]]), []
    for _ in range(samples):
        x, y = root @ (
            rng.normal(0, 0.075**0.5, (2, sires))[:, sire] + rng.normal(0, 0.925**0.5, (2, len(sire)))
        )
        results.append(vc.fit_traits("x + y ~ (1|s)", {"s": sire, "x": x, "y": y}).correlation("s", "x", "y"))
    value, _, lower, upper = np.transpose(results)
    return ((lower <= 0.5) & (upper >= 0.5))[~np.isnan(value)].mean(), np.isnan(value).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
    for sires in (8, 30, 100):
        covered, undefined = correlation_coverage(sires, count)
        print(f"correlation, {sires} sires: {covered:.1%} covered, {undefined:.1%} NaN", flush=True)
    print("| design | a | effects | each component | heritability | repeatability | total |")
    for name, (model, labels) in designs().items():
        for first, draw in [(0.05, normal), (0.5, normal), (5, normal), (0.5, heavy_tailed)]:
            if name == "3 levels" and (first, draw) != (0.5, normal):
                continue
            *own, h2, repeat, total = (f"{100 * x:.1f}" for x in coverage(model, labels, first, count, draw))
            cells = [name, first, draw.__name__.replace("_", "-"), ", ".join(own), h2, repeat, total]
            print("|", " | ".join(map(str, cells)), "|", flush=True)
