"""Method 3 picks the quicker way, and says first when even that will take minutes."""

import warnings

import numpy as np
import pytest

import vc
from vc._methods.henderson3 import forecast, sequence
from vc._methods.henderson3.model import ByAbsorption, OnBases
from vc.cli import main

MILK = "milk ~ C(herd) + (1|sire)"


class ReachedError(Exception):
    """Carries the way that was chosen."""


@pytest.fixture
def no_work(monkeypatch):
    """Ends a fit just before its first factorisation."""

    def stop(projectors):
        raise ReachedError(type(projectors))

    monkeypatch.setattr(sequence, "_lines", stop)


def crossed(records, **levels):
    rng = np.random.default_rng(0)
    data = {name: rng.integers(0, count, records) for name, count in levels.items()}
    return data | {"x": rng.normal(size=records), "y": rng.normal(size=records)}


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("model", "levels", "way"),
    [
        ("x + (1|a*b*c*d*e)", dict.fromkeys("abcde", 3), OnBases),
        ("C(a) + (1|b)", {"a": 1000, "b": 300}, ByAbsorption),
    ],
)
def test_a_quick_fit_takes_the_quicker_way_in_silence(model, levels, way):
    with warnings.catch_warnings(action="error"), pytest.raises(ReachedError) as reached:
        vc.fit(f"y ~ {model}", crossed(3000, **levels))
    assert reached.value.args == (way,)


@pytest.mark.usefixtures("no_work")
def test_a_slow_fit_says_so_before_any_factorisation():
    data = crossed(60_000, a=12_000, b=6000, c=5000, d=500)
    with (
        pytest.warns(UserWarning, match=r'about \d+ minutes\. To shorten it, use method="reml"') as caught,
        pytest.raises(ReachedError),
    ):
        vc.fit("y ~ C(a) + (1|b) + (1|c) + (1|d)", data)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("default")
def test_the_command_names_its_own_flag(monkeypatch, capsys, request):
    monkeypatch.setattr(forecast, "SLOW_SECONDS", 0.0)
    main(["fit", str(request.config.rootpath / "examples" / "milk.csv"), MILK])
    assert "Method 3 will take about 1 minute. To shorten it, use --method reml" in capsys.readouterr().err
