"""The methods of estimation. Each is a package with `solve(model, cells, options) -> Solution`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from .._model.kinds_of_relationship import NO_SOURCES, Sources

if TYPE_CHECKING:
    from .._data.cells import Tabulation
    from .._model.model import Model
    from .._results.solution import Solution


@dataclass(frozen=True)
class Options:
    """What the caller asked for, already checked."""

    threads: int = 0  # zero is every core
    exact: bool | None = None  # None leaves the choice to the method
    normal: bool = True
    sources: Sources = NO_SOURCES  # prepared
    progress: Callable[[str], None] | None = None  # is told what a long fit is doing
    hold: Mapping[str, object] | None = None  # the values of some components, by name


class Method(NamedTuple):
    package: str  # imported when it is used, since some load SciPy
    title: str

    def solve(self, model: Model, cells: Tabulation, options: Options) -> Solution:
        solution: Solution = _package(self.package).solve(model, cells, options)
        return solution


@cache
def _package(name: str) -> ModuleType:
    return import_module(f".{name}", __name__)


METHODS = {
    method.package: method
    for method in (
        Method("henderson1", "Henderson's method 1"),
        Method("henderson3", "Henderson's method 3"),
        Method("reml", "REML"),
    )
}
