"""What a column's name suggests that it holds."""

import functools
import re
from typing import Literal

_PARENTS = (
    "sire dam mgs father mother parent ram ewe bull boar sow stallion mare "
    "vater mutter vader moeder père pere mère mere padre madre pai mãe"
)
_GROUPINGS = (
    "id code herd flock farm pen cage tank litter hy hys htd cg parity season animal family line genotype "
    "variety breed block rep replicate plot site location loc env trial station treatment trt region county "
    "district school class clinic hospital centre center lab laboratory batch lot plate operator rater "
    "subject subj patient participant group diet method machine run wafer worker judge firm country state "
    "betrieb herde bedrijf troupeau bloc hato bloque rebanho fazenda bloco"
)
_MEASURES = (
    "age day days dim week weeks month months years yrs hours minutes time weight wt height length size "
    "count dose temp temperature score percent pct rate total number num n education educ schooling "
    "experience exper tenure income price cost speed pressure width depth diameter volume area distance"
)


@functools.lru_cache(maxsize=256)
def suggests(name: str) -> Literal["parents", "groups", "measures", ""]:
    """By the last word of a name such as 'herd_size' or 'SireID2', passing over an 'id' or a 'number'."""
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+", name)]
    last = words[-1] if words else ""
    heads = {last, *words[-2:-1]} if last in ("id", "code", "no", "nr", "num", "number") else {last}
    heads |= {head.removesuffix("id") for head in heads}
    if heads.intersection(_PARENTS.split()):
        return "parents"
    if heads.intersection(_GROUPINGS.split()):
        return "groups"
    return "measures" if set(words).intersection(_MEASURES.split()) else ""
