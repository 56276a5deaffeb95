"""The public docstrings: that they are whole, that their examples run, and the page made of them."""

import doctest
import inspect
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import vc

ROOT = Path(__file__).parent.parent
SCRIPT = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
PUBLIC = dict(SCRIPT["public"]())


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name, tmp_path, monkeypatch):
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    assert text, "It has no docstring."
    if callable(value) and value is not vc.VCError:
        # An alias such as ArrayLike would be spelled out, but for `from __future__ import annotations`.
        assert all(len(str(each)) < 120 for each in inspect.signature(value).parameters.values())
    if ">>>" not in text:
        assert not name.startswith("vc."), "It has no example."
        return
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {"vc": vc, "np": np}, name, None, 0)
    runner, failures = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    runner.run(examples, out=failures.append)
    assert not failures, "".join(failures)


def test_the_page_is_current():
    assert SCRIPT["PAGE"].read_text(encoding="utf-8") == SCRIPT["page"](), "Run docs/make_reference.py."
