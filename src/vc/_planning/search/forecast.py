"""The warning that comes before a long search."""

import time
import warnings

from ..._base.errors import counted
from ..._base.options import option

SLOW_SECONDS = 60.0


class Forecast:
    """Warns at most once, for one search or for the several that make a picture."""

    def __init__(self, deadline: float, searches: int = 1) -> None:
        self.deadline, self.searches, self.given = deadline, searches, False

    def expect(self, seconds: float) -> None:
        """Each search has about this long to go."""
        seconds = min(self.searches * seconds, self.deadline - time.monotonic())
        if seconds <= SLOW_SECONDS or self.given:
            return
        self.given = True
        what = "The search" if self.searches == 1 else f"The picture's {self.searches} searches"
        warnings.warn(
            f"{what} will take about {counted(max(round(seconds / 60), 1), 'minute')}. To shorten it, allow "
            f"fewer levels in {option('shape')}, or take the best design found within "
            f"{option('time_limit', 30)} seconds.",
            stacklevel=2,
        )
