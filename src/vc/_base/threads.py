"""The argument `threads` holds for BLAS and LAPACK too, which have threads of their own.

Their setting belongs to the whole process. So while calls overlap the least of their limits holds, and the
last to end puts back what the first one found. A limit never raises the number.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from importlib import import_module
from threading import Lock
from typing import Any

from .arguments import thread_count

_lock = Lock()
_limits: list[int] = []  # of the calls that are running
_found: dict[str, int] = {}  # each limited library's own number, by its path

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def obeys_threads[**Arguments, Result](
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """For every public function that has the keyword `threads`."""

    @wraps(function)
    def limited(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if (threads := keywords.get("threads")) is None:
            return function(*args, **keywords)
        with thread_limit(threads):
            return function(*args, **keywords)

    return limited


@contextmanager
def thread_limit(threads: Any) -> Iterator[None]:
    """For `threads` as the caller gave it."""
    if not (count := thread_count(threads)):
        yield
        return
    _limits.append(count)
    try:
        _apply()
        yield
    finally:
        _limits.remove(count)
        _apply()


def limit_scipy() -> None:
    """Call it before work that will load SciPy, whose own copy of LAPACK would otherwise escape the limit.

    Loading it for every limit would cost many times what a small fit by method 1 does.
    """
    if _limits:
        import_module("scipy.linalg")
        _apply()


def _apply() -> None:
    libraries = _libraries("scipy.linalg" in sys.modules)
    with _lock:
        for library in libraries:
            own = _found.setdefault(library.filepath, library.num_threads)
            library.set_num_threads(min([own, *_limits]))
        if not _limits:
            _found.clear()


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """Finding them takes milliseconds, so it is done once before SciPy is loaded and once after."""
    from threadpoolctl import ThreadpoolController

    if with_scipy:
        import_module("scipy.linalg")  # which another thread may be only part of the way through
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
