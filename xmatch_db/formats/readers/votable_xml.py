"""One pass over a VOTable's XML, which keeps the metadata and saves each table's data to a scratch file.

Astropy's parser holds every row in memory and fetches what a file refers to, so it is not used.
"""

import base64
import binascii
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.votable_rows import plain_cells

_BATCH_CELLS = 500_000
_ROW_END = b"</TR>"
Attributes = dict[str, str]


@dataclass
class XmlTable:
    """One TABLE element: its attributes, its FIELDs, and the scratch file that holds its data."""

    attributes: Attributes
    fields: list[Attributes] = field(default_factory=list)  # with "description" and "null" from their children
    serialisation: str = ""  # TABLEDATA, BINARY, BINARY2 or FITS
    data: File | None = None  # Arrow batches of strings for TABLEDATA, else the decoded stream
    has_rows: bool = False


class Document:
    """A parsed VOTable: its tables, coordinate systems and query statuses. Making one reads the whole file."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.tables: list[XmlTable] = []
        self.systems: list[Attributes] = []  # COOSYS
        self.references: dict[str, str] = {}  # from a FIELD's or GROUP's ID to that of a COOSYS
        self.statuses: list[Attributes] = []
        self._open: list[tuple[str, Attributes]] = []
        self._text: list[str] = []
        self._cells: list[str] = []
        self._gathered: list[pa.Array] = []  # the cells of the whole rows before those
        self._row_start = self._row_count = self._fed_bytes = 0
        self._last_row_end: int | None = None  # where its closing tag begins, among the bytes fed
        self._sink: Any = None
        self._sinks = ExitStack()
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._refuse_entity
        self._listen(self._start, self._end)
        self._parse()

    def _parse(self) -> None:
        start = self.file.start()
        try:
            with self._sinks:
                for chunk in self.file.chunks(len(start) - len(start.lstrip())):
                    self._feed(self._after_plain_rows(chunk))
                    if self._open and self._open[-1][0] == "STREAM":
                        self._save_stream()
                self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise self.file.damaged(f"its XML is not well formed ({error})") from None

    def _feed(self, text: bytes) -> None:
        self._parser.Parse(text)
        self._fed_bytes += len(text)

    def _after_plain_rows(self, chunk: bytes) -> bytes:
        """Read a chunk as far as the last of a table's whole rows, if they are plain, and return the rest."""
        if (first := chunk.find(_ROW_END) + len(_ROW_END)) < len(_ROW_END):
            return chunk
        self._feed(chunk[:first])
        if self._last_row_end != self._fed_bytes - len(_ROW_END):  # it was in a comment, say
            return chunk[first:]
        table_end = chunk.find(b"TABLEDATA", first)
        end = chunk.rfind(_ROW_END, first, None if table_end < 0 else table_end) + len(_ROW_END)
        width = len(self.tables[-1].fields)
        if end < first or not width or (cells := plain_cells(chunk[first:end], width)) is None:
            return chunk[first:]
        self._listen(None, None)
        self._parser.CharacterDataHandler = None
        self._feed(chunk[first:end])
        self._parser.CharacterDataHandler = self._text.append
        self._listen(self._start_cell, self._end_cell)
        self._gather_cells()
        self._gathered.append(cells)
        self._row_count += len(cells) // width
        if sum(map(len, self._gathered)) >= _BATCH_CELLS:
            self._save_rows()
        return chunk[end:]

    def _listen(self, start: Any, end: Any) -> None:
        self._parser.StartElementHandler, self._parser.EndElementHandler = start, end

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise InputError(
            f"{self.file.origin} uses the XML entity {name}, and entities are not read. Write its text in its place."
        )

    def _start(self, name: str, attributes: Attributes) -> None:
        tag = name.rpartition(":")[2]
        parent_tag, parent = self._open[-1] if self._open else ("", {})
        self._open.append((tag, attributes))
        self._text.clear()
        if tag == "TABLE":
            shared = [table for table in self.tables if table.attributes.get("ID") == attributes.get("ref", "")]
            self.tables.append(XmlTable(attributes, list(shared[0].fields) if shared else []))
        elif tag == "FIELD" and parent_tag == "TABLE":
            self.tables[-1].fields.append(attributes)
        elif tag == "VALUES" and "null" in attributes:
            parent["null"] = attributes["null"]
        elif tag == "COOSYS":
            self.systems.append(attributes)
        elif tag == "FIELDref" and (system := parent.get("ID" if parent_tag == "COOSYS" else "ref")):
            self.references[attributes.get("ref", "")] = system
        elif tag == "INFO" and attributes.get("name", "").upper() in ("QUERY_STATUS", "ERROR"):
            self.statuses.append(attributes)
        elif tag in ("TABLEDATA", "STREAM") and self.tables:
            self._start_data(self.tables[-1], tag if tag == "TABLEDATA" else parent_tag, attributes)

    def _start_data(self, table: XmlTable, serialisation: str, attributes: Attributes) -> None:
        if "href" in attributes:
            raise InputError(
                f"{self.file.origin} keeps its rows elsewhere ({attributes['href'][:100]}), and links are not "
                "followed. Load that file itself, or save the VOTable with its rows inside."
            )
        table.serialisation, table.data = serialisation, self.file.temporary()
        if serialisation == "TABLEDATA":
            schema = pa.schema([(str(place), pa.string()) for place in range(len(table.fields))])
            self._sink = self._sinks.enter_context(pa.ipc.new_stream(str(table.data.path), schema))
            self._row_count = 0
            self._listen(self._start_cell, self._end_cell)
        else:
            self._sink = self._sinks.enter_context(table.data.path.open("wb"))

    def _end(self, name: str) -> None:
        tag, attributes = self._open.pop()
        if tag == "DESCRIPTION" and self._open:
            self._open[-1][1]["description"] = "".join(self._text)
        elif tag == "INFO":
            attributes["text"] = "".join(self._text).strip()
        elif tag == "STREAM" and self.tables:
            self._save_stream()
            if "".join(self._text):
                raise self.file.damaged("its base64 stream ends early")
            self._sinks.close()

    def _save_stream(self) -> None:
        text = "".join("".join(self._text).split())
        whole = len(text) - len(text) % 4
        self._text[:] = [text[whole:]]
        if whole and self.tables:
            self.tables[-1].has_rows = True
            try:
                # Some writers encode the stream in pieces, each with its own padding.
                for piece in filter(None, text[:whole].split("=")):
                    self._sink.write(base64.b64decode(piece + "=" * (-len(piece) % 4), validate=True))
            except (binascii.Error, ValueError):
                raise self.file.damaged("its stream is not base64") from None

    def _start_cell(self, name: str, attributes: Attributes) -> None:
        self._text.clear()

    def _end_cell(self, name: str) -> None:
        if name.endswith("TD"):
            self._cells.append("".join(self._text))
        elif name.endswith("TR"):
            self._row_count += 1
            count, width = len(self._cells) - self._row_start, len(self.tables[-1].fields)
            if count != width:
                raise self.file.damaged(f"row {self._row_count:,} has {plural(count, 'value')} for {width} columns")
            self._row_start, self._last_row_end = len(self._cells), self._parser.CurrentByteIndex
            if self._row_start >= _BATCH_CELLS:
                self._save_rows()
        elif name.endswith("TABLEDATA"):
            self._save_rows()
            self._sinks.close()
            self._open.pop()
            self._listen(self._start, self._end)

    def _gather_cells(self) -> None:
        self._gathered.append(pa.array(self._cells, pa.string()))
        self._cells, self._row_start = [], 0

    def _save_rows(self) -> None:
        self._gather_cells()
        cells, self._gathered = pa.concat_arrays(self._gathered), []
        if len(cells):
            width = len(self.tables[-1].fields)
            columns = {str(at): cells.take(np.arange(at, len(cells), width)) for at in range(width)}
            self._sink.write_batch(pa.record_batch(columns))
            self.tables[-1].has_rows = True
