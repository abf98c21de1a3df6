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
from xmatch_db.web import cone_search

_STATUSES: dict[type, int] = {NotFoundError: 404, ChangedError: 409, DatabaseError: 503, TimeLimitError: 504}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _problem(request: Request, message: str, status: int) -> Response:
    """Answer with an error: as a VOTable for a cone search, and as JSON otherwise."""
    if request.scope["path"].removeprefix(request.scope.get("root_path", "")).startswith(cone_search.PREFIX):
        return cone_search.error_response(message, status)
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
    hosts: Collection[str] | None  # None for any

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse the request or pass it on, counting the bytes of its body as the application reads them."""
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self.max_body:
                raise HTTPException(413, f"The body is above this service's limit of {self.max_body:,} bytes")
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(Request(scope)) or self.app)(scope, counted, with_headers)

    def _refusal(self, request: Request) -> Response | None:
        host = request.headers.get("host", "").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        # Without this check, any web site could read a service on loopback by pointing a name of its own at it.
        if self.hosts is not None and name not in self.hosts:
            return _problem(request, f"This service does not answer to {name!r}. Start it with --allow-host.", 421)
        if "\0" in request.scope["path"] or any("\0" in value for _, value in request.query_params.multi_items()):
            return _problem(request, "The request holds a NUL character, which no name or id can.", 400)
        return None
