"""VOTable, in each of its serialisations."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import DOUBLE, Column, ColumnType
from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.choice import Candidate, choose_table
from xmatch_db.formats.readers.files import File, plain
from xmatch_db.formats.readers.fits import read_fits
from xmatch_db.formats.readers.frames import declared_frame, table_frames
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described, typed_source
from xmatch_db.formats.readers.votable_binary import arrow_types, binary_arrays, shape_of
from xmatch_db.formats.readers.votable_xml import Attributes, Document, XmlTable
from xmatch_db.formats.source import Batch, Frame, Source

_FITS_BLOCK_BYTES = 2880
_TYPES: dict[str, ColumnType] = {
    "boolean": "boolean",
    "bit": "boolean",
    "unsignedByte": "smallint",
    "short": "smallint",
    "int": "integer",
    "long": "bigint",
    "float": "real",
    "double": DOUBLE,
}


def read_votable(file: File) -> Source:
    """Read one table of a VOTable. An archive's error message in it is raised, and a cut-off result is warned of."""
    document = Document(file)
    _check_status(file, document.statuses, has_table=any(table.fields for table in document.tables))
    return table_in(file, document)


def table_in(file: File, document: Document) -> Source:
    """The wanted table of a parsed VOTable, whatever its status says."""
    tables = [table for table in document.tables if table.fields]
    if not tables:
        raise InputError(f"{file.origin} is a VOTable with no table in it. Check the query that made it.")
    candidates = [
        Candidate(at, one.attributes.get("name", ""), _names(one), one.has_rows)
        for at, one in enumerate(document.tables)
        if one.fields
    ]
    table = tables[choose_table(file, candidates)]
    columns, frames = _metadata(document, table)
    if table.data and table.serialisation == "FITS":
        return with_votable(read_fits(plain(replace(table.data, wanted_table=""))), document, table)
    if table.data and table.serialisation != "TABLEDATA":
        shapes = [shape_of(field) for field in table.fields]
        arrays = partial(binary_arrays, table.data, shapes, table.serialisation == "BINARY2")
        return typed_source(file.origin, columns, arrow_types(file, shapes), arrays, file.notes, None, frames)
    fields = [
        Field(column, _type(field), field.get("null")) for column, field in zip(columns, table.fields, strict=True)
    ]
    return textual_source(file, fields, partial(_cells, table.data), frames)


def read_fits_plus(file: File) -> Source:
    """Read a FITS table, adding the VOTable metadata that a "FITS-plus" file carries.

    TOPCAT and STILTS keep a table's frame and epoch only in a VOTable, which is the FITS file's primary array.
    """
    source, start = read_fits(file), file.start(_FITS_BLOCK_BYTES)
    size = re.search(rb"NAXIS1  = +(\d+).*VOTMETA = +T.*END {77}", start)
    if not size:
        return source
    metadata = file.temporary()
    with metadata.path.open("wb") as target:
        target.writelines(file.chunks(_FITS_BLOCK_BYTES, _FITS_BLOCK_BYTES + int(size[1])))
    document, names = Document(metadata), {column.name for column in source.columns}
    fitting = [table for table in document.tables if names <= set(_names(table))]
    return with_votable(source, document, fitting[0]) if len(fitting) == 1 else source


def with_votable(source: Source, document: Document, table: XmlTable) -> Source:
    """A FITS or Parquet source, with what a VOTable says about the columns of the same names."""
    columns, frames = _metadata(document, table)
    places = {column.name: place for place, column in enumerate(columns)}
    merged, merged_frames = list(source.columns), dict(source.frames)
    for at, own in enumerate(source.columns):
        if (place := places.get(own.name)) is not None:
            merged[at] = described(columns[place].typed(own.type), own.unit, own.description, own.ucd)
            if place in frames:
                merged_frames[at] = frames[place]
    return replace(source, columns=merged, frames=merged_frames)


def _check_status(file: File, statuses: list[Attributes], has_table: bool) -> None:
    for status in statuses:
        if status.get("value") == "OVERFLOW":
            file.notes.warn(
                f"The archive cut {file.origin} short at its row limit, so sources are missing. "
                "Repeat the query with a higher limit."
            )
        elif status.get("value") == "ERROR" or (status["name"].upper() == "ERROR" and not has_table):
            message = " ".join((status["text"] or status.get("value", "")).split())[:300]
            raise InputError(f"{file.origin} holds an archive's error message: {message!r}. Repeat the query.")


def _names(table: XmlTable) -> list[str]:
    return [field.get("name") or field.get("ID") or f"col{n}" for n, field in enumerate(table.fields, 1)]


def _metadata(document: Document, table: XmlTable) -> tuple[list[Column], dict[int, Frame]]:
    columns = [
        described(Column(name.strip()), field.get("unit"), field.get("description"), field.get("ucd"))
        for name, field in zip(_names(table), table.fields, strict=True)
    ]
    systems = {
        system.get("ID"): declared_frame(system.get("system", "eq_FK5"), system.get("equinox"), system.get("epoch"))
        for system in document.systems
    }
    frames = {
        place: frame
        for place, field in enumerate(table.fields)
        if (frame := systems.get(field.get("ref", "")) or systems.get(document.references.get(field.get("ID", ""), "")))
    }
    if not frames and len(distinct := set(systems.values())) == 1:
        frames = table_frames(columns, distinct.pop())
    return columns, frames


def _type(field: Attributes) -> ColumnType:
    return _TYPES.get(field.get("datatype", ""), "text") if shape_of(field).is_plain else "text"


def _cells(data: File | None) -> Iterator[Batch]:
    if data is None:
        return
    done = 0
    with pa.OSFile(str(data.path)) as stream:
        for batch in pa.ipc.open_stream(stream):
            yield Batch(np.arange(done + 1, done + len(batch) + 1), batch.columns)
            done += len(batch)
