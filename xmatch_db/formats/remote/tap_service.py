"""Running one ADQL query on a TAP service, and telling whether its answer arrived whole."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any
from urllib.parse import urljoin, urlsplit

import pyarrow as pa
import requests
from pyvo.dal import AsyncTAPJob, DALAccessError, TAPQuery
from requests.utils import requote_uri
from urllib3.exceptions import HTTPError, ReadTimeoutError

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.files import CHUNK_BYTES, File, plain
from xmatch_db.formats.readers.votable import table_in
from xmatch_db.formats.readers.votable_xml import Document
from xmatch_db.formats.remote.base import BUSY_STATUSES, USER_AGENT, IncompleteError, Remote, table_of
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.formats.source import Source

_TIMED_OUT = re.compile(r"(?i)time[d ]*-?out|time limit|too long|execution (time|duration)")
_JOB_TIMEOUTS = 4  # a job may queue and run for this many times --timeout
_FIRST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 0.2, 30.0
_DELETE_SECONDS = 20
_BYTES_PER_ROW = 100_000  # a server that sends more has ignored MAXREC
_LEAST_BYTE_LIMIT = 32 << 20


class RefusedError(IncompleteError):
    """The service answered a query with an error."""


class TimedOutError(IncompleteError):
    """A query took longer than the service, or we, would wait."""


@dataclass(frozen=True)
class Result:
    """What a query gave."""

    source: Source  # for its columns; it cannot be read again
    rows: pa.Table
    overflowed: bool


class _Session(requests.Session):
    """Gives each request of pyvo's a time-out, our credentials, and the patience that a busy server asks for."""

    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self._remote, self.headers["User-Agent"] = remote, USER_AGENT

    def request(self, method: Any, url: Any, *arguments: Any, **options: Any) -> requests.Response:
        address, is_last = self._remote.address, method == "DELETE"
        options["timeout"] = _DELETE_SECONDS if is_last else self._remote.options.timeout
        if address.credentials and urlsplit(url)[:2] == urlsplit(address.url)[:2]:  # a result may lie on another host
            options["auth"] = tuple(each.encode() for each in address.credentials)
        options["files"] = {name: file.getvalue() for name, file in (options.get("files") or {}).items()}
        for times in count(1):
            if not is_last:  # a job is deleted even after the fetch was stopped
                self._remote.wait_for_turn()
            response = super().request(method, url, *arguments, **options)
            if response.status_code not in BUSY_STATUSES:
                break
            response.close()
            self._remote.heed_busy(response.status_code, response.headers.get("Retry-After"), times)
            if is_last:
                self._remote.wait_for_turn()
            elif response.history:  # the query was taken, and only the place of its answer is busy
                return self.get(response.url, stream=True)
        return response


class TapService:
    """One TAP service. Several threads may run queries at once."""

    def __init__(self, remote: Remote) -> None:
        self._remote, self._quoted, self._session = remote, remote.address.quoted, _Session(remote)
        self._jobs: set[str] = set()
        self._session.hooks["response"].append(self._note_job)
        self.mode = remote.options.tap_mode or "sync"
        self._may_switch = remote.options.tap_mode is None

    def _note_job(self, response: requests.Response, **_: Any) -> None:
        """Remember a job as soon as the server names it, since the very next request may fail."""
        if response.request.method == "POST" and response.url.endswith("/async") and response.status_code in (302, 303):
            self._jobs.add(requote_uri(urljoin(response.url, response.headers.get("Location", ""))))

    def close(self) -> None:
        """Delete the jobs that are left: those that other threads wait for, or that were never heard of again."""
        for url in list(self._jobs):
            self._delete(url)
        self._session.close()

    def run(self, adql: str, most_rows: int, uploads: dict[str, Any] | None = None) -> Result:
        """Run a query. Raises `IncompleteError` unless a well-formed table came, with no error after it."""
        mode, url = self.mode, self._remote.address.url
        query = TAPQuery(
            url, adql, mode=mode, maxrec=most_rows, uploads=uploads, session=self._session, responseformat="votable"
        )
        try:
            with self._network_faults(), query.submit() as response:
                if mode == "sync":
                    return self._read(response, most_rows)
                if response.status_code in (404, 405, 501) and self._remote.options.tap_mode is None:
                    self.mode = "sync"
                    raise IncompleteError("the server takes no async queries")
                return self._finished(response, most_rows)
        except TimedOutError:
            if self._may_switch:
                self._may_switch, self.mode = False, "async"
            raise

    @contextmanager
    def _network_faults(self) -> Iterator[None]:
        try:
            yield
        except (requests.RequestException, HTTPError, DALAccessError) as error:
            cause = getattr(error, "cause", None) or error
            if isinstance(cause, requests.ReadTimeout) or any(isinstance(e, ReadTimeoutError) for e in cause.args):
                raise TimedOutError(f"the server was silent for {self._remote.options.timeout:g} s") from None
            raise IncompleteError(f"the connection failed or broke off: {self._quoted(cause)}") from None

    def _finished(self, created: requests.Response, most_rows: int) -> Result:
        """Run the job that was just created, read its result, and delete it whatever happens."""
        if not (urls := [each.url for each in (*created.history, created) if each.url in self._jobs]):
            self._read(created, most_rows)  # which raises the server's own words, if it has any
            raise IncompleteError("the server did not say where its job is")
        try:
            job = self._ended(urls[0])
            try:
                job.raise_if_error()
            except DALAccessError as error:
                raise self._refusal(str(error)) from None
            if not job.result_uri:
                raise IncompleteError("the server's job ended without a result")
            with self._session.get(job.result_uri, stream=True) as response:
                return self._read(response, most_rows)
        finally:
            self._delete(urls[0])

    def _ended(self, url: str) -> AsyncTAPJob:
        seconds, patience_seconds = _FIRST_POLL_SECONDS, _JOB_TIMEOUTS * self._remote.options.timeout
        deadline = time.monotonic() + patience_seconds
        try:
            job = AsyncTAPJob(url, session=self._session).run()
            while (phase := job.phase) not in ("COMPLETED", "ERROR", "ABORTED"):
                if time.monotonic() > deadline:
                    raise TimedOutError(f"the server's job did not end in {patience_seconds:g} s")
                self._remote.wait_for_turn(seconds)
                seconds = min(1.5 * seconds, _LONGEST_POLL_SECONDS)
        except (ValueError, AttributeError) as error:
            raise IncompleteError(f"the state of the server's job cannot be read: {self._quoted(error)}") from None
        if phase == "ABORTED":
            raise TimedOutError("the server aborted its job")
        return job

    def _delete(self, url: str) -> None:
        with suppress(KeyError, InputError, requests.RequestException):  # in the end the server deletes it itself
            self._jobs.remove(url)
            self._session.delete(url, allow_redirects=False)

    def _refusal(self, words: str) -> IncompleteError:
        kind = TimedOutError if _TIMED_OUT.search(words) else RefusedError
        return kind(f"the server answered {self._quoted(words)}")

    def _read(self, response: requests.Response, most_rows: int) -> Result:
        status, label = response.status_code, self._remote.address.label
        with scratch_folder() as scratch:
            file = File(scratch / "answer", label, scratch, Notes(silent=True))
            with file.path.open("wb") as target:
                for part in response.iter_content(CHUNK_BYTES):
                    target.write(part)
                    if target.tell() > max(_BYTES_PER_ROW * most_rows, _LEAST_BYTE_LIMIT):
                        raise self._remote.failure("the server ignores MAXREC", "Download the table another way.")
            try:
                document = Document(plain(file))
            except InputError:
                document = None
            # The status is the last one, which may follow the table.
            statuses = (
                [each for each in document.statuses if each["name"].upper() == "QUERY_STATUS"] if document else []
            )
            last = statuses[-1] if statuses else {}
            if status == 401:
                raise self._remote.failure("the server wants a login (HTTP 401)", "Check the user and the password.")
            if last.get("value", "").upper() == "ERROR":
                error = self._refusal(last["text"] or "ERROR")
                broke_off = isinstance(error, RefusedError) and document and any(t.has_rows for t in document.tables)
                raise IncompleteError(str(error)) if broke_off else error
            if status >= 400:
                kind = TimedOutError if status in (408, 504) else RefusedError if status < 500 else IncompleteError
                words = re.sub(r"<[^>]*>", " ", file.start().decode(errors="replace"))
                raise kind(f"the server answered HTTP {status}, {self._quoted(words)}")
            if not document or not any(table.fields for table in document.tables):
                raise IncompleteError("the answer is not a whole VOTable")
            try:
                source = table_in(file, document)
                rows = table_of(source)
            except InputError as error:
                raise IncompleteError(f"the answer cannot be read: {self._quoted(error)}") from None
        return Result(replace(source, row_count=len(rows)), rows, last.get("value", "").upper() == "OVERFLOW")
