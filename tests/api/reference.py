"""Makes the manual's Python reference from the public signatures and docstrings: `python -m tests.api.reference`."""

import ast
import inspect
import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

import xmatch_db
from tests.servers import ROOT

PAGE = ROOT / "docs/reference/python-reference.md"
_INTRODUCTION = """\
# Python reference

<!-- Made from the docstrings by `python -m tests.api.reference`. Edit those, and not this page. -->

This page lists every public function, class and method.
[Python](../how-to/python.md) is the introduction, and lists the errors.
The examples follow `import xmatch_db`, and each may use what those above it made.

| Type | Means |
|---|---|
| `PathLike` | A path, as text or a `pathlib.Path` |
| `Value` | A column's name, or a constant |
| `Values`, `Names` | Several values or column names, as a sequence or as text with commas |
"""
_FIRST = ["connect", "simulate", "Database", "Catalog", "Run", "serve", "create_app"]


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public function, class, method and property, with its name, in the page's order. Errors are left out."""
    for name in [*_FIRST, *(each for each in xmatch_db.__all__ if each not in _FIRST)]:
        value = getattr(xmatch_db, name)
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value) and not issubclass(value, Exception):
            yield name, value
            for member in dict.fromkeys(each for owner in value.__mro__ for each in vars(owner)):
                found = getattr(value, member, None)
                if not member.startswith("_") and (inspect.isfunction(found) or isinstance(found, property)):
                    yield f"{name}.{member}", found


def sections(value: Any) -> dict[str, str]:
    """A Google-style docstring's sections by heading. The text before the first heading is under ""."""
    description, *rest = re.split(r"(?m)^([A-Z][a-z]+):\n", inspect.getdoc(value) or "")
    bodies = (textwrap.dedent(each).strip() for each in rest[1::2])
    return {"": description.strip()} | dict(zip(rest[::2], bodies, strict=True))


def entries(section: str) -> list[tuple[list[str], str]]:
    """The names and the text of each entry under `Args:` or `Attributes:`. An entry may cover several names."""
    parts = (" ".join(each.split()).partition(": ") for each in re.split(r"\n(?=\S)", section) if each)
    return [(names.split(", "), text) for names, _, text in parts]


def _parameters(function: Any) -> tuple[str, dict[str, tuple[str, str]]]:
    """The call with its positional parameters, and each parameter's type and default.

    They are read from the source, where aliases keep their names and the spelling is the same in every Python version.
    """
    declared = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].args
    positional = [each for each in declared.args if each.arg != "self"]
    defaults = [None] * (len(positional) - len(declared.defaults)) + declared.defaults
    rows = [(each.arg, each, default) for each, default in zip(positional, defaults, strict=True)]
    rows += [(f"*{declared.vararg.arg}", declared.vararg, None)] if declared.vararg else []
    call = ", ".join([name for name, *_ in rows] + (["..."] if declared.kwonlyargs else []))
    rows += [(each.arg, each, default) for each, default in zip(declared.kwonlyargs, declared.kw_defaults, strict=True)]
    return call, {
        name: (ast.unparse(each.annotation).replace("'", ""), ast.unparse(default) if default else "")
        for name, each, default in rows
    }


def _row(*cells: str) -> str:
    return "| " + " | ".join(each.replace("|", r"\|") for each in cells) + " |"


def _code(text: str) -> str:
    return f"`{text}`" if text else ""


def _blocks(name: str, value: Any) -> Iterator[str]:
    """The paragraphs, tables and examples that describe one public object."""
    yield f"{'###' if '.' in name else '##'} {name}"
    if name == "Database.simulate":
        yield "The same function as [`simulate`](#simulate)."
        return
    parameters = {}
    if inspect.isfunction(value):
        call, parameters = _parameters(value)
        yield f"`{name}({call})`"
    for heading, text in sections(value).items():
        if heading == "Args" and parameters:
            rows = [
                _row(_code(each), *map(_code, parameters[each]), meaning)
                for names, meaning in entries(text)
                for each in names
            ]
            yield "\n".join(["| Parameter | Type | Default | Meaning |", "|---|---|---|---|", *rows])
        elif heading in ("Args", "Attributes"):
            rows = [_row(", ".join(map(_code, names)), meaning) for names, meaning in entries(text)]
            yield "\n".join(["| Attribute | Meaning |", "|---|---|", *rows])
        elif heading == "Example":
            yield f"```python\n{text}\n```"
        else:
            yield f"**{heading}:** {text}" if heading else text


def page() -> str:
    """The text that the page should have. Its examples are formatted as `make lint` wants them."""
    text = _INTRODUCTION + "".join(f"\n{block}\n" for each in public_objects() for block in _blocks(*each))
    formatter = [sys.executable, "-m", "ruff", "format", "--stdin-filename", PAGE]
    return subprocess.check_output(formatter, input=text, encoding="utf-8", cwd=ROOT)


if __name__ == "__main__":
    PAGE.write_text(page())
