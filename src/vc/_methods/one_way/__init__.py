"""Tukey's weighted estimators for one classification."""

from .fitting import fit_one_way
from .plan import OneWay

__all__ = ["OneWay", "fit_one_way"]
