"""Models and inputs one step from the headline, as ratios to the plain sampled fit of the same herd book."""

import herd_models
import pytest
import workloads

import vc

CURVES = "y ~ C(test) + leg(day, 2) + (leg(day, 2)|ped(cow)) + (leg(day, 2)|cow)"
INTERCEPTS = "y ~ C(test) + leg(day, 2) + (1|ped(cow)) + (1|cow)"


def fitted(job):
    fit = (vc.fit_traits if "+" in job["formula"].partition("~")[0] else vc.fit)(**{"exact": False} | job)
    assert fit.converged
    return fit


@pytest.mark.parametrize(
    ("name", "animals", "build", "must", "aim"),
    [
        ("two traits", 200_000, lambda n: herd_models.traits(n, 2), 3, 2),
        ("four traits with gaps", 200_000, lambda n: herd_models.traits(n, 4, 0.3), 12, 6),
        ("maternal", 200_000, herd_models.maternal, 5, 3),
        ("repeated records", 200_000, herd_models.repeated, 4, 2),
        ("spread weights", 32_000, herd_models.weighted, 6, 2),
        ("default path, sampled", 400_000, lambda n: herd_models.plain(n) | {"exact": None}, 1.3, 1.1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_beside_the_plain_model(paired, record, name, animals, build, must, aim):
    job, plain = build(animals), herd_models.plain(animals)
    seconds, theirs = paired(lambda: fitted(job), lambda: fitted(plain), must)
    record(
        f"{name}, {animals:,} animals: {seconds:.2f} s, {seconds / theirs:.1f} times {theirs:.2f} s "
        f"(must {must}, aim {aim})"
    )
    assert seconds / theirs <= must


def test_the_default_path_where_it_is_exact(paired, known_miss, record):
    plain = herd_models.plain(200_000)
    seconds, theirs = paired(lambda: fitted(plain | {"exact": None}), lambda: fitted(plain), 5)
    record(
        f"default path, exact, 200,000 animals: {seconds:.2f} s, {seconds / theirs:.1f} times {theirs:.2f} s "
        "(must 5, aim 3)"
    )
    reason = "LAPACK alone takes over 5 times the plain fit, for three inverses of a dense corner of 3,846"
    known_miss(seconds / theirs, goal=5, reached=9.9, reason=reason)


def test_two_hundred_groups(paired, record):
    plain, table = herd_models.plain(1_000_000), herd_models.grouped_pedigree(1_000_000, 200)
    seconds, theirs = paired(
        lambda: fitted(plain | {"pedigree": vc.Pedigree(table, groups=True)}), lambda: fitted(plain), 1.5
    )
    record(f"200 groups, a million animals: {seconds:.2f} s, {seconds / theirs:.2f} times {theirs:.2f} s")
    assert seconds / theirs <= 1.5


def test_files_with_long_identifiers(paired, known_miss, record, tmp_path):
    plain = herd_models.plain(1_000_000)
    files = herd_models.as_files(plain, tmp_path)
    seconds, theirs = paired(lambda: fitted(files), lambda: fitted(plain), 1.4)
    record(f"a million animals from CSV: {seconds:.2f} s, {seconds / theirs:.2f} times {theirs:.2f} s")
    reason = "parsing, hashing and sorting four million identifiers takes most of a plain fit's time"
    known_miss(seconds / theirs, goal=1.4, reached=1.8, reason=reason)


def test_test_day_curves(paired, timed, record):
    data, pedigree = workloads.lactations(100_000)
    job = {"data": data, "pedigree": pedigree}
    seconds, theirs = paired(
        lambda: fitted(job | {"formula": CURVES}), lambda: fitted(job | {"formula": INTERCEPTS}), 10
    )
    record(
        f"lactations, 100,000: {seconds:.1f} s, {seconds / theirs:.1f} times the intercepts' {theirs:.1f} s"
    )
    data, pedigree = workloads.lactations(1_000_000)
    _, large, peak = timed(lambda: fitted({"formula": CURVES, "data": data, "pedigree": pedigree}))
    record(f"lactations, 1,000,000: {large:.0f} s {peak:.0f} MB, {large / seconds:.1f} times the tenth")
    assert seconds / theirs <= 10 and large / seconds <= 15 and peak <= 12_000
