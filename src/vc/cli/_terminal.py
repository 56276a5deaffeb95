"""Messages and progress have moved to `_base/terminal.py`."""

from .._base.terminal import Progress, tell

__all__ = ["Progress", "tell"]
