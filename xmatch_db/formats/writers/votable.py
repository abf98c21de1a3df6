"""VOTable 1.4, with its rows streamed as TABLEDATA."""

import re
from typing import BinaryIO
from xml.sax.saxutils import escape, quoteattr

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import Column
from xmatch_db.formats.writers.output import Output, Value
from xmatch_db.formats.writers.standard_units import with_standard_unit
from xmatch_db.formats.writers.text import changed_where, joined_rows, number_text

_TEXT = 'datatype="unicodeChar" arraysize="*"'
DATATYPES = {
    "boolean": "boolean",
    "smallint": "short",
    "integer": "int",
    "bigint": "long",
    "real": "float",
    "double precision": "double",
}
_NOT_XML = "\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff"
_END = "</TABLE>\n</RESOURCE>\n</VOTABLE>\n"


def write_votable(file: BinaryIO, output: Output) -> None:
    """Write a VOTable of one table, with the metadata as PARAMs and the rows as TABLEDATA."""
    file.write(f"{_start(output)}<DATA><TABLEDATA>\n".encode())
    for batch in output.batches:
        file.write(joined_rows([_cells(array) for array in batch.columns], "</TD><TD>", "<TR><TD>", "</TD></TR>\n"))
    file.write(f"</TABLEDATA></DATA>\n{_END}".encode())


def votable_without_rows(output: Output) -> str:
    """The XML of a VOTable with the output's PARAMs and FIELDs but no data, which VOParquet embeds."""
    return _start(output) + _END


def _start(output: Output) -> str:
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">',
        '<RESOURCE type="results">',
        *([f'<INFO name="QUERY_STATUS" value="{output.status}"/>'] if output.status else []),
        f"<TABLE name={_attribute(output.name)}>",
        *(_param(key, value) for key, value in output.metadata.items()),
        *(_field(with_standard_unit(column, "vounit")) for column in output.columns),
    ]
    return "".join(f"{line}\n" for line in lines)


def _param(key: str, value: Value) -> str:
    datatype = {bool: "boolean", int: "long", float: "double"}.get(type(value))
    kind, text = (f'datatype="{datatype}"', str(value).lower()) if datatype else (_TEXT, str(value))
    return f"<PARAM name={_attribute(key)} {kind} value={_attribute(text)}/>"


def _field(column: Column) -> str:
    kind = _TEXT if column.type == "text" else f'datatype="{DATATYPES[column.type]}"'
    unit = f" unit={_attribute(column.unit)}" if column.unit else ""
    ucd = f' ucd="{ucd}"' if (ucd := legal_ucd(column.ucd)) else ""
    description = f"<DESCRIPTION>{_content(column.description)}</DESCRIPTION>" if column.description else ""
    return f"<FIELD name={_attribute(column.name)} {kind}{unit}{ucd}>{description}</FIELD>"


def legal_ucd(ucd: str) -> str:
    """A UCD from a user's file without its spaces, or nothing if it has a character that VOTable does not allow."""
    ucd = ucd.replace(" ", "")
    return ucd if re.fullmatch(r"[\w.;:-]+", ucd, re.ASCII) else ""


def _cells(array: pa.Array) -> pa.Array:
    if pa.types.is_boolean(array.type):
        return pc.if_else(array, "T", "F")
    if pa.types.is_string(array.type):
        return changed_where(array, f"[&<>\r{_NOT_XML}]", _content)
    if pa.types.is_floating(array.type) and pc.is_finite(array).false_count:
        spellings = {"inf": "+Inf", "-inf": "-Inf"}
        return changed_where(number_text(array), "n", lambda text: spellings.get(text, "NaN"))
    return number_text(array)


def legal_text(text: str) -> str:
    """The text with control characters spelt out, as in \\x07, since XML cannot hold them in any form."""
    return re.sub(f"[{_NOT_XML}]", lambda found: found[0].encode("unicode_escape").decode(), text)


def _content(text: str) -> str:
    return escape(legal_text(text), {"\r": "&#13;"})


def _attribute(text: str) -> str:
    return quoteattr(legal_text(text))
