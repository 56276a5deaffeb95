"""What a program that embeds vc may rely on: threads, fork, Ctrl-C, pickles, silence, no global changes."""

import inspect
import itertools
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vc
from vc import _core

CROSSED = "y ~ (1|a) + (1|b) + (1|a:b)"
FIXED = "y ~ x + C(c) + (1|a) + (1|b)"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def columns(size, levels=(300, 200, 3)):
    rng = np.random.default_rng(0)
    data = {name: rng.integers(0, count, size) for name, count in zip("abc", levels, strict=True)}
    noise = rng.normal(size=(3, size))
    return {**data, "x": noise[0], "y": noise[1] + data["a"] % 5 + data["b"] % 3, "z": noise[2] + data["a"]}


def bits(fit):
    return fit.estimates.tobytes() + fit.covariance.tobytes()


def results():
    """One of everything that the package returns, by way of the awkward cases too."""
    data = columns(300, (6, 5, 3))
    fit, traits = vc.fit(CROSSED, data), vc.fit_traits("y + z ~ (1|a) + (1|b)", data)
    fixed = vc.fit(FIXED, data)
    return {
        "fit": fit,
        "approximate": vc.fit(CROSSED, data, exact=False),
        "constant": vc.fit(CROSSED, {**data, "y": np.ones(300)}),
        "incomplete": vc.fit(CROSSED, {**data, "y": np.where(data["c"], data["y"], np.nan)}),
        "fixed": fixed,
        "fixed design": fixed.design,
        "traits": traits,
        "correlation": traits.correlation("b", "y", "z"),
        "ratio": fit.ratio({"a": 4}),
        "intervals": fit.intervals(),
        "cells": vc.Cells.from_data(CROSSED, data) + vc.Cells.from_data(CROSSED, data),
        "design": vc.Design.from_counts("(1|a*b)", [[2, 3], [4, 5]]),
        "confounded": vc.Design.from_counts("(1|a*b)", [[1, 1], [1, 1]]),
        "one way": vc.OneWay([2, 3, 5]),
        "one way fit": vc.fit_one_way("y ~ (1|a)", data, between="equal"),
        "anova": vc.anova("y ~ a + (1|a:b)", data),
        "search": vc.search("(1|a)", [1, 1], shape=(4,), budget=8, minimize="a"),
        "batch": vc.batch_covariance("(1|a)", [[2, 3, 4], [1, 1, 1]], [1, 1]),
        "simulated": vc.simulate("(1|a)", [2, 3], [1, 1]),
    }


def script(body):
    """A command that runs `body` in a fresh interpreter, with the definitions above."""
    shared = [f"{CROSSED=}", f"{FIXED=}", *map(inspect.getsource, (columns, bits, results))]
    return [sys.executable, "-c", "\n".join(["import os, sys, numpy as np", *shared, textwrap.dedent(body)])]


def run_silently(body, *arguments):
    done = subprocess.run([*script(body), *arguments], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done.stdout + done.stderr


@pytest.mark.parametrize("formula", [CROSSED, "y ~ (1|a) + (1|b) + (1|c)", FIXED])
def test_fits_from_several_threads_agree_bit_for_bit(formula):
    data = columns(70_000, (150, 120, 3))
    data["b"] = data["b"].astype(str)
    cells = vc.Cells.from_data(formula, data)
    start = threading.Barrier(4)

    def work(threads):
        start.wait()
        return {bits(vc.fit(formula, source, threads=threads)) for source in (data, cells, data)}

    with ThreadPoolExecutor(4) as pool:
        found = set().union(*pool.map(work, [1, 2, 3, 8]))
    assert found == {bits(vc.fit(formula, data, threads=1))}


def test_threads_share_a_result_that_fills_its_caches():
    def answers(fit):
        return fit.design.covariance([1] * 4, fourth_cumulants=[1, 2, 3, 4]).tobytes(), str(fit)

    data = columns(70_000)
    with ThreadPoolExecutor(4) as pool:
        found = set(pool.map(answers, [vc.fit(CROSSED, data)] * 8))
    assert found == {answers(vc.fit(CROSSED, data))}


def test_the_first_calls_may_come_from_several_threads():
    run_silently("""
        from concurrent.futures import ThreadPoolExecutor
        import vc

        data = columns(300, (6, 5, 3))
        with ThreadPoolExecutor(6) as pool:
            found = list(pool.map(lambda formula: bits(vc.fit(formula, data)), [CROSSED, FIXED] * 3))
        assert found == found[:2] * 3
    """)


@posix_only
def test_fits_work_after_fork_even_in_the_middle_of_another():
    run_silently("""
        import signal, threading, warnings
        import vc

        warnings.simplefilter("ignore", DeprecationWarning)  # Python's own, on forking with threads
        data = columns(70_000)
        stack = np.random.default_rng(0).integers(0, 4, (20_000, 3, 4))

        def answers():
            batch = vc.batch_covariance("(1|a*b)", stack, [1, 2, 3, 4], threads=3)
            return bits(vc.fit(CROSSED, data, threads=3)), batch.tobytes()

        def keep_busy():
            while not finished.is_set():
                answers()

        expected, finished = answers(), threading.Event()
        threading.Thread(target=keep_busy).start()
        statuses = []
        for _ in range(5):
            if (child := os.fork()) == 0:
                signal.alarm(50)
                os._exit(answers() != expected)
            statuses.append(os.waitpid(child, 0)[1])
        finished.set()
        assert statuses == [0] * 5, statuses
    """)


def fit_large():
    vc.fit(CROSSED, columns(300_000, (900, 700, 1)), threads=1)


def batch_large():
    vc.batch_covariance("(1|a*b)", np.full((50_000, 6, 8), 2), [1, 1, 1, 1], threads=1)


@pytest.mark.parametrize(
    ("owner", "name", "work"),
    [
        (_core, "summarise", fit_large),
        (_core.Layout, "method1", fit_large),
        (_core.Layout, "estimates", fit_large),
        (_core, "batch_covariance", batch_large),
    ],
)
def test_the_kernel_releases_the_gil(monkeypatch, owner, name, work):
    kernel, inside, seen, finished = getattr(owner, name), [], threading.Event(), threading.Event()

    def marked(*arguments):
        inside.append(True)
        result = kernel(*arguments)
        inside.clear()
        return result

    def watch():
        while not finished.is_set():
            if inside:
                seen.set()
            time.sleep(1e-4)

    monkeypatch.setattr(owner, name, marked)
    # With no forced switches, the watcher runs only while this thread gives up the GIL of its own accord.
    interval, watcher = sys.getswitchinterval(), threading.Thread(target=watch)
    sys.setswitchinterval(1000)
    watcher.start()
    try:
        assert any(work() or seen.is_set() for _ in itertools.repeat(None, 100))
    finally:
        finished.set()
        sys.setswitchinterval(interval)
        watcher.join()


@posix_only
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_interrupts_a_long_sum(threads):
    command = script(f"""
        import itertools, signal, time
        import vc
        from vc import _core

        signal.signal(signal.SIGINT, signal.default_int_handler)
        before = bits(vc.fit(CROSSED, columns(1000)))
        kernel, returned = _core.Layout.method1, []

        def announced(layout, exact, forecast, threads):
            # No bytecode runs between the kernel's return and the append, so a signal that was merely left
            # pending until then would show.
            call = (layout, exact, lambda seconds: print("summing", flush=True), threads)
            returned.extend(itertools.starmap(kernel, [call]))

        _core.Layout.method1 = announced
        try:
            vc.Design.from_counts("(1|a) + (1|b)", np.ones((3000, 3000)), threads={threads})
        except KeyboardInterrupt:
            _core.Layout.method1 = kernel
            print("finished" if returned else "interrupted", bits(vc.fit(CROSSED, columns(1000))) == before)
    """)
    environment = {**os.environ, "VC_KERNEL": "sparse"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        assert child.stdout.readline() == "summing\n"
        time.sleep(0.3)  # for the child to leave the announcement, where Python would take the signal itself
        child.send_signal(signal.SIGINT)
        assert child.stdout.read() == "interrupted True\n"


DAEMON_WORK = {
    "returning": "vc.fit(CROSSED, data, threads=2)",
    "labels": "_core.number_items(text, 1)",
    "converting": "_core.batch_covariance([1], np.full((1, 2), 2), narrow, 1)",
    "polling": "vc.batch_covariance('(1|a+b+c)', np.full((100_000, 3, 3, 3), 2), [1] * 4, threads=2)",
    "reml": "vc.fit(CROSSED, few, method='reml', threads=2)",
    "calling back": "layout.method1(True, wait, 1)",
}


@pytest.mark.parametrize("stage", DAEMON_WORK)
def test_the_interpreter_exits_while_a_daemon_thread_is_in_the_kernel(stage):
    run_silently(f"""
        import threading, time
        import vc
        from vc import _core

        class Linger:
            # Keeps the exit going for long enough that the thread asks for the GIL during it.
            def __del__(self, sleep=time.sleep):
                sleep(0.3)

        def wait(seconds):
            started.set()
            while True:
                time.sleep(0.001)

        def work():
            while True:
                if {stage != "calling back"}:
                    started.set()
                {DAEMON_WORK[stage]}

        data, started = columns(70_000), threading.Event()
        text, narrow = data["a"].astype(str), np.ones((500_000, 2), np.float32)
        if {stage == "reml"}:
            few = columns(3000, (60, 40, 3))
            vc.fit(CROSSED, few, method="reml")  # so that the thread has nothing to import
        if {stage == "calling back"}:
            os.environ["VC_KERNEL"] = "sparse"
            table, _ = _core.group([(code.ravel(), 0, 1000) for code in np.indices((1000, 1000))], 1)
            layout = _core.Layout(table, [1, 2], 1)
        threading.Thread(target=work, daemon=True).start()
        assert started.wait(60)
        time.sleep(0.1)
        sys.modules["linger"] = Linger()
    """)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs a CPU affinity")
def test_threads_follow_the_affinity():
    allowed = os.sched_getaffinity(0)
    assert 1 <= _core.usable_cores() <= len(allowed)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert _core.usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def public_state(value):
    """Whatever can be read from a result without arguments, as plain values."""
    if not type(value).__module__.startswith("vc"):
        return {key: public_state(item) for key, item in value.items()} if isinstance(value, dict) else value
    names = [name for name in dir(value) if not name.startswith("_")]
    state = {name: public_state(item) for name in names if not callable(item := getattr(value, name))}
    return {**state, "text": str(value)}


def test_every_result_pickles():
    made = results()
    copies = pickle.loads(pickle.dumps(made))
    np.testing.assert_equal(public_state(copies), public_state(made))
    for use in (
        lambda r: bits(vc.fit(CROSSED, r["cells"])),
        lambda r: r["fit"].design.covariance([1, 2, 3, 4], fourth_cumulants=[1, 1, 1, 1]),
        lambda r: r["fixed"].intervals(),
        lambda r: r["one way"].covariance([1, 2]),
        lambda r: bits(r["traits"]["z"]),
    ):
        np.testing.assert_equal(use(copies), use(made))


def test_errors_pickle():
    with pytest.raises(vc.VCError) as caught:
        vc.fit("y ~ (1|d)", columns(10))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy)) == (caught.type, str(caught.value))


GLOBAL_STATE = """
        import gc, locale, logging, pickle, random, signal, threading, warnings

        def state():
            return {
                "numpy random": pickle.dumps(np.random.get_state()),
                "numpy errors": np.geterr(),
                "numpy printing": np.get_printoptions(),
                "random": random.getstate(),
                "warnings": (list(warnings.filters), warnings.showwarning),
                "environment": dict(os.environ),
                "signals": signal.getsignal(signal.SIGINT),
                "logging": (logging.root.level, list(logging.root.handlers)),
                "threads": threading.active_count(),
                "process": (os.getcwd(), locale.setlocale(locale.LC_ALL), gc.isenabled()),
                "interpreter": (list(sys.path), sys.getrecursionlimit(), sys.getswitchinterval()),
                "subnormal numbers": sys.float_info.min / 2 > 0,
            }

        def assert_unchanged(before):
            changed = {name: value for name, value in state().items() if value != before[name]}
            assert not changed, changed
"""


def test_a_plain_fit_is_silent_changes_nothing_and_loads_only_numpy():
    run_silently(f"""{GLOBAL_STATE}
        data = columns(70_000)
        before, loaded = state(), set(sys.modules)
        import vc

        fit = vc.fit(CROSSED, data)
        fit.design.covariance(fit.estimates)
        assert_unchanged(before)
        packages = {{name.partition(".")[0] for name in set(sys.modules) - loaded}}
        assert packages - sys.stdlib_module_names <= {{"vc", "numpy"}}, packages
        assert not {{"scipy", "polars"}} & set(sys.modules)
    """)


def test_nothing_else_prints_or_changes_global_state(tmp_path):
    path = tmp_path / "records.csv"
    path.write_text("a,y\n1,1.0\n1,2.5\n2,4.0\n2,\n2,6.5\n")
    # These libraries add warning filters and variables of their own when first imported.
    body = f"""{GLOBAL_STATE}
        import polars, scipy.linalg, scipy.optimize, scipy.sparse, scipy.special

        before = state()
        import vc

        for result in [*results().values(), vc.fit("y ~ (1|a)", sys.argv[1])]:
            str(result)
        assert_unchanged(before)
    """
    run_silently(body, path)


def test_a_forked_child_that_cannot_read_a_file_says_so(tmp_path):
    (tmp_path / "data.csv").write_text("g,y\na,1\na,2\nb,4\nb,7\n")
    script = """
import os, vc
vc.fit("y ~ (1|g)", "data.csv")
if os.fork() == 0:
    try:
        vc.fit("y ~ (1|g)", "data.csv")
    except vc.VCError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    child = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=120)
    assert b"'spawn'" in child.stdout
