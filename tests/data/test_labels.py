"""Labels match by value across the parts of the data, in any order, or the ambiguity is an error."""

import datetime as dt
import decimal
import itertools
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference import Method1, assert_close

import vc
from vc import _core
from vc._data import columns
from vc._data.labels import ranks
from vc._data.records import UNKNOWN_ANIMAL
from vc._model import identifiers

FORMULA = "y ~ (1|g)"
DAYS = [dt.datetime(2020, 1, day) for day in (1, 2, 30)]
INSTANTS = pd.DatetimeIndex(["2020-01-01 23:00", "2020-10-25 00:30", "2020-10-25 01:30"], tz="UTC")
FINE = np.array(["2020-01-01", "2020-01-01T00:00:00.000000001", "2020-01-01T00:00:00.000001"], "M8[ns]")

# Each list holds the same three labels in several forms.
SAME = {
    "whole numbers": [
        np.array([0, 7, 100000]),
        np.array([-0.0, 7, 1e5], np.float32),
        [decimal.Decimal(x) for x in ("0.00", "7.0", "1E+5")],
        ["0", "7", "100000"],
        pl.Series(["0.0", "7.00", "1e+05"]),
    ],
    "long identifiers": [
        np.array([2**63 - 1, 2**63 - 2, 1]),
        np.array([2**63 - 1, 2**63 - 2, 1], np.uint64),
        pa.array([decimal.Decimal(x) for x in (2**63 - 1, 2**63 - 2, 1)]),
        [str(2**63 - 1), f"{2**63 - 2}.0", "1"],
    ],
    "fractions": [
        np.array([0.1, 2, -0.25]),
        pl.Series([0.1, 2, -0.25], dtype=pl.Float32),
        pl.Series([decimal.Decimal(x) for x in ("0.10", "2.00", "-0.25")]),
        ["0.10", "2", "-0.25"],
    ],
    "numbers among names": [["1", "2", "x"], [1, 2.0, "x"]],
    "booleans": [
        np.array([True, False, True]),
        pa.array([True, False, True]),
        pd.array([True, False, True]),
        pl.Series([True, False, True]),
        ["TRUE", "false", "True"],
    ],
    "booleans and numbers": [np.array([True, False, True]), np.array([1, 0, 1]), ["1", "0", "1"]],
    "dates": [
        [day.date() for day in DAYS],
        np.array(DAYS, "M8[ns]"),
        pl.Series(DAYS).cast(pl.Datetime("ms")),
        pa.array(DAYS, pa.date32()),
        [pd.Timestamp(DAYS[0]), DAYS[1].date(), np.datetime64(DAYS[2], "D")],
        ["2020-01-01", "2020-01-02 00:00:00", "2020-01-30T00:00:00.000000000"],
    ],
    "nanoseconds": [FINE, list(map(pd.Timestamp, FINE)), FINE.astype(str)],
    "instants": [
        pd.Series(INSTANTS),
        list(INSTANTS.tz_convert("Europe/London").to_pydatetime()),  # the last two read 01:30
        pl.Series(pd.Series(INSTANTS.tz_convert("Asia/Tokyo").as_unit("ns"))),
        pa.array(INSTANTS.tz_convert("+05:30")),
        ["2020-01-02T00:00+01:00", "2020-10-25 00:30:00 UTC", "2020-10-25T01:30:00Z"],
    ],
    "instants to the nanosecond": [
        pd.Series(FINE).dt.tz_localize("UTC"),
        list(pd.Series(FINE).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        [f"{time}+00:00" for time in FINE],
    ],
    "durations": [
        np.array([1, 2, 3], "m8[D]"),
        pl.Series([dt.timedelta(k) for k in (1, 2, 3)]),
        [pd.Timedelta(days=k) for k in (1, 2, 3)],
    ],
    "times of day": [pl.Series([dt.time(k, 30) for k in (1, 2, 3)]), ["01:30", "02:30:00", "03:30:00.000"]],
}


def cells(labels, y=None):
    return vc.Cells.from_data(FORMULA, {"g": labels, "y": np.arange(len(labels)) if y is None else y})


@pytest.mark.parametrize("kind", SAME)
def test_the_same_labels_in_any_form_and_order(kind):
    forms = SAME[kind]
    y = np.random.default_rng(0).normal(size=(len(forms), 3))
    group = np.tile([0, 1, 0] if kind.startswith("booleans") else [0, 1, 2], len(forms))
    expected = Method1({"g": group}, ["g"]).estimates(y.ravel())
    parts = [pickle.loads(pickle.dumps(cells(*pair))) for pair in zip(forms, y, strict=True)]
    for turn in range(len(parts)):
        for step in (1, -1):
            assert_close(vc.fit(FORMULA, sum((parts[turn:] + parts[:turn])[::step])).estimates, expected)
    for first, second in itertools.combinations(forms, 2):
        if not all(isinstance(next(iter(form)), str) for form in (first, second)):
            assert len(cells(first) + cells(second)) == group.max() + 1


@pytest.mark.parametrize(
    ("first", "second", "levels"),
    [
        (["7", "8"], ["007", "7.0"], 4),
        ([1, 2], ["1", "A12", "003"], 4),
        ([2**53 + 1], [2.0**53], 2),
        (DAYS, [DAYS[0].replace(hour=9)], 4),
        (DAYS, ["2020-01-01", "unknown"], 4),
        # The year 9999 overflows in nanoseconds, to this moment.
        (np.array(["9999-12-31"], "M8[D]"), np.array(["1816-03-29T05:56:08.066277376"], "M8[ns]"), 2),
        # These overflow even in microseconds.
        (np.array(["300000-01-01", "2020-01-01"], "M8[D]"), np.array(["2020-01-01"], "M8[ns]"), 2),
        (np.array([10**9, 1], "m8[D]"), np.array([24, 25], "m8[h]"), 3),
    ],
)
def test_different_labels_stay_apart(first, second, levels):
    assert len(cells(first) + cells(second)) == len(cells(second) + cells(first)) == levels


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([7, 8], ["007", "8"], "'007' in one part and the number 7"),
        ([0.5, 1], ["0,5", "1"], "'0,5' in one part and the number 0.5"),
        ([1, 2], ["1.1", "1.10"], "both '1.1' and '1.10'"),
        (DAYS, ["02/01/2020"], "text such as '02/01/2020'"),
        (DAYS, ["2020-02-30"], "text such as '2020-02-30'"),
        (DAYS, pd.Series(INSTANTS), "no time zone in one part of the data and times in a time zone"),
        (pa.array(INSTANTS), ["2020-01-01 23:00"], "times in a time zone in one part, and text"),
        (DAYS, [43831], "no time zone in one part of the data and numbers"),
        ([True, False], ["yes", "no"], "booleans in one part, and text"),
        ([b"a"], ["a"], "bytes in one part of the data and text"),
    ],
)
def test_ambiguity_is_an_error(first, second, message):
    for pair in ((first, second), (second, first)):
        with pytest.raises(vc.VCError, match=f"{message}.*not clear which are the same"):
            cells(pair[0]) + cells(pair[1])


def test_a_column_in_pieces_keeps_its_gaps():
    pieces = [pl.Series([7, None, 9]), pl.Series([None], dtype=pl.String), pl.Series(["9.0", None, "x"])]
    coded = columns.joined_labels(pieces, "g", 1)
    assert coded.missing.tolist() == [False, True, False, True, False, True, False]
    assert coded.levels[coded.codes()[~coded.missing]].tolist() == [7, 9, 9, "x"]


def test_text_that_is_all_numbers_can_be_ranked_by_value():
    labels = np.array(["10", "9", "007", "7", "-1.5", ""], object)
    assert ranks(labels).tolist() == [3, 5, 2, 4, 1, 0]
    assert ranks(labels, by_value=True).tolist() == [5, 4, 2, 3, 1, 0]
    assert ranks(np.array(["10", "9", "x"], object), by_value=True).tolist() == [0, 1, 2]


SERIAL_ROWS = 70_000
NUMBERS = np.random.default_rng(0).integers(0, 3000, SERIAL_ROWS)
FORMS = ["{}", "S{}", "S{:04}", "é{:03}", "HOLUSAM0000{}", "27600090000{:07}", "9999{:04}", "{}x"]
# Each is put in one row that the kernel's sample does not see. It may fit the form, or nearly.
STRAYS = [None, "", "S", "7", "07", "S07", "S0007", "T7", "S7 ", "S:", "S/", "S1\0", "S4000", "S99999999"]
STRAYS += ["S100000007", "100000007", "HOLUSAM0000", "HOLUSAM00017", "HOLUSAM000007", "99999999", "é7", "S٧"]  # noqa: RUF001


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("simd", ["", "baseline"])
def test_serial_numbers_are_read_back_whatever_strays_among_them(form, simd, monkeypatch):
    monkeypatch.setenv("VC_SIMD", simd)
    regular = pl.Series([form.format(number) for number in range(3000)])[NUMBERS]
    for stray in STRAYS:
        texts = regular.clone().scatter(12_345, stray)
        coded = columns.labels(texts.to_arrow() if simd else texts, "g", 2)
        known = texts.is_not_null().to_numpy()
        assert known.all() if coded.missing is None else (known != coded.missing).all()
        distinct = pl.Series(coded.levels.tolist())
        assert distinct[coded.codes()[known]].equals(texts.drop_nulls())
        assert len(distinct) == texts.drop_nulls().n_unique()
        # Only the path for serial numbers gives the codes in the numbers' order.
        assert stray is not None or form == "{}x" or (coded.codes() == NUMBERS)[known].all()


@pytest.mark.parametrize("letters", ["ab", "a\0\xe9", "a\u0394\U0001f404"])
def test_text_is_ranked_as_python_sorts_it(letters):
    rng = np.random.default_rng(0)
    stems = ["", "HOLUSAM", "HOLUSAM0000000", "HOLUSAF00000001"]
    words = [
        stems[rng.integers(4)]
        + "".join(letters[k] for k in rng.integers(len(letters), size=rng.integers(10)))
        for _ in range(3000)
    ]
    expected = sorted(range(len(words)), key=words.__getitem__)
    assert np.argsort(ranks(np.array(words, object))).tolist() == expected
    distinct, (place,) = identifiers.number([pl.Series([*words, None])])
    assert distinct.to_list() == sorted(set(words))
    assert place[-1] == -1 and distinct.gather(place[:-1]).to_list() == words


def test_the_checks_that_pass_over_names_miss_nothing():
    rng = np.random.default_rng(0)
    pieces = ["A", "e", "E", "0", "1", "000", "-", "_", "+", ".", ",", " ", "#", "!", "NA", "\xe9", "\uff11"]
    words = sorted({"".join(rng.choice(pieces, rng.integers(5))) for _ in range(20_000)})
    is_name = [bool(re.fullmatch(r"(?=.*[0-9])(?=.*[A-Za-z])[-\w]+", word, re.ASCII)) for word in words]
    text = pl.Series(words)
    assert (~_core.arrow_strings_other_than_names(text.__arrow_c_stream__())).tolist() == is_name
    assert (~_core.objects_other_than_names(np.array([*words, 7], object))).tolist() == [*is_name, False]
    names = text.filter(is_name)
    assert identifiers._tidied(names, "animal").equals(names)
    for pattern in (UNKNOWN_ANIMAL, identifiers.DRESSED):
        expected = text.str.contains(pattern)
        assert expected.any() and identifiers.matches(text, pattern).tolist() == expected.to_list()
    given = pl.Series(["A1", " B2", None, "7.0", "C-3"])
    assert identifiers.read(given, "animal").to_list() == ["A1", "B2", None, "7", "C-3"]
    assert given[1] == " B2"
