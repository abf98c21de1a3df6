"""The routes by which a visitor uploads a table, follows its match, and downloads the result."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any, Literal

import pyarrow as pa
import pyarrow.compute as pc
from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.responses import StreamingResponse
from starlette.exceptions import HTTPException

from xmatch_db.core.errors import LimitError, NotFoundError, UsageError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.wording import called_with, keep_verbatim
from xmatch_db.formats import writers
from xmatch_db.formats.packed import unpacked
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.queue import upload_requests
from xmatch_db.store import jobs, uploads
from xmatch_db.store.server import domain_errors
from xmatch_db.store.transaction import Transaction
from xmatch_db.web import models
from xmatch_db.web.forms import Form, form_of
from xmatch_db.web.service import Served, Service, chunks

PATH = "/api/v1/jobs"
_MAX_FORM_CHARACTERS = 10_000
_MEDIA_TYPES = {
    "fits": "application/fits",
    "vot": "application/x-votable+xml",
    "csv": "text/csv",
    "tsv": "text/tab-separated-values",
    "ecsv": "text/plain",
    "parquet": "application/vnd.apache.parquet",
}
_PRIVATE = {"Cache-Control": "no-store", "Referrer-Policy": "no-referrer"}
# The report carries its own style and pictures, and needs nothing else.
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_FIELDS = {name: {"type": "string"} for name in ("file", *upload_requests.KEYWORDS)}
_FIELDS["file"]["format"] = "binary"
_BODY = {"multipart/form-data": {"schema": {"type": "object", "required": ["file", "catalog"], "properties": _FIELDS}}}

JobId = Annotated[str, Path(alias="id", description="As the answer to the upload gave it.")]


async def _private(service: Served, response: Response) -> None:
    service.require_matches()
    response.headers.update(_PRIVATE)


router = APIRouter(prefix=PATH, dependencies=[Depends(_private)], responses={"default": {"model": models.Problem}})


@router.post("", status_code=202, response_model=models.Job, openapi_extra={"requestBody": {"content": _BODY}})
async def submit(service: Served, request: Request, response: Response) -> Any:
    """Upload a table as `file`, and queue its match with `catalog`. Keep the `id`, which nothing lists."""
    client = service.admit(request)
    async with form_of(request) as form:
        job = await service.transfers.run(partial(_submitted, service, form, client))
    response.headers["Location"] = f"jobs/{job['id']}"  # relative, so that a proxy may add a prefix
    return job


def _submitted(service: Service, form: Form, client: str) -> dict[str, Any]:
    limits = service.uploads
    if list(form.files) != ["file"]:
        raise UsageError("Send the table as the one file of a form, under the name `file`: `curl -F file=@my.csv`.")
    if len(json.dumps(form.texts, ensure_ascii=False)) > _MAX_FORM_CHARACTERS:
        raise UsageError(f"The options have more than {_MAX_FORM_CHARACTERS:,} characters. Give fewer.")
    upload = form.upload("file", limits)

    def add(tx: Transaction) -> dict[str, Any]:
        asked.check_catalogs(tx, limits)
        used = uploads.usage(tx.pg, client)
        if used.unfinished >= limits.max_waiting:
            waiting = plural(used.unfinished, "unfinished job")
            raise HTTPException(429, f"You have {waiting}, which is this service's limit. Wait for one, or delete it")
        if used.size_bytes + len(upload.content) > limits.max_stored:
            raise HTTPException(503, "The service has no room for more uploads until some expire. Try again later")
        names = upload.name, ", ".join(asked.catalogs), asked.options.method
        options = {"form": form.texts, "limits": asdict(limits)}
        job_id = jobs.add(tx.pg, uploads.KIND, *names, options, limits.match_timeout)
        return _described(tx, uploads.add(tx.pg, job_id, client, upload.content, limits.keep_hours))

    service.background.start()  # a server that mounts this application may not have run its start-up
    with called_with(upload_requests.KEYWORDS, in_python=True):
        keep_verbatim(list(form.texts.values()))
        asked = upload_requests.Request.parse(form.texts, limits, Notes(silent=True))
        return service.snapshots.write(add)


def _described(tx: Transaction, job_id: str) -> dict[str, Any]:
    row = uploads.described(tx.pg, job_id)
    progress: dict[str, Any] = dict.fromkeys(("progress", "progress_done", "progress_total"))
    if row["status"] == "running":
        progress = dict(zip(progress, (row["step"] or "Starting", row["step_done"], row["step_total"]), strict=True))
    elif row["status"] == "queued":
        progress["progress"] = f"Waiting for {plural(row['ahead'], 'earlier job')}" if row["ahead"] else "Starting"
    plain = ("status", "method", "submitted_at", "started_at", "finished_at", "expires_at", "error", "warnings")
    names = {"id": job_id, "file": row["left_name"], "catalogs": row["right_name"].split(", ")}
    summary = row["summary"] and json.loads(row["summary"])
    return names | {key: row[key] for key in (*plain, "has_report")} | progress | {"summary": summary}


@router.get("/{id}", response_model=models.Job)
def job(service: Served, job_id: JobId) -> Any:
    """A job's status and progress and, once it is done, a summary of its result."""
    return service.snapshots.read(lambda tx: _described(tx, job_id))


@router.delete("/{id}", status_code=204)
def delete(service: Served, job_id: JobId) -> None:
    """Stop a job, and erase its file and its result."""
    service.snapshots.write(lambda tx: uploads.delete(tx.pg, job_id))


@router.get("/{id}/result", response_class=Response)
async def result(
    service: Served, job_id: JobId, format: Literal["fits", "vot", "csv", "tsv", "ecsv", "parquet"] = "fits"
) -> Response:
    """A finished job's table, as `crossmatch` gives it."""
    return await service.transfers.run(partial(_result, service, job_id, format))


def _result(service: Service, job_id: str, suffix: str) -> Response:
    name, content = service.snapshots.read(lambda tx: _finished(tx, job_id, "result"))
    columns, batches, metadata = unpacked(content)
    if suffix == "fits":
        batches = _within_padded_size(batches, service.uploads.max_bytes)
    with domain_errors(), scratch_folder() as folder:
        writers.write_table(path := folder / f"result.{suffix}", columns, batches, name="crossmatch", metadata=metadata)
        size_bytes, file = path.stat().st_size, path.open("rb")  # an open file outlives its folder
    headers = {"Content-Length": str(size_bytes), "Content-Disposition": f'attachment; filename="{name}.{suffix}"'}
    return StreamingResponse(chunks(file), media_type=_MEDIA_TYPES[suffix], headers=headers | _PRIVATE)


def _within_padded_size(batches: Iterable[pa.RecordBatch], max_bytes: int) -> Iterator[pa.RecordBatch]:
    """The batches, unless FITS would pass the limit by giving every text the length of its column's longest."""
    rows, widths = 0, Counter[str]()
    for batch in batches:
        rows += len(batch)
        for name in (each.name for each in batch.schema if pa.types.is_string(each.type)):
            widths[name] = max(widths[name], pc.max(pc.binary_length(batch[name])).as_py() or 0)
        if rows * widths.total() > max_bytes:
            raise LimitError(
                f"FITS pads each text to its column's longest, which passes this service's limit of {max_bytes:,} "
                "bytes. Ask for another format."
            )
        yield batch


@router.get("/{id}/report", response_class=Response)
def report(service: Served, job_id: JobId) -> Response:
    """A finished job's report: an HTML page that shows whether to trust the match."""
    name, content = service.snapshots.read(lambda tx: _finished(tx, job_id, "report"))
    headers = {"Content-Security-Policy": _REPORT_POLICY, "Content-Disposition": f'inline; filename="{name}.html"'}
    return Response(content, media_type="text/html", headers=headers | _PRIVATE)


def _finished(tx: Transaction, job_id: str, what: Literal["result", "report"]) -> tuple[str, bytes]:
    """A job's result or report, and a name for its file that is safe in a header and on any disk."""
    row = uploads.described(tx.pg, job_id)
    if row["status"] != "done":
        why = f"It failed: {row['error']}" if row["error"] else f"It is {row['status']}"
        raise HTTPException(409, f"The job has no {what}. {why}")
    if (content := uploads.download(tx.pg, job_id, what)) is None:
        raise NotFoundError("The job has no report, since it was submitted with report=false.")
    name = f"{row['left_name'].partition('.')[0][:60]}_x_{row['right_name']}"
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_"), content
