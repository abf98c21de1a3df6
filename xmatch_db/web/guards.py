"""What is checked of every request, and how a refusal or a failure is answered."""

from collections.abc import Collection
from dataclasses import dataclass

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from xmatch_db.core.errors import DatabaseError, NotFoundError
from xmatch_db.results.browse.pages import ChangedError
from xmatch_db.store.browse_pool import TimeLimitError
from xmatch_db.web import cds_xmatch, cone_search, jobs, votables

_STATUSES: dict[type, int] = {NotFoundError: 404, ChangedError: 409, DatabaseError: 503, TimeLimitError: 504}
_UPLOAD_PATHS = (cds_xmatch.PATH, jobs.PATH)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _path(request: Request) -> str:
    return request.scope["path"].removeprefix(request.scope.get("root_path", ""))


def _problem(request: Request, message: str, status: int) -> Response:
    """Answer with an error: as a VOTable for the VO's protocols, and as JSON otherwise."""
    if _path(request).startswith(cone_search.PREFIX):
        # Clients of version 1.03 look for a bad request's error only in a document with status 200.
        return votables.error_response(message, 200 if status == 400 else status)
    if _path(request).startswith(cds_xmatch.PATH):
        return votables.error_response(message, status)
    return JSONResponse({"error": message.encode(errors="replace").decode()}, status)


async def on_error(request: Request, error: Exception) -> Response:
    """Turn an exception from a route into an error response with the fitting HTTP status."""
    if isinstance(error, HTTPException):
        response = _problem(request, f"{error.detail.rstrip('.')}.", error.status_code)
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, RequestValidationError):
        faults = (f"{'.'.join(map(str, each['loc'][1:])) or 'body'}: {each['msg']}." for each in error.errors()[:5])
        return _problem(request, " ".join(faults), 400)
    return _problem(request, str(error), _STATUSES.get(type(error), 400))


@dataclass(frozen=True)
class Guard:
    """Middleware that refuses unknown hosts, NUL characters and large bodies, and adds the security headers."""

    app: ASGIApp
    max_body: int
    max_upload: int  # in place of `max_body`, for a request that starts a match
    hosts: Collection[str] | None  # None for any

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse the request or pass it on, counting the bytes of its body as the application reads them."""
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, received = Request(scope), 0
        max_bytes = self.max_upload if _path(request) in _UPLOAD_PATHS else self.max_body
        too_large = f"The body is above this service's limit of {max_bytes:,} bytes"

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > max_bytes:
                raise HTTPException(413, too_large)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await (self._refusal(request) or self.app)(scope, counted, with_headers)

    def _refusal(self, request: Request) -> Response | None:
        name = _host_name(request.headers.get("host", ""))
        # Without this check, any web site could read a service on loopback by pointing a name of its own at it.
        if self.hosts is not None and name not in self.hosts:
            return _problem(request, f"This service does not answer to {name!r}. Start it with --allow-host.", 421)
        # A page of any site may post a form anywhere, though it cannot read the answer.
        origin = request.headers.get("origin")
        if origin and self.hosts is not None and _path(request) in _UPLOAD_PATHS:
            site = _host_name(origin.partition("://")[2])
            if site not in self.hosts:
                message = f"This service takes no matches from pages of {site!r}. Start it with --allow-host."
                return _problem(request, message, 421)
        if "\0" in request.scope["path"] or any("\0" in value for _, value in request.query_params.multi_items()):
            return _problem(request, "The request holds a NUL character, which no name or id can.", 400)
        return None


def _host_name(host: str) -> str:
    """A host's name or address, without its port."""
    return (host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]).lower()
