"""Options as their caller would write them: `method="reml"` in Python, and `--method reml` in the command.

A message is worded when it is made. That serves errors, warnings and stored notes alike, since the command
shows only what it has itself computed.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

FILE_OPTIONS = ("names", "missing", "stack", "skip", "separator", "decimal", "encoding", "sheet")

# The flags that are not named after their keyword.
_SWITCHES = {("exact", False): "--approximate", ("normal", False): "--not-normal"}
# Not a context variable, which the command's worker threads would not inherit.
_commands: list[None] = []


@contextmanager
def as_command() -> Iterator[None]:
    """Words the messages made inside it for a user of the command."""
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def worded(*, python: str, command: str) -> str:
    """Whichever of two phrases the caller can use."""
    return command if _commands else python


def function(name: str) -> str:
    """`vc.fit` or `vc fit`."""
    return worded(python=f"vc.{name}", command=f"vc {name}")


def option(name: str, value: object = ...) -> str:
    """A keyword or its flag, with a value if one is given."""
    if _commands:
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            return _SWITCHES.get((name, value), flag if value else f"--no{flag[1:]}")
        return flag if value is ... else f"{flag} {_argument(value)}"
    keyword = f"{name}={_literal(value)}"
    return f"vc.File(..., {keyword})" if name in FILE_OPTIONS else keyword


def _literal(value: object) -> str:
    text = "..." if value is ... else repr(value)
    return text if '"' in text or "\\" in text else text.replace("'", '"')


def _argument(value: object) -> str:
    if isinstance(value, Mapping):
        value = [f"{key}={item}" for key, item in value.items()]
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if all(c.isalnum() or c in "=,.:/+-_" for c in text):
        return text
    from shlex import quote

    return quote(text)
