"""REML by its N x N definitions."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize


def incidence(*columns):
    """A column for each combination of labels, in sorted order."""
    level = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
    return np.eye(level.max() + 1)[level]


def placed(level, levels):
    """The incidence matrix of numbered levels, with a row of zeros for -1."""
    return np.eye(levels + 1)[level, :levels]


@dataclass
class Random:
    z: list  # an incidence matrix for each of the term's correlated effects
    k: np.ndarray = None

    def __post_init__(self):
        self.k = np.eye(self.z[0].shape[1]) if self.k is None else self.k


def matrices_of(estimates, terms):
    """From vc's [component, trait, trait] to a matrix for each term, and the residual's."""
    estimates = np.nan_to_num(estimates)
    parts = iter(estimates[:, None, None] if estimates.ndim == 1 else estimates)
    result = []
    for term in terms:
        if len(term.z) == 1:
            result.append(next(parts))
        else:
            first, second, across = next(parts), next(parts), next(parts)
            result.append(np.block([[first, across], [across.T, second]]))
    return [*result, next(parts)]


class Definition:
    """y is [record] or [record, trait], with NaN for a trait that is missing."""

    def __init__(self, y, x, terms, weights=None):
        y = y.reshape(len(y), -1)
        self.traits, self.terms = y.shape[1], terms
        kept = ~np.isnan(y).ravel()
        self.y, self.kept, unit = y.ravel()[kept], kept, np.eye(self.traits)
        x = np.kron(x, unit)[kept]
        self.columns = []  # of X, each kept if the earlier ones do not span it
        for j in range(x.shape[1]):
            if np.linalg.matrix_rank(x[:, [*self.columns, j]], 1e-8) > len(self.columns):
                self.columns.append(j)
        self.x = x[:, self.columns]
        self.contrasts = qr(self.x)[0][:, len(self.columns) :]
        weights = np.ones(len(y)) if weights is None else weights
        self.all_terms = [*terms, Random([np.eye(len(y))], np.diag(1 / weights))]
        # [term][effect and trait]: the incidence matrix of that effect on the observations.
        self.z = [[np.kron(z, row[:, None])[kept] for z in term.z for row in unit] for term in self.all_terms]
        self.parts = [
            [[a @ term.k @ b.T for b in z] for a in z] for z, term in zip(self.z, self.all_terms, strict=True)
        ]

    def v(self, matrices):
        return sum(np.tensordot(g, parts, 2) for g, parts in zip(matrices, self.parts, strict=True))

    def p(self, matrices):
        c = self.contrasts
        return c @ np.linalg.solve(c.T @ self.v(matrices) @ c, c.T)

    def log_likelihood(self, matrices):
        c = self.contrasts
        v, y = c.T @ self.v(matrices) @ c, c.T @ self.y
        determinants = np.linalg.slogdet(v)[1] + np.linalg.slogdet(self.x.T @ self.x)[1]
        return -(determinants + y @ np.linalg.solve(v, y) + len(y) * np.log(2 * np.pi)) / 2

    def derivatives(self):
        """dV for the lower triangle of each matrix, by rows."""
        return [
            parts[a][b] + parts[b][a] * (a != b)
            for parts in self.parts
            for a in range(len(parts))
            for b in range(a + 1)
        ]

    def score(self, matrices):
        p = self.p(matrices)
        r = p @ self.y
        return np.array([r @ d @ r - np.vdot(p, d) for d in self.derivatives()]) / 2

    def average_information(self, matrices):
        p = self.p(matrices)
        f = np.array([d @ p @ self.y for d in self.derivatives()])
        return f @ p @ f.T / 2

    def fixed(self, matrices):
        """The estimates for the columns kept, and their standard errors."""
        weighted = np.linalg.solve(self.v(matrices), self.x)
        covariance = np.linalg.inv(self.x.T @ weighted)
        return covariance @ weighted.T @ self.y, np.sqrt(covariance.diagonal())

    def predicted(self, matrices, term):
        """[effect and trait, level] for each of the prediction, its error variance and the effect's own."""
        p, k, g = self.p(matrices), self.terms[term].k, matrices[term]
        with_y = k @ np.tensordot(g, np.swapaxes(self.z[term], 1, 2), 1)
        own = np.outer(g.diagonal(), k.diagonal())
        return with_y @ p @ self.y, own - np.einsum("ali,ali->al", with_y @ p, with_y), own

    def highest(self, starts):
        """The highest log likelihood that a general optimiser finds, over the matrices' roots."""
        sizes = [len(parts) for parts in self.parts]
        lower = [np.tril_indices(size) for size in sizes]

        def falling(x, scales):
            roots = [np.zeros((size, size)) for size in sizes]
            pieces = np.split(x, np.cumsum([len(at[0]) for at in lower])[:-1])
            for root, at, piece, scale in zip(roots, lower, pieces, scales, strict=True):
                root[at] = piece * scale
            matrices = [root @ root.T for root in roots]
            p = self.p(matrices)
            r = p @ self.y
            change = [np.tensordot(parts, p - np.outer(r, r), 2) for parts in self.parts]
            slopes = [(m @ root)[at] * s for m, root, at, s in zip(change, roots, lower, scales, strict=True)]
            return -self.log_likelihood(matrices), np.concatenate(slopes)

        found = []
        for start in starts:
            scales = [np.sqrt(m.diagonal().max()) for m in start]
            x = np.concatenate(
                [np.linalg.cholesky(m)[at] / s for m, at, s in zip(start, lower, scales, strict=True)]
            )
            found.append(-minimize(falling, x, (scales,), "L-BFGS-B", True, options={"ftol": 1e-14}).fun)
        return max(found)
