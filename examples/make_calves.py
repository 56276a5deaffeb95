"""Writes a simulated herd book of beef cattle beside this script: pedigree.csv and calves.csv.

Six herds share their bulls for ten years. The true components, in kg^2:

                 direct  maternal  their covariance  dam's environment  residual
    weaning         200       100               -30                 60       340
    yearling        600                                                      900

The direct effects on the two weights have a correlation of 0.7, and the residuals one of 0.4.
"""

from pathlib import Path

import numpy as np
import polars as pl

import vc

rng = np.random.default_rng(1975)
HERDS, COWS, BULLS, YEARS = 6, 40, 12, range(2011, 2021)

book = [
    {"animal": f"B08{k + 1:03}", "sire": None, "dam": None, "year": 2008}
    | {"sex": "M" if k < BULLS else "F", "herd": f"H{k % HERDS + 1}"}
    for k in range(BULLS + HERDS * COWS)
]
for year in YEARS:
    grown = [each for each in book if 2 <= year - each["year"] <= 8]
    bulls = rng.choice([each["animal"] for each in grown if each["sex"] == "M"], BULLS, replace=False)
    cows = rng.choice([each for each in grown if each["sex"] == "F"], HERDS * COWS, replace=False)
    for k, cow in enumerate(sorted(cows, key=lambda each: each["herd"])):
        sire = str(rng.choice(bulls)) if rng.random() > 0.04 else None
        book.append(
            {"animal": f"B{year % 100}{k + 1:03}", "sire": sire, "dam": cow["animal"], "year": year}
            | {"sex": str(rng.choice(["F", "M"])), "herd": cow["herd"]}
        )
pedigree = pl.DataFrame(book, infer_schema_length=None)
calves = pedigree.filter(pl.col("year") >= YEARS[0]).select(
    pl.col("animal").alias("calf"), "dam", "herd", "year", "sex"
)

components = {
    "ped(calf)": [[200, 242], [242, 600]],
    "ped(dam)": [[100, 0], [0, 0]],
    "cov(calf, dam)": [[-30, 0], [0, 0]],
    "dam": [[60, 0], [0, 0]],
    "herd:year": [[150, 150], [150, 400]],
    "residual": [[340, 221], [221, 900]],
}
model = "weaning + yearling ~ (1|ped(calf, dam)) + (1|dam) + (1|herd:year)"
drawn = vc.simulate(model, calves, components, mean=[230, 380], seed=rng, pedigree=pedigree)
male = (calves["sex"] == "M").to_numpy()
sold = rng.random(len(calves)) < 0.25
calves = calves.with_columns(
    weaning=pl.Series(drawn["weaning"] + 18 * male).round().cast(int),
    yearling=pl.Series(drawn["yearling"] + 55 * male).round().cast(int).set(pl.Series(sold), None),
)

here = Path(__file__).parent
pedigree.select("animal", "sire", "dam").write_csv(here / "pedigree.csv", null_value="0")
calves.write_csv(here / "calves.csv", null_value="NA")
