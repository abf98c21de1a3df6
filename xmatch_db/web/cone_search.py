"""IVOA Simple Cone Search 1.03, with the MAXREC and QUERY_STATUS of DALI."""

import io
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
from fastapi import APIRouter, Request, Response

from xmatch_db.core.columns import DOUBLE, Column, ColumnType
from xmatch_db.core.errors import LimitError, UsageError
from xmatch_db.core.options import choice, number
from xmatch_db.formats.writers.output import Output
from xmatch_db.formats.writers.votable import write_votable
from xmatch_db.results import browse
from xmatch_db.web.service import Served
from xmatch_db.web.votables import MEDIA_TYPE

PREFIX = "/scs/"
_COLUMNS_BY_VERB = {"1": 3, "2": 30, "3": None}
_MAIN: dict[str, ColumnType] = {"ID_MAIN": "text", "POS_EQ_RA_MAIN": DOUBLE, "POS_EQ_DEC_MAIN": DOUBLE}
_PARAMETERS = {
    "RA": "ICRS, in degrees.",
    "DEC": "ICRS, in degrees.",
    "SR": "The radius, in degrees. 0 gives the columns and no rows.",
    "VERB": "1: id and position; 2, the default: the first 30 columns; 3: all.",
    "MAXREC": "Keep only this many of the nearest rows.",
}
_DOCUMENTED = [
    {"name": name, "in": "query", "required": place < 3, "description": text, "schema": {"type": "number"}}
    for place, (name, text) in enumerate(_PARAMETERS.items())
]

router = APIRouter()


@router.get(PREFIX + "{catalog}", response_class=Response, openapi_extra={"parameters": _DOCUMENTED})
def cone_search(service: Served, catalog: str, request: Request) -> Response:
    """IVOA Simple Cone Search of a catalogue or master list. The answer is a VOTable, nearest first."""
    given, most = _parameters(request), service.limits.max_rows
    ra_deg = number("RA", given["RA"], high=360, closed=True)
    dec_deg = number("DEC", given["DEC"], low=-90, high=90, closed=True)
    radius_arcsec = service.radius(3600 * number("SR", given["SR"], closed=True))
    column_count = _COLUMNS_BY_VERB[choice("VERB", given.get("VERB", "2"), list(_COLUMNS_BY_VERB))]
    wanted = number("MAXREC", given["MAXREC"], int, closed=True) if "MAXREC" in given else most + 1
    limit = min(wanted, most) + 1 if radius_arcsec and wanted else 0
    where = ra_deg, dec_deg, radius_arcsec
    columns, rows = service.read(browse.catalogs.cone_table, catalog, where, column_count, limit)
    if len(rows) > most and wanted > most:
        # Clients of version 1.03, pyvo among them, would take a cut-off table for the whole.
        raise LimitError(
            f"The cone holds more than this service's limit of {most:,} rows. Use a smaller SR, or add "
            f"MAXREC={most} for the nearest."
        )
    status = "OVERFLOW" if len(rows) > wanted or not wanted else "OK"  # DALI wants it for MAXREC=0
    return Response(_votable(catalog, columns, rows[:wanted], status), media_type=MEDIA_TYPE)


def _parameters(request: Request) -> dict[str, str]:
    """Read the request's cone-search parameters. Their names may be in any case, and unknown ones are ignored."""
    given: dict[str, str] = {}
    for key, value in request.query_params.multi_items():
        name = key.upper()
        if name in _PARAMETERS and value and given.setdefault(name, value) != value:
            raise UsageError(f"{name} is given twice. Give one value.")
    if missing := [name for name in ("RA", "DEC", "SR") if name not in given]:
        raise UsageError(f"The request lacks {', '.join(missing)}. Give RA, DEC and SR, in decimal degrees.")
    return given


def _votable(name: str, columns: Sequence[Column], rows: Sequence[tuple[Any, ...]], status: str) -> bytes:
    """Write a search's rows as a VOTable. The first three columns must be the id, RA and Dec."""
    # Exactly one column may have each main UCD, and the id must be text.
    main = [replace(each, ucd=ucd, type=kind) for each, (ucd, kind) in zip(columns, _MAIN.items(), strict=False)]
    columns = main + [replace(each, ucd="") if each.ucd.strip().upper() in _MAIN else each for each in columns[3:]]
    ids, *values = list(zip(*rows, strict=True)) or [()] * len(columns)
    texts = list(map(str, ids))
    arrays = [pa.array(each, column.arrow_type) for each, column in zip([texts, *values], columns, strict=True)]
    batches = [pa.record_batch(arrays, names=[column.name for column in columns])] if rows else []
    _, data = _written(Output(name, [], batches, {}, Path()))
    return _head(name, tuple(columns), status, all(map(str.isascii, texts))) + data


@lru_cache(maxsize=256)  # converting the units to VOTable's notation takes longer than the search itself
def _head(name: str, columns: tuple[Column, ...], status: str, has_ascii_ids: bool) -> bytes:
    """Write the part of the VOTable that comes before its data."""
    head, _ = _written(Output(name, columns, [], {}, Path(), status))
    # Old clients want char, which can hold only ASCII.
    return head.replace(b'datatype="unicodeChar"', b'datatype="char"', 1) if has_ascii_ids else head


def _written(output: Output) -> tuple[bytes, bytes]:
    """Write a VOTable, and return it in two parts: before `<DATA>`, and from there on."""
    file = io.BytesIO()
    write_votable(file, output)
    head, start, rest = file.getvalue().partition(b"<DATA>")
    return head, start + rest
