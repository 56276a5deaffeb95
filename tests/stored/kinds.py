"""An object of each kind that can be pickled, and the numbers that it must go on giving.

`python tests/stored/kinds.py NAME` writes NAME.pickle and NAME.json with whichever vc is installed. Add a
pair here whenever a stored state changes, and never rewrite one.
"""

import datetime
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import vc

FORMULA = "y ~ (1|a*b)"
ROW = np.arange(90)
DATA = {
    "a": np.array(list("pqrst"))[ROW * ROW % 11 % 5],
    "b": ROW % 7 % 4,
    "y": np.where(ROW == 3, np.nan, np.sin(ROW) + ROW * ROW % 11 % 5 + ROW % 7 % 4),
    "x": np.cos(ROW),
    "dose": ROW % 3 + 0.0,
    "day": np.datetime64("2020-01-01") + ROW % 6,
    "date": [datetime.date(2020, 1, 1 + row % 6) for row in range(90)],
}
# The formula of each kind of cells.
CELLS = {"cells": FORMULA, "cells with covariates": "y ~ x + dose + (1|a)", "cells of days": "y ~ (1|day)"}


def first_kinds():
    """Those that every version has."""
    fit, fixed = vc.fit(FORMULA, DATA), vc.fit("y ~ x + C(b) + (1|a)", DATA)
    crossed = vc.anova("x ~ dose + (1|c) + (1|dose:c)", DATA | {"c": ROW % 5})
    return {
        **{name: vc.Cells.from_data(formula, DATA) for name, formula in CELLS.items()},
        "design": vc.Design.from_counts("(1|a) + (1|b)", [[2, 3], [4, 5]]),
        "confounded design": vc.Design.from_counts("(1|a) + (1|b)", [[2, 0], [0, 5]]),
        "plan": vc.OneWay([2, 3, 5], between="equal"),
        "labelled plan": vc.OneWay({"p": 2, "q": 3, "r": 5}, within="mean_squares"),
        "fit": fit,
        "fit of dates": vc.fit("y ~ (1|date) + (1|a)", DATA, exact=False),
        "fixed": fixed,
        "fixed factor": vc.fit("y ~ C(b) + (1|a) + (1|day)", DATA),
        "sequential design": fixed.design,
        "sequential table": fixed.anova,
        "one way": vc.fit_one_way("y ~ (1|a)", DATA, between="equal"),
        "traits": vc.fit_traits("y + x ~ (1|a)", DATA),
        "fixed traits": vc.fit_traits("y + x ~ C(b) + (1|a)", DATA),
        "anova": vc.anova("y ~ a + (1|a:b)", DATA),
        "crossed anova": crossed,
        "test": crossed.tests["dose"],
        "search": vc.search("(1|a)", [1, 1], shape=(4,), budget=8, minimize="a"),
        "estimate": fit.ratio({"a": 4}),
        "function": vc.fit,
    }


def objects():
    return first_kinds()


def numbers(name, value):
    """What an object gives, by name. Intervals and the wording of notes may improve, so are left out."""
    kind = type(value).__name__
    if kind == "Cells":
        more = vc.Cells.from_data(CELLS[name], {column: own[:50] for column, own in DATA.items()})
        fits = {"alone": value, "added": value + more, "added to": more + value}
        fitted = {key: numbers(key, vc.fit(CELLS[name], cells)) for key, cells in fits.items()}
        return {**attributes(value, "n_obs n_dropped"), "cells": len(value), **fitted}
    if kind == "Fit":
        result = attributes(
            value, "terms estimates covariance std_errors unbiased_covariance n_obs n_dropped"
        )
        parts = {part: numbers(part, own) for part in ("design", "anova") if (own := getattr(value, part))}
        return result | parts | {"ratio": list(value.ratio({value.terms[0]: 4})[:2])}
    if kind == "Traits":
        result = attributes(value, "traits terms estimates std_errors covariance n_obs n_dropped")
        result["correlation"] = list(value.correlation("phenotypic", *value.traits)[:2])
        return result | {trait: numbers(trait, value[trait]) for trait in value}
    if kind in ("Design", "SequentialDesign", "OneWay"):
        return design_numbers(value)
    if kind == "Anova":
        return {key: item for key, item in value.to_dict().items() if key != "notes"}
    if kind == "SequentialTable":
        return attributes(value, "terms df sums_of_squares mean_squares components expected_mean_squares")
    if kind == "Plan":
        result = attributes(value, "terms counts covariance objective std_error cost proven")
        return result | {"balanced": value.balanced and numbers(name, value.balanced)}
    if kind == "function":
        return value(FORMULA, DATA).estimates.tolist()
    return value._asdict()


def design_numbers(design):
    s, result = 1.0 + np.arange(len(design.terms)), {"terms": design.terms}
    if isinstance(design, vc.Design):
        result |= attributes(design, "sums expectation_coefficients covariance_coefficients")
        result["sums_covariance"] = design.sums_covariance(s, mean=2).tolist()
        result["n_matrix"] = design.n_matrix(design.terms[0], design.terms[0], "mean").toarray().tolist()
    if isinstance(design, vc.OneWay):
        weights = design.optimal_weights(s)
        result |= {"coefficients": design.coefficients, "weights": getattr(weights, "tolist", weights.copy)()}
    cases = {
        "normal": {},
        "first cumulant": {"fourth_cumulants": {design.terms[0]: 2}},
        "all cumulants": {"fourth_cumulants": s},
        "finite": {"population_sizes": {design.terms[0]: 20}},
    }
    for case, options in cases.items():
        try:
            result[case] = design.covariance(s, **options).tolist()
        except vc.VCError:
            result[case] = "refused"
    return result


def attributes(value, names):
    return {name: np.asarray(getattr(value, name)).tolist() for name in names.split()}


if __name__ == "__main__":
    stem, kinds = Path(__file__).with_name(sys.argv[1]), objects()
    lines = [f"{json.dumps(name)}: {json.dumps(numbers(name, value))}" for name, value in kinds.items()]
    with open(f"{stem}.pickle", "xb") as pickled, open(f"{stem}.json", "x") as recorded:
        pickle.dump(kinds, pickled, protocol=5)
        recorded.write("{\n" + ",\n".join(lines) + "\n}\n")
