"""A column is a factor or a covariate by its type alone, whatever the source and whatever else uses it."""

import datetime
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from reference_henderson3 import Method3, covariate, indicators

import vc

RNG = np.random.default_rng(2)
BLOCK, TREATMENT = np.repeat(np.arange(8), 12), np.tile([1, 2, 3], 32)
Y = RNG.normal(size=8)[BLOCK] + RNG.normal(size=(8, 4))[BLOCK, TREATMENT] + 9 * (TREATMENT == 2)
Y = (Y + RNG.normal(size=96)).round(3)
FRAME = pd.DataFrame({"blk": BLOCK, "trt": TREATMENT, "y": Y})
SPLIT_PLOT, SMALLER = "y ~ trt + (1|blk) + (1|blk:trt)", "y ~ trt + (1|blk)"


def assert_read(data, as_factor, formula=SPLIT_PLOT):
    random = [indicators(BLOCK), indicators(BLOCK, TREATMENT)][: 1 + (formula == SPLIT_PLOT)]
    expected = Method3([indicators(TREATMENT) if as_factor else covariate(TREATMENT)], random).estimates(Y)
    fit = vc.fit(formula, data)
    assert_allclose(fit.estimates, expected, rtol=1e-9)
    return fit


def parquet(frame, path):
    frame.to_parquet(path / "a.parquet")
    return path / "a.parquet"


TEXT, CATEGORIES = FRAME.astype({"trt": str}), FRAME.astype({"trt": "category"})
SOURCES = {
    "pandas categorical": (lambda path: CATEGORIES, True),
    "pandas text": (lambda path: TEXT, True),
    "list of text": (lambda path: TEXT.to_dict("list"), True),
    "Polars enum": (lambda path: pl.from_pandas(TEXT).cast({"trt": pl.Enum(["1", "2", "3"])}), True),
    "Arrow dictionary": (lambda path: pa.Table.from_pandas(CATEGORIES), True),
    "Dask categorical": (lambda path: dd.from_pandas(CATEGORIES, 3), True),
    "Parquet text": (lambda path: parquet(TEXT, path), True),
    "integers": (lambda path: FRAME, False),
    "list of decimals": (
        lambda path: FRAME.to_dict("list") | {"trt": [Decimal(int(t)) for t in TREATMENT]},
        False,
    ),
    "Parquet floats": (lambda path: parquet(FRAME.assign(trt=TREATMENT / 2), path), False),
    "CSV": (lambda path: FRAME.to_csv(path / "a.csv", index=False) or path / "a.csv", False),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_typed_column_keeps_its_type_in_records_and_in_cells(name, tmp_path):
    make, as_factor = SOURCES[name]
    data = make(tmp_path)
    notes = {formula: assert_read(data, as_factor, formula).notes for formula in (SPLIT_PLOT, SMALLER)}
    for built_for in (SPLIT_PLOT, "y ~ C(trt) + (1|blk)", "y ~ (1|blk:trt)"):
        cells = vc.Cells.from_data(built_for, data)
        for formula, expected in notes.items():
            assert assert_read(cells, as_factor, formula).notes == expected


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ",")])
def test_either_decimal_mark_gives_a_slope(separator, decimal, tmp_path):
    path = tmp_path / "a.csv"
    FRAME.assign(trt=TREATMENT / 2).to_csv(path, sep=separator, decimal=decimal, index=False)
    assert any("C(trt)" in note for note in assert_read(path, as_factor=False).notes)
    assert_read(vc.Cells.from_data(SPLIT_PLOT, path), False, SMALLER)


def test_cells_that_cannot_tell_the_type_say_so(tmp_path):
    FRAME.assign(trt=TREATMENT / 2).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    labels = "y ~ (1|blk:trt)"
    mixed = vc.Cells.from_data(labels, FRAME[:50]) + vc.Cells.from_data(labels, CATEGORIES[50:])
    for cells in (vc.Cells.from_data(labels, tmp_path / "a.csv"), mixed):
        with pytest.raises(vc.VCError, match=r"labels that may be numbers.*C\(trt\)"):
            vc.fit(SMALLER, cells)
        fit = vc.fit("y ~ C(trt) + (1|blk)", cells)
        assert_allclose(fit.estimates, vc.fit(SMALLER, TEXT).estimates, rtol=1e-9)


def test_a_bare_term_that_becomes_a_factor_of_many_levels_is_noted(tmp_path):
    steps = RNG.permutation(96) % 40
    dated = FRAME.assign(x=[datetime.date(2020, 1, 1) + datetime.timedelta(int(step)) for step in steps])
    decimals = dd.from_pandas(FRAME.assign(x=[Decimal(int(step)) / 4 for step in steps]), 3)
    dated.to_csv(tmp_path / "a.csv", index=False)
    formula = "y ~ x + (1|blk)"
    cells = vc.Cells.from_data(formula, dated[:20]) + vc.Cells.from_data(formula, dated[20:])
    for data in (dated, pl.from_pandas(dated), decimals, tmp_path / "a.csv", parquet(dated, tmp_path), cells):
        assert any("factor of 40 levels" in note and "C(x)" in note for note in vc.fit(formula, data).notes)
        assert not any("40 levels" in note for note in vc.fit("y ~ C(x) + (1|blk)", data).notes)


@pytest.mark.parametrize(("value", "problem"), [(np.inf, "infinite in"), ("tall", "numeric, but")])
def test_errors_from_dask_count_rows_in_the_whole_frame(value, problem):
    frame = FRAME.astype({"y": object})
    frame.loc[[77, 90], "y"] = value
    with dask.config.set({"dataframe.convert-string": False}):
        parts = dd.from_pandas(frame, 19)
    with pytest.raises(vc.VCError, match=f"{problem} record 78"):
        vc.fit("y ~ (1|blk)", parts)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda data: vc.fit_traits("y + z ~ (1|blk)", data),
        lambda data: vc.fit("z ~ trt + (1|blk)", data),
        lambda data: vc.anova("z ~ blk", data),
        lambda data: vc.fit_one_way("z ~ (1|blk)", data),
    ],
)
def test_an_error_after_dropping_records_says_so(attempt):
    with pytest.raises(vc.VCError, match=r"dropping 84 of the 96 records.*'z' in 84"):
        attempt(FRAME.assign(z=np.where(BLOCK == 0, Y**2, np.nan)))
