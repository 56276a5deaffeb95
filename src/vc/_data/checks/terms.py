"""Bare terms whose type may have made them the wrong thing: labels a slope, or measurements a factor."""

import re
from collections import Counter
from collections.abc import Iterator

from .factor import Factor
from .names import suggests
from .phrases import as_factor, quoted
from .summary import NumberSummary

_FEW = 25
_NUMBER = r"[-+\u2212]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_PLAIN = re.compile(rf"\s*{_NUMBER}\s*")
_WITH_UNIT = re.compile(
    rf"\s*(?:([$£€]) ?{_NUMBER}|{_NUMBER} ?(?!st|nd|rd|th)([%$£€]|°?[^\W\d]+(?:/\w+)?))\s*"
)


def numbered_levels(name: str, values: NumberSummary) -> Iterator[str]:
    """Numbered herds or treatments, fitted as one slope."""
    distinct, named = values.distinct, suggests(name)
    whole = values.whole and all(code.is_integer() for code in values.codes)
    # With two values, a slope and a factor are the same model.
    if not whole or named == "measures" or (distinct is not None and len(distinct) <= 2):
        return
    if named or (distinct is not None and _is_numbering(distinct, values)):
        few = distinct is not None and len(distinct) <= _FEW
        yield (
            f"{name!r} holds {'only a few whole numbers' if few else 'whole numbers that look like labels'}, "
            f"but is fitted as one slope. If its values are labels, write {as_factor(name)}."
        )


def _is_numbering(distinct: list[float], values: NumberSummary) -> bool:
    """Labels repeat and are spread about evenly, where a count crowds at one end."""
    low, high = distinct[0], distinct[-1]
    total = values.count * values.mean + sum(code * count for code, count in values.codes.items())
    even = abs(total / values.records - (low + high) / 2) < 0.1501 * (high - low)
    if not even or values.records < 2 * len(distinct):
        return False
    return len(distinct) <= _FEW or (low in (0, 1) and len(distinct) >= 0.9 * (high - low + 1))


def numbers_as_text(factor: Factor) -> Iterator[str]:
    """Measurements that are text because of a '.' among them, or because they carry a unit."""
    if not factor.texts:
        return
    plain = factor.matching(_PLAIN)
    used = {text for text, size in zip(factor.texts, factor.sizes.tolist(), strict=True) if size}
    others = sorted(used.difference(factor.texts[code] for code in plain))
    start = f"{factor.name!r} holds text, so it is a fixed factor of {len(used):,} levels, although"
    remedy = f"Write {as_factor(factor.name)} to confirm that, or make it numeric for a covariate"
    if others and len(plain) > 1 and 2 * factor.sizes[plain].sum() >= factor.records():
        culprits = ", ".join(map(quoted, others[:3])) + (" and the like" if len(others) > 3 else "")
        yield f"{start} its values are numbers but for {culprits}. {remedy}."
        return
    measured = [found for text in others if (found := _WITH_UNIT.fullmatch(text))]
    for unit, count in Counter(found[1] or found[2] for found in measured).most_common(1):
        if count > 1 and 2 * count > len(used):
            example = next(found[0] for found in measured if unit in found.groups())
            yield f"{start} it has values such as {quoted(example)}. {remedy}."
