"""Parquet: one file, or the files of a HATS tree as one table."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.astropy_meta import parse_header, with_header
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.memory import arrow_column
from xmatch_db.formats.readers.parquet_batches import batches, opened
from xmatch_db.formats.readers.typed import typed_source
from xmatch_db.formats.readers.votable import with_votable
from xmatch_db.formats.readers.votable_xml import Document
from xmatch_db.formats.source import Source


def read_parquet_file(file: File) -> Source:
    """Read one Parquet file."""
    return read_parquet(file, [file])


def read_parquet(whole: File, parts: Sequence[File]) -> Source:
    """Read the Parquet files `parts` as one table. Messages name `whole`: the only file, or the tree's folder."""
    schema, row_count = _shared_schema(parts)

    def arrays(places: Sequence[int]) -> Iterator[list[pa.Array]]:
        for part in parts:
            yield from batches(part, places)

    columns = [arrow_column(field) for field in schema]
    source = typed_source(whole.origin, columns, schema.types, arrays, whole.notes, row_count, {})
    metadata = schema.metadata or {}
    if yaml := metadata.get(b"table_meta_yaml"):
        source = with_header(source, parse_header(yaml.decode(errors="replace").splitlines()))
    if xml := metadata.get(b"IVOA.VOTable-Parquet.content"):
        source = _with_voparquet(source, whole.temporary(), xml)
    return source


def _shared_schema(parts: Sequence[File]) -> tuple[pa.Schema, int]:
    schema, row_count = None, 0
    for part in parts:
        with opened(part) as reader:
            own, metadata = reader.schema_arrow, reader.metadata.metadata
            row_count += reader.metadata.num_rows
        if schema is None:
            schema = own.with_metadata(metadata or {})
        elif own.names != schema.names:
            raise _mismatch(part, parts[0])
        elif own.types != schema.types:
            try:
                schema = pa.unify_schemas([schema, own], promote_options="permissive")
            except pa.ArrowException:
                raise _mismatch(part, parts[0]) from None
    return schema, row_count


def _mismatch(part: File, first: File) -> InputError:
    return InputError(f"{part.origin} has other columns than {first.origin}. Keep one catalogue in each tree.")


def _with_voparquet(source: Source, scratch: File, xml: bytes) -> Source:
    scratch.path.write_bytes(xml)
    try:
        document = Document(scratch)
    except InputError:
        scratch.notes.warn(f"The VOTable metadata in {source.origin} cannot be read. Check the columns' units.")
        return source
    return with_votable(source, document, document.tables[0]) if document.tables else source
