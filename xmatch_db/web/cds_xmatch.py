"""The protocol of the CDS XMatch service, which astroquery and `stilts cdsskymatch` speak."""

import json
import math
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, PlainTextResponse, StreamingResponse

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.options import choice, number
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.core.records import CatalogRecord
from xmatch_db.formats.writers.delimited import write_csv, write_tsv
from xmatch_db.formats.writers.output import Output
from xmatch_db.formats.writers.votable import DATATYPES, write_votable
from xmatch_db.queue import upload_requests
from xmatch_db.results.browse import pairs
from xmatch_db.results.crossmatch.answer import Answer
from xmatch_db.store import registry
from xmatch_db.store.browse_pool import TimeLimitError
from xmatch_db.web import votables
from xmatch_db.web.forms import Form, form_of
from xmatch_db.web.service import Served, Service, chunks

PATH = "/xmatch/api/v1/sync"
_VIZIER = "vizier:"  # clients put this before every name but simbad
_WARNING_BYTES = 2000  # a proxy may refuse headers of more than 4 kB in all
_NAME_ACTIONS = ("getviziertablenames", "getprettynames")
_COLUMN_LIST = [Column(name, "text") for name in ("name", "datatype", "unit", "ucd", "description")]

_Side = pairs.Held | str  # the rows of an uploaded table, or the name of a catalogue

router = APIRouter()


def _write_json(file: BinaryIO, output: Output) -> None:
    """Write an object with the columns as `metadata`, and the rows as lists in `data`."""
    head = {"status": output.status, "metadata": list(map(_described, output.columns))}
    file.write(json.dumps(head).removesuffix("}").encode() + b', "data": [')
    for place, batch in enumerate(output.batches):
        columns = [[_finite(value) for value in array.to_pylist()] for array in batch.columns]
        file.write(b",\n" * bool(place) + json.dumps(list(zip(*columns, strict=True)))[1:-1].encode())
    file.write(b"]}\n")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _described(column: Column) -> dict[str, str]:
    datatype = DATATYPES.get(column.type, "unicodeChar")
    values = column.name, datatype, column.unit, column.ucd, column.description
    return {key.name: value for key, value in zip(_COLUMN_LIST, values, strict=True)}


_FORMATS: dict[str, tuple[Callable[[BinaryIO, Output], None], str]] = {
    "votable": (write_votable, votables.MEDIA_TYPE),
    "csv": (write_csv, "text/csv"),
    "tsv": (write_tsv, "text/tab-separated-values"),
    "json": (_write_json, "application/json"),
}


@router.get(PATH, response_class=Response)
@router.post(PATH, response_class=Response)
async def cds_xmatch(service: Served, request: Request) -> Response:
    """The CDS XMatch protocol: the pairs of cat1 and cat2 within distMaxArcsec."""
    service.admit(request)
    async with form_of(request) as form:
        return await service.searches.run(partial(_matched, service, form))


def _matched(service: Service, form: Form) -> Response:
    choice("REQUEST", form.required("REQUEST", "REQUEST=xmatch"), ["xmatch"])
    kind = choice("RESPONSEFORMAT", form.get("RESPONSEFORMAT") or "votable", list(_FORMATS))
    most = number("MAXREC", given, int, closed=True) if (given := form.get("MAXREC")) else None
    radius_arcsec = number("distMaxArcsec", form.required("distMaxArcsec", "the radius in arcsec"), closed=True)
    wanted = pairs.Wanted(
        radius_arcsec=service.radius(radius_arcsec),
        only_best=choice("selection", form.get("selection") or "all", ["all", "best"]) == "best",
        area=_area(form),
        max_rows=service.uploads.max_match_rows,
        max_bytes=service.uploads.max_bytes,
        check_time=_clock(service.uploads),
    )
    (first, doubts), (second, more_doubts) = (_side(service, form, place, wanted) for place in (1, 2))
    answer = _answer(service, form, first, second, wanted)
    answer.check_size(wanted.max_rows, wanted.max_bytes, most)
    status = "OVERFLOW" if most is not None and len(answer) > most else "OK"

    def batches() -> Iterator[pa.RecordBatch]:
        for batch in answer.batches(most) if most != 0 else ():
            wanted.check_time()
            yield batch

    response = _table(kind, answer.columns, batches(), status)
    if warning := " ".join(doubts + more_doubts):
        response.headers["X-Query-Warning"] = warning.encode("unicode_escape")[:_WARNING_BYTES].decode().strip()
    return response


def _clock(limits: UploadLimits) -> Callable[[], None]:
    deadline = time.monotonic() + limits.match_timeout

    def check() -> None:
        if time.monotonic() > deadline:
            raise TimeLimitError(
                f"The match passed this service's limit of {limits.match_timeout:g} s. Send fewer rows at a time."
            )

    return check


def _area(form: Form) -> pairs.Cone | None:
    if choice("area", form.get("area") or "allsky", ["allsky", "cone"]) == "allsky":
        return None
    ra, dec, radius = (form.required(name, "it in degrees") for name in ("coneRA", "coneDec", "coneRadiusDeg"))
    return (
        number("coneRA", ra, high=360, closed=True),
        number("coneDec", dec, low=-90, high=90, closed=True),
        3600 * number("coneRadiusDeg", radius, high=180),
    )


def _answer(service: Service, form: Form, first: _Side, second: _Side, wanted: pairs.Wanted) -> Answer:
    if isinstance(first, str) and isinstance(second, str):
        first_rows, second_rows = (service.read(registry.get_catalog, name).row_count for name in (first, second))
        if wanted.area or first_rows <= second_rows:
            first, wanted = service.read(pairs.stored, first, _names(form, 1), wanted), replace(wanted, area=None)
        else:
            second = service.read(pairs.stored, second, _names(form, 2), wanted)
    if isinstance(first, str):
        return service.read(pairs.with_catalog, first, _names(form, 1), second, wanted, True)
    if isinstance(second, str):
        return service.read(pairs.with_catalog, second, _names(form, 2), first, wanted, False)
    return pairs.in_memory(first, second, wanted)


def _side(service: Service, form: Form, place: int, wanted: pairs.Wanted) -> tuple[_Side, list[str]]:
    """One of the two tables, and any warnings from reading it."""
    key = f"cat{place}"
    if key not in form.files:
        return _catalog_name(key, form.required(key, "a file, or the name of a catalogue")), []
    ra = form.required(f"colRA{place}", f"the column of {key} that holds RA")
    dec = form.required(f"colDec{place}", f"the column of {key} that holds Dec")
    read = partial(upload_requests.read_at_once, form.upload(key, service.uploads), ra, dec, _names(form, place))
    try:
        held, warnings = service.readers.call(read, wanted.check_time)
    except InputError as error:
        raise InputError(_for_protocol(str(error), place)) from None
    return held, [_for_protocol(each, place) for each in warnings]


def _for_protocol(message: str, place: int) -> str:
    """Adapt a message that names a job's fields, of which this protocol has only two."""
    message = message.replace("`ra`", f"colRA{place}").replace("`dec`", f"colDec{place}")
    names_field = set(re.findall(r"`(\w+)[`=]", message)) & set(upload_requests.KEYWORDS)
    return f"{message} Only a job, at /api/v1/jobs, takes that option." if names_field else message


def _catalog_name(key: str, text: str) -> str:
    name = text[len(_VIZIER) :] if text.lower().startswith(_VIZIER) else text
    if re.match(r"(?i)[a-z][\w+.-]*:/", name):
        raise UsageError(f"{key} is a URL, and this service fetches nothing. Upload the table itself.")
    if "\n" in name:
        raise UsageError(f"{key} has several lines, so it is no catalogue's name. Send a table as a file.")
    return name


def _names(form: Form, place: int) -> pairs.Names:
    text = form.get(f"cols{place}")
    return None if text is None else [name for each in text.split(",") if (name := each.strip())]


def _table(kind: str, columns: Sequence[Column], batches: Iterable[pa.RecordBatch], status: str) -> Response:
    """Write the whole table before sending any of it, so that a failure can still be reported as one."""
    write, media_type = _FORMATS[kind]
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the response closes it)
    try:
        write(file, Output("xmatch", columns, batches, {}, Path(), status))
    except BaseException:
        file.close()
        raise
    headers = {"Content-Length": str(file.tell()), "X-Query-Status": status}
    return StreamingResponse(chunks(file), media_type=media_type, headers=headers)


@router.get(PATH + "/tables", response_class=Response)
async def cds_tables(service: Served, request: Request) -> Response:
    """The CDS XMatch protocol's list of catalogues, or with `action` and `tabName`, one's summary or columns."""
    async with form_of(request) as form:
        return await run_in_threadpool(_tables, service, form)


def _tables(service: Service, form: Form) -> Response:
    action = (form.get("action") or "").lower()
    if action in ("getinfo", "getcollist"):
        name = _catalog_name("tabName", form.required("tabName", "the name of a catalogue"))
        if action == "getinfo":
            return JSONResponse(_info(service.read(registry.get_catalog, name)))
        return _column_list(form, service.read(pairs.given_columns, name))
    if action and action not in _NAME_ACTIONS:
        raise UsageError(f"action must be getVizieRTableNames, getInfo or getColList: got {form.get('action')!r}.")
    catalogs = service.snapshots.read(registry.catalogs)
    if not action:
        return JSONResponse(list(map(_info, catalogs)))
    names = [each.name for each in catalogs]
    usual = "txt" if action == "getprettynames" else "json"
    is_text = choice("RESPONSEFORMAT", form.get("RESPONSEFORMAT") or usual, ["txt", "json"]) == "txt"
    return _lines(names) if is_text else JSONResponse(names)


def _info(catalog: CatalogRecord) -> dict[str, Any]:
    return {"name": catalog.name, "prettyName": catalog.name, "desc": catalog.what, "nbrows": catalog.row_count}


def _column_list(form: Form, columns: Sequence[Column]) -> Response:
    kind = choice("RESPONSEFORMAT", form.get("RESPONSEFORMAT") or "votable", [*_FORMATS, "txt"])
    if kind == "txt":
        return _lines(column.name for column in columns)
    if kind in ("votable", "json"):  # these describe columns by themselves
        return _table(kind, columns, [], "OK")
    return _table(kind, _COLUMN_LIST, [pa.RecordBatch.from_pylist(list(map(_described, columns)))], "OK")


def _lines(texts: Iterable[str]) -> Response:
    return PlainTextResponse("".join(f"{each}\n" for each in texts))
