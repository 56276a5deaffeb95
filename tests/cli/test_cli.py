"""The frame of the command: exits, messages, progress, and the helpers for output."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import vc
from vc.cli import fit, main
from vc.cli._output import check_output, print_json, write_csv

MILK = str(Path(__file__).parents[2] / "examples" / "milk.csv")
COMMAND = [sys.executable, "-m", "vc"]
FIT = ["fit", MILK, "milk ~ (1|sire)"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"vc {vc.__version__}\n"
    assert main([]) == 0
    assert "Estimate variance components" in capsys.readouterr().out


def test_the_version_needs_no_heavy_library():
    code = "import sys, vc.cli; vc.cli.main(['--version']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"polars", "scipy", "matplotlib"} & set(loaded.split())


@pytest.mark.parametrize("argv", [["fits"], ["fit"], [*FIT, "--js"], [*FIT, "--json", "--csv"]])
def test_wrong_usage_is_one_line(capsys, argv):
    assert main(argv) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert "--help" in err


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (vc.VCError("Bad \x1b[2J label."), 1, "vc: error: Bad \\x1b[2J label.\n"),
        (
            OSError(28, "No space left on device", "a.png"),
            1,
            "vc: error: No space left on device: 'a.png'.\n",
        ),
        (MemoryError(), 1, "vc: error: There is not enough memory."),
        (KeyboardInterrupt(), 130, "vc: interrupted\n"),
    ],
)
def test_failures_are_one_line(capsys, monkeypatch, fault, status, message):
    def run(args):
        raise fault

    monkeypatch.setattr(fit, "run", run)
    assert main(FIT) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith(message)


def test_a_warning_is_one_line(capsys, monkeypatch):
    monkeypatch.setattr(fit, "run", lambda args: warnings.warn("This is slow.", stacklevel=1) or 0)
    assert main(FIT) == 0
    assert capsys.readouterr().err == "vc: warning: This is slow.\n"


@posix
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *FIT], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@posix
def test_ctrl_c_stops_a_read():
    with subprocess.Popen(
        [*COMMAND, "fit", "-", "y ~ (1|a)"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        # This is more than a pipe holds, so the write returns only once the command is reading.
        process.stdin.write(b"a,y\n" + b"1,2\n" * 500_000)
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read() == b"vc: interrupted\n"


def test_a_label_that_the_terminal_cannot_encode():
    done = subprocess.run(
        [*COMMAND, "fit", "-", "y ~ (1|a)", "--by", "g"],
        input="g,a,y\n牛,1,1\n牛,1,2\n牛,2,5\n".encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.startswith(b"g \\u725b: ")


@posix
def test_progress_shows_on_a_terminal_and_is_erased(capsys, monkeypatch):
    assert main(FIT) == 0
    assert capsys.readouterr().err == ""
    screen, terminal = os.openpty()
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setenv("TERM", "xterm")
        patch.setattr(sys, "stderr", stream)
        assert main(FIT) == 0
        print("end", file=stream, flush=True)
        shown = b""
        while not shown.endswith(b"\n"):
            shown += os.read(screen, 1000)
    os.close(screen)
    assert b"Read 1,500 records (100%)" in shown
    assert shown.endswith(b"\r\x1b[Kend\r\n")


def test_json_is_strict(capsys):
    print_json({"a": np.array([[1.5, np.nan]]), "b": (np.float32("inf"), np.int64(2), "é")})
    assert json.loads(capsys.readouterr().out) == {"a": [[1.5, None]], "b": [None, 2, "é"]}


def test_csv_keeps_text_as_text():
    file = io.StringIO()
    write_csv(["=a"], [["=1+1", " @x", "-2+3", "-2.5", 'a,"b', "\tx\r", -0.1, np.nan, None]], file)
    assert list(csv.reader(io.StringIO(file.getvalue()))) == [
        ["'=a"],
        ["'=1+1", "' @x", "'-2+3", "-2.5", 'a,"b', "\\tx\\r", "-0.1", "", ""],
    ]


def test_outputs_are_guarded(tmp_path):
    there = tmp_path / "there.png"
    there.touch()
    check_output(str(there), True)
    check_output(str(tmp_path / "new.png"), False)
    for path, force, message in [
        (there, False, "--force"),
        (tmp_path, True, "not the name of a file"),
        (tmp_path / "no" / "a.png", True, "no folder"),
    ]:
        with pytest.raises(vc.VCError, match=message):
            check_output(str(path), force)
    with pytest.raises(vc.VCError, match="also an input"):
        check_output(str(there), True, inputs=["-", str(there)])
