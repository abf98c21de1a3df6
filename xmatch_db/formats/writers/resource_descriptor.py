"""A resource descriptor: the XML file that tells GAVO DaCHS what to publish."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from xmatch_db.core.columns import Column
from xmatch_db.formats.adql_words import needs_quotes
from xmatch_db.formats.writers.standard_units import with_standard_unit
from xmatch_db.formats.writers.votable import legal_text, legal_ucd

# An integer has no NaN, so a VOTable gives up one value to stand for null.
_NULLS = {"smallint": -(2**15), "integer": -(2**31), "bigint": -(2**63)}
_INDEX_KINDS = {"q3c": "q3c", "pgsphere": "spoint"}


@dataclass(frozen=True)
class View:
    """A table to publish, which DaCHS makes as a view so that no row is copied."""

    name: str
    description: str
    columns: Sequence[Column]
    select: str  # SQL that gives the columns, in order
    key: str = ""  # a column that is unique and indexed
    cone_index: str = ""  # q3c or pgsphere, on ra_deg and dec_deg


def resource_descriptor(
    schema: str, about: Mapping[str, str], views: Sequence[View], keywords: Collection[str], instructions: str
) -> bytes:
    """A descriptor of the `views`, in a database schema that DaCHS is to own.

    `about` is the resource's metadata, `keywords` are the words that PostgreSQL reserves, and `instructions` become a
    comment for whoever opens the file.
    """
    resource = Element("resource", schema=schema, resdir=".")
    resource.append(ElementTree.Comment(instructions))
    for name, text in about.items():
        _add_meta(resource, name, text)
    data = Element("data", id="import")
    for view in views:
        resource.append(_table(view, keywords))
        SubElement(data, "make", table=view.name)
    resource.append(data)
    ElementTree.indent(resource)
    return ElementTree.tostring(resource, "utf-8", xml_declaration=True) + b"\n"


def _table(view: View, keywords: Collection[str]) -> Element:
    table = Element("table", id=view.name, onDisk="True", adql="True")
    _add_meta(table, "description", view.description)
    if {"ra_deg", "dec_deg"} <= {column.name for column in view.columns}:
        SubElement(table, "stc").text = 'Position ICRS "ra_deg" "dec_deg"'
    if view.key:
        SubElement(table, "index", columns=view.key, metaOnly="True")
    if view.cone_index:  # DaCHS writes a cone for q3c only if it is told of that index
        SubElement(table, "index", columns="ra_deg,dec_deg", kind=_INDEX_KINDS[view.cone_index], metaOnly="True")
    table.extend(_column(each, keywords) for each in view.columns)
    SubElement(table, "viewStatement").text = rf"CREATE VIEW \qName AS {_without_macros(view.select)}"
    return table


def _column(column: Column, keywords: Collection[str]) -> Element:
    column = with_standard_unit(column, "vounit")
    given = {
        "name": "quoted/" * (needs_quotes(column.name) or column.name in keywords) + column.name,
        "type": "unicode" if column.type == "text" else column.type,
        "unit": column.unit,
        "ucd": legal_ucd(column.ucd),
        "description": legal_text(column.description),
    }
    element = Element("column", {key: value for key, value in given.items() if value})
    if column.type in _NULLS:
        SubElement(element, "values", nullLiteral=str(_NULLS[column.type]))
    return element


def _add_meta(parent: Element, name: str, text: str) -> None:
    SubElement(parent, "meta", name=name).text = _without_macros(re.sub(r"\s+", " ", legal_text(text)))


def _without_macros(text: str) -> str:
    """The text as DaCHS must be given it, since a backslash would call one of its macros."""
    return text.replace("\\", "\\\\")
