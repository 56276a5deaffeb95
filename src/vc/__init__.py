"""Variance components from large unbalanced data, with their exact sampling covariance."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._base.errors import VCError

if _TYPE_CHECKING:
    from ._base.embedding import get_cmake_dir, get_include
    from ._data.cells import Cells
    from ._methods.anova import anova
    from ._methods.fitting import fit, fit_traits
    from ._methods.henderson1.design import Design
    from ._methods.one_way import OneWay, fit_one_way
    from ._planning.batch import batch_covariance
    from ._planning.search import search
    from ._planning.simulate import simulate
    from ._results.fit import Fit
    from ._results.inference import Estimate

__version__ = "0.1.0"

__all__ = [
    "Cells",
    "Design",
    "Estimate",
    "Fit",
    "OneWay",
    "VCError",
    "anova",
    "batch_covariance",
    "fit",
    "fit_one_way",
    "fit_traits",
    "get_cmake_dir",
    "get_include",
    "search",
    "simulate",
]

# Modules load on first use, so a package that embeds vc pays only for what it calls.
_HOMES = {
    "Cells": "_data.cells",
    "Design": "_methods.henderson1.design",
    "Estimate": "_results.inference",
    "Fit": "_results.fit",
    "OneWay": "_methods.one_way",
    "anova": "_methods.anova",
    "batch_covariance": "_planning.batch",
    "fit": "_methods.fitting",
    "fit_one_way": "_methods.one_way",
    "fit_traits": "_methods.fitting",
    "get_cmake_dir": "_base.embedding",
    "get_include": "_base.embedding",
    "search": "_planning.search",
    "simulate": "_planning.simulate",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'vc' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
