"""Functions that are compiled for one table or struct, as dataclasses compiles an __init__."""

from typing import Any


class Source:
    """The text of a type's functions. Of a schema it holds only numbers and Python names; the rest is bound."""

    def __init__(self, **names: object) -> None:
        self._names: dict[str, Any] = names
        self._lines: list[str] = []

    def bind(self, value: object) -> str:
        """Return a name by which the text can use a value."""
        name = f"bound{len(self._names)}"
        self._names[name] = value
        return name

    def add(self, indent: int, *lines: str) -> None:
        self._lines += ["    " * indent + line for line in lines]

    def compile(self, subject: str) -> dict[str, Any]:
        """Run the text, and return the names that it can use or defines."""
        exec(compile("\n".join(self._lines), f"<pluginart: {subject}>", "exec"), self._names)
        return self._names


def indented(*lines: str) -> list[str]:
    return ["    " + line for line in lines]
