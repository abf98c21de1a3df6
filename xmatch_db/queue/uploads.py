"""A job of the HTTP service: `crossmatch` of an uploaded file with stored catalogues.

It works in temporary tables, so it leaves no catalogue, run or event of the feed. Only xmatch.uploads has the result.
"""

import json
import re
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from xmatch_db.core.errors import LimitError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.core.wording import keep_verbatim, reword_summary, reworded
from xmatch_db.formats.packed import packed
from xmatch_db.formats.readers.uploads import Upload
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.matching.inputs import Input
from xmatch_db.matching.methods.base import SEPARATION
from xmatch_db.matching.pipeline.plan import FEWER_PAIRS
from xmatch_db.queue.upload_requests import KEYWORDS, Request
from xmatch_db.results.browse.pages import portable
from xmatch_db.results.crossmatch.answer import Answer
from xmatch_db.results.crossmatch.joining import joined
from xmatch_db.results.crossmatch.matched import matched
from xmatch_db.store import jobs, uploads
from xmatch_db.store.jobs import Job
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import transaction

__all__ = ["KEYWORDS", "run", "tidy"]

_PREVIEW_ROWS, _PREVIEW_COLUMNS, _PREVIEW_CHARACTERS = 10, 3, 80  # the columns are of each input
_ROW_NUMBER = "meta.record"
# The summary has how the file was read, and its temporary catalogue is no concern of the visitor's.
_OF_THE_LOAD = re.compile(r"^Loaded .* as catalogue |[:;] position: ")
_MAX_STORED_BYTES = 900_000_000  # PostgreSQL holds a gigabyte in one value


def run(server: Server, job: Job, notes: Notes) -> None:
    """Match the job's file, and store the table and its report in the transaction that marks the job as done."""
    limits = UploadLimits.parse(job.options["limits"])
    keep_verbatim([job.left_name, *job.options["form"].values()])
    request = Request.parse(job.options["form"], limits, notes)
    with transaction(server) as tx:
        request.check_catalogs(tx, limits)
        content = uploads.content(tx.pg, job.job_id)
    upload = Upload(job.left_name, content, limits.max_match_rows, limits.max_bytes, request.wanted_table)
    inputs = [Input("the upload", upload), *map(Input, request.catalogs)]
    with scratch_folder() as folder:
        page = folder / "report.html" if request.with_report else None
        try:
            with matched(server, inputs, request.sides, request.method, report=page) as found:
                answer = joined(found, request.options)
        except LimitError as error:  # a visitor cannot raise the limit
            remedy = "Check the radius and the units of the errors, or send fewer rows."
            raise LimitError(reworded(str(error)).replace(reworded(FEWER_PAIRS), remedy)) from None
        report = page.read_bytes() if page else None
    answer.warn_of_taken_names(notes)
    notes.progress("Saving the result")
    answer.check_size(limits.max_match_rows, limits.max_bytes)
    result = packed(answer.columns, answer.batches(), answer.metadata)
    summary = json.dumps(_summary(answer, found.verdict, notes))
    with transaction(server) as tx:
        size_bytes = uploads.usage(tx.pg).size_bytes - len(content) + len(result) + len(report or b"")
        if size_bytes > limits.max_stored or len(result) > _MAX_STORED_BYTES:
            raise LimitError("The service has no room for this result. Send fewer rows, or try again later.")
        jobs.finish(tx.pg, job, warnings=[reworded(each).replace("\0", "") for each in notes.warnings])
        uploads.store_result(tx.pg, job.job_id, result, report, summary, limits.keep_hours)


def tidy(server: Server, job: Job) -> None:
    """Erase the file of a job that did not succeed."""
    with transaction(server) as tx:
        uploads.clear_up(tx.pg)


def _summary(answer: Answer, verdict: dict[str, Any] | None, notes: Notes) -> dict[str, Any]:
    """What the page shows of a result: its counts, the report's verdict, and the first rows."""
    shown = ("method", "inputs", "matched_rows", "pairs", "false_pairs", "judged_by", "fits")
    summary = {key: answer.summary[key] for key in shown} | {"rows": len(answer), "columns": len(answer.columns)}
    summary["verdict"] = verdict and {key: verdict[key] for key in ("level", "headline", "findings")}
    reword_summary(summary["verdict"])
    told = [reworded(each) for each in notes.notes if not _OF_THE_LOAD.search(each)]
    return summary | {"notes": told, "preview": _preview(answer)}


def _preview(answer: Answer) -> dict[str, Any]:
    """The main columns of the first rows that have a match or, if none has, of the first rows."""
    every = answer.columns
    places = [place for place in answer.first_columns(_PREVIEW_COLUMNS) if every[place].ucd != _ROW_NUMBER]
    columns = [every[place] for place in places]
    paired = next((part.rows >= 0 for part in answer.parts if list(part.columns) == [SEPARATION]), np.empty(0, bool))
    chosen = np.flatnonzero(paired)[:_PREVIEW_ROWS] if paired.any() else slice(_PREVIEW_ROWS)
    few = replace(answer, parts=[replace(part, rows=part.rows[chosen]) for part in answer.parts])
    rows = [row for batch in few.batches() for row in batch.select(places).to_pylist()]
    values = [list(map(_shortened, portable(row, columns).values())) for row in rows]
    return {"columns": list(map(asdict, columns)), "rows": values, "are_matches": bool(paired.any())}


def _shortened(value: Any) -> Any:
    is_long = isinstance(value, str) and len(value) > _PREVIEW_CHARACTERS
    return f"{value[:_PREVIEW_CHARACTERS]}…" if is_long else value
