"""Opens the pickles of release 0.1.0, which named private modules and carried no version."""

from typing import Any


def upgrade(cls: Any, attributes: dict[str, Any]) -> Any:
    """An object of a public class, from the attributes that it had in the release."""
    result = cls.__new__(cls)
    vars(result).update(attributes)
    return result
