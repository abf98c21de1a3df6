"""HTML built as a tree, so that text can never turn into markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import Any
from xml.etree.ElementTree import Element, tostring

from xmatch_db.core.summaries import printable, short


def tag(name: str, /, *children: Element | str | None, **attributes: str) -> Element:
    """An HTML element with these children, in which text stays text. `class_` stands for class."""
    element = Element(name, {key.rstrip("_"): value for key, value in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + printable(child)
        elif child:
            element.text = (element.text or "") + printable(child)
    return element


def prose(message: str) -> list[Element | str]:
    """A message, with the commands between its backticks set as code."""
    parts = re.split(r"`((?:ingest|attach|export|xmatch-db|--)[^`]*)`", message)
    return [tag("code", part) if place % 2 else part for place, part in enumerate(parts)]


def html(element: Element) -> str:
    """An element as HTML text."""
    return tostring(element, encoding="unicode", method="html")


def _cell(name: str, text: str, *, right: bool) -> Element:
    return tag(name, text, style=f"text-align:{'right' if right else 'left'}")


def _text(value: Any) -> str:
    return f"{value:,}" if type(value) is int else short(value)


def table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Element:
    """An HTML table, with numbers to the right. Give ids as text, or they get thousands separators."""
    rows = list(rows)
    numeric = [any(isinstance(row[place], Number) for row in rows) for place in range(len(names))]
    head = tag("tr", *(_cell("th", name, right=right) for name, right in zip(names, numeric, strict=True)))
    body = (
        tag("tr", *(_cell("td", _text(value), right=right) for value, right in zip(row, numeric, strict=True)))
        for row in rows
    )
    return tag("table", tag("thead", head), tag("tbody", *body))


def facts(values: Mapping[str, Any]) -> Element:
    """A table of names and values, without the empty ones."""
    rows = (
        tag("tr", _cell("th", name, right=False), _cell("td", _text(value), right=False))
        for name, value in values.items()
        if value not in (None, "", [])
    )
    return tag("table", tag("tbody", *rows))


def folded(title: str, *children: Element) -> Element:
    """A section that opens when its title is clicked."""
    return tag("details", tag("summary", title), *children)


def percent(share: float) -> str:
    """A share as a percentage, with a decimal only near the two ends."""
    return f"{100 * share:.0f}%" if 0.0995 <= share < 0.995 or share in (0, 1) else f"{100 * share:.1f}%"


def arcsec(value: float) -> str:
    """An angle in arcsec, with about two significant digits."""
    return f"{value:,.0f}″" if value >= 10 else f"{value:.2f}″" if value >= 0.095 else f"{value:.2g}″"
