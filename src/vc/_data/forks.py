"""Whether Polars can run in this process.

Polars starts its threads once, on first use. A child forked after that inherits the pool without its
threads, and a query would wait for them for ever.
"""

import functools
import os
import re
import sys
import threading
from contextlib import suppress
from pathlib import Path

from .._base.errors import VCError

_TASKS = Path("/proc/self/task")
_IMPORTED_IN = os.getpid()
# How long a trivial query is given: after no thread of the pool was found, and with no such evidence.
_CONFIRMING_SECONDS = 1.0
_QUERY_SECONDS = 10.0


def check_polars() -> None:
    """Raises in a forked child whose parent had used Polars. Call it before Polars reads or collects."""
    if "polars" in sys.modules and hasattr(os, "fork") and not _usable(os.getpid()):
        raise VCError(
            "This process was forked from one that had used Polars, which cannot run in such a child, so "
            "files and LazyFrames cannot be read here. Start workers with multiprocessing's 'spawn' method, "
            "or read first and pass them the table or vc.Cells."
        )


@functools.cache
def _usable(process: int) -> bool:
    if _TASKS.is_dir():
        return _has_pool()
    # Elsewhere a fork is seen only if vc was imported before it, or multiprocessing made it.
    workers = sys.modules.get("multiprocessing")
    forked = workers and workers.parent_process() and workers.get_start_method(allow_none=True) != "spawn"
    return _answers(_QUERY_SECONDS) if forked or process != _IMPORTED_IN else True


def _has_pool() -> bool:
    """Linux lists a process's threads by name, so this holds whenever vc was imported."""
    import polars as pl

    before = set(os.listdir(_TASKS))
    pl.thread_pool_size()  # starts the pool, unless Polars believes that it has one
    if len(set(os.listdir(_TASKS)) - before) >= pl.thread_pool_size():
        return True
    worker = re.compile(re.escape(os.environ.get("POLARS_THREAD_NAME", "polars")[:12]) + r".*-\d+")
    for task in _TASKS.iterdir():
        with suppress(OSError):  # the thread has ended
            if worker.fullmatch((task / "comm").read_text(errors="replace").strip()):
                return True
    # Another thread may have just started the pool, or Polars may name its threads otherwise.
    return _answers(_CONFIRMING_SECONDS)


def _answers(seconds: float) -> bool:
    """Whether a trivial query that needs the pool comes back."""
    import polars as pl

    query = pl.LazyFrame({"a": [1, 2, 1]}).group_by("a").len()
    probe = threading.Thread(target=query.collect, daemon=True)
    probe.start()
    probe.join(seconds)
    return not probe.is_alive()
