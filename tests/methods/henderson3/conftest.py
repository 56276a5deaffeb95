import math

import pytest

from vc._methods.henderson3 import forecast


@pytest.fixture(scope="module", params=["by absorption", "on bases"])
def each_way(request):
    """Takes one way of holding the projectors wherever it is possible, whatever it costs."""
    on_bases, seconds = forecast._on_bases, 0.0 if request.param == "on bases" else math.inf
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forecast, "_on_bases", lambda work: seconds if on_bases(work) < 1 else math.inf)
        yield
