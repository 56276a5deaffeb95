"""Small random data sets of every kind of model, each with its N x N definition."""

from dataclasses import dataclass, field

import numpy as np
from reference_pedigree import as_table, random_parents, tabular
from reference_reml import Definition, Random, incidence, matrices_of, placed
from scipy import sparse

import vc


@dataclass
class Model:
    """The right side of a formula, its columns, and its matrices."""

    right: str
    columns: dict
    x: np.ndarray
    terms: list
    options: dict = field(default_factory=dict)


def _fixed(rng, n):
    f, x = rng.permutation(n) % 3, rng.normal(5, 2, n)
    return {"f": f, "x": x}, np.column_stack([np.ones(n), incidence(f)[:, 1:], x])


def _two_way(a, b):
    return [Random([incidence(a)]), Random([incidence(b)]), Random([incidence(a, b)])]


def crossed(rng, n):
    a, b = rng.integers(0, 3 + n // 15, n), rng.integers(0, 2 + n // 20, n)
    return Model("(1|a) + (1|b) + (1|a:b)", {"a": a, "b": b}, np.ones((n, 1)), _two_way(a, b))


def disconnected(rng, n):
    part, (columns, x) = rng.integers(0, 3, n), _fixed(rng, n)
    a, b = (10**4 * part + rng.integers(0, 2 + n // size, n) for size in (40, 80))
    return Model("C(f) + x + (1|a) + (1|b) + (1|a:b)", {**columns, "a": a, "b": b}, x, _two_way(a, b))


def nested(rng, n):
    a, b, c = rng.integers(0, 2 + n // 15, n), rng.integers(0, 3, n), rng.integers(0, 2, n)
    terms = [Random([incidence(*each)]) for each in ((a,), (a, b), (a, b, c))]
    return Model("(1|a/b/c)", {"a": a, "b": b, "c": c}, np.ones((n, 1)), terms)


def aliased(rng, n):
    """g is a function of f, and z of x and f."""
    columns, x = _fixed(rng, n)
    g, z, a = columns["f"] // 2, 2 * columns["x"] + columns["f"], rng.integers(0, n // 6, n)
    columns |= {"g": g, "z": z, "a": a}
    return Model("C(f) + x + C(g) + z + (1|a)", columns, np.column_stack([x, g, z]), [Random([incidence(a)])])


def no_mean(rng, n):
    columns, x = _fixed(rng, n)
    a, x = rng.integers(0, n // 6, n), np.column_stack([incidence(columns["f"]), x[:, -1]])
    return Model("0 + C(f) + x + (1|a)", {**columns, "a": a}, x, [Random([incidence(a)])])


def weighted(rng, n):
    model = disconnected(rng, n)
    model.columns["w"], model.options["weights"] = 30 * rng.lognormal(0, 1, n), "w"
    return model


def _herd(rng, n, animals):
    parents = random_parents(rng, animals, window=animals // 3, founders=animals // 6)
    return parents, tabular(parents), *_fixed(rng, n), {"pedigree": as_table(parents)}


def animal(rng, n):
    _, a, columns, x, options = _herd(rng, n, n + 15)
    own = rng.permutation(len(a))[:n]
    terms = [Random([placed(own, len(a))], a)]
    return Model("C(f) + x + (1|ped(cow))", {**columns, "cow": own + 1}, x, terms, options)


def repeated(rng, n):
    _, a, columns, x, options = _herd(rng, n, n // 2)
    own = rng.integers(5, len(a), n)
    terms = [Random([placed(own, len(a))], a), Random([incidence(own)])]
    return Model("C(f) + x + (1|ped(cow)) + (1|cow)", {**columns, "cow": own + 1}, x, terms, options)


def sire(rng, n):
    _, a, _, _, options = _herd(rng, n, n // 5)
    own, herd = rng.integers(3, len(a), n), rng.integers(0, 6, n)
    terms = [Random([incidence(herd)]), Random([placed(own, len(a))], a)]
    return Model("(1|herd) + (1|ped(sire))", {"sire": own + 1, "herd": herd}, np.ones((n, 1)), terms, options)


def _calves(rng, n):
    """Some dams are unknown."""
    parents, a, columns, x, options = _herd(rng, n, n + 10)
    calf = np.arange(10, len(a))
    dam = parents[calf, 1]
    return (
        {**columns, "calf": calf + 1, "dam": dam + 1},
        x,
        placed(calf, len(a)),
        placed(dam, len(a)),
        a,
        options,
    )


def maternal(rng, n):
    columns, x, calf, dam, a, options = _calves(rng, n)
    return Model("C(f) + x + (1|ped(calf, dam))", columns, x, [Random([calf, dam], a)], options)


def maternal_apart(rng, n):
    columns, x, calf, dam, a, options = _calves(rng, n)
    terms = [Random([calf], a), Random([dam], a), Random([dam[:, dam.any(axis=0)]])]
    return Model("C(f) + x + (1|ped(calf)) + (1|ped(dam)) + (1|dam)", columns, x, terms, options)


def _lines(rng, n, k, given, inverse=False):
    line, site = rng.integers(2, len(k), n), rng.integers(0, 6, n)
    columns, x = _fixed(rng, n)
    options = {"kinship": vc.Kinship(np.arange(len(k)), given, inverse=inverse)}
    terms = [Random([placed(line, len(k))], k), Random([incidence(site)])]
    return Model(
        "C(f) + x + (1|kin(line)) + (1|site)", {**columns, "line": line, "site": site}, x, terms, options
    )


def genomic(rng, n):
    markers = rng.normal(size=(n // 3, n)) / np.sqrt(n)
    return _lines(rng, n, markers @ markers.T, markers @ markers.T)


def singular(rng, n):
    markers = rng.normal(size=(n // 3, n // 6))
    return _lines(rng, n, markers @ markers.T, markers @ markers.T)


def inverted(rng, n):
    a = tabular(random_parents(rng, n // 3))
    inverse = np.linalg.inv(a).round(13)
    return _lines(rng, n, a, sparse.csr_array((inverse + inverse.T) / 2), inverse=True)


UNRELATED = [crossed, disconnected, nested, aliased, no_mean, weighted]
PEDIGREES = [animal, repeated, sire, maternal, maternal_apart]
KINSHIPS = [genomic, singular, inverted]
KINDS = UNRELATED + PEDIGREES + KINSHIPS


class Case:
    """`spread` is the range of the components, in powers of ten on each side of the residual."""

    def __init__(self, kind, seed, n=70, traits=1, spread=0.3, missing=0.25):
        rng = np.random.default_rng(seed)
        self.model = model = kind(rng, n)
        weights = model.columns[model.options["weights"]] if "weights" in model.options else None
        sizes = [*(len(term.z) * traits for term in model.terms), traits]
        scales = 10 ** np.append(rng.uniform(-spread, spread, len(model.terms)), 0.0)
        roots = [rng.normal(size=(size, 6 * size)) / np.sqrt(6 * size) for size in sizes]
        self.truth = [scale * root @ root.T for scale, root in zip(scales, roots, strict=True)]
        self.truth[-1] *= 1 if weights is None else weights.mean()
        v = Definition(np.zeros((n, traits)), model.x, model.terms, weights).v(self.truth)
        y = (np.linalg.cholesky(v) @ rng.normal(size=len(v))).reshape(n, traits)
        y += model.x @ rng.normal(size=(model.x.shape[1], traits))
        if traits > 1:
            lacking = rng.random(y.shape) < missing
            lacking[np.arange(n), rng.integers(0, traits, n)] = False
            y[lacking] = np.nan
        self.y, names = y, [f"y{t}" for t in range(traits)]
        self.formula = f"{' + '.join(names)} ~ {model.right}"
        self.data = {**model.columns, **dict(zip(names, y.T, strict=True))}
        self.definition = Definition(y, model.x, model.terms, weights)

    def fit(self, **options):
        call = vc.fit if self.y.shape[1] == 1 else vc.fit_traits
        return call(self.formula, self.data, method="reml", **self.model.options, **options)

    def blup(self, matrices, **options):
        n, parts = self.y.shape[1], []
        for m in matrices:
            parts += [m] if len(m) == n else [m[:n, :n], m[n:, n:], m[:n, n:]]
        components = np.ravel(parts) if n == 1 else np.array(parts)
        return vc.blup(self.formula, self.data, components, **self.model.options, **options)

    def matrices(self, values):
        return matrices_of(values, self.model.terms)
