"""The parser of ratios has moved to `_results/ratios.py`."""

from .._results.ratios import parse_ratio

__all__ = ["parse_ratio"]
