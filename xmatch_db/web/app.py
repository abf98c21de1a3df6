"""The FastAPI application, assembled from the routes, the guards and the static page."""

from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from xmatch_db.api.database import Database
from xmatch_db.core.errors import XmatchError
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.core.version import __version__
from xmatch_db.store import feed
from xmatch_db.store.uploads import require_rights
from xmatch_db.web import cds_xmatch, cone_search, guards, jobs, models, routes
from xmatch_db.web.admission import HeavyWork, RateLimit
from xmatch_db.web.background import Background
from xmatch_db.web.options import Limits
from xmatch_db.web.service import Served, Service

_STATIC = Path(__file__).parent / "static"
_HEALTH_WAIT_SECONDS = 1.5


def application(db: Database, limits: Limits, uploads: UploadLimits, hosts: Collection[str] | None) -> FastAPI:
    """Build the service on `db`. It answers only to the host names in `hosts`, or to any if that is None."""
    snapshots = db._snapshots(limits.connections, limits.timeout)
    if uploads.allow_matches:
        with db._job(), db._server.connect() as connection:  # not through the pool, which opens after any fork
            require_rights(connection)
    background = Background(db._server, snapshots, uploads.match_workers)
    searches, transfers = HeavyWork(uploads.match_timeout), HeavyWork(uploads.match_timeout)
    service = Service(snapshots, limits, uploads, RateLimit(uploads.match_rate), searches, transfers, background)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        if uploads.allow_matches:
            background.start()
        yield
        await run_in_threadpool(background.stop)
        service.readers.close()
        service.snapshots.close()

    app = FastAPI(
        title="xmatch-db",
        version=__version__,
        description="Catalogues, matches and master lists. Every 64-bit integer is a string.",
        openapi_url="/api/v1/openapi.json",
        docs_url=None,  # these two load scripts from the network
        redoc_url=None,
        lifespan=lifespan,
    )
    app.state.service = service
    app.add_middleware(guards.Guard, max_body=limits.max_body, max_upload=uploads.max_upload, hosts=hosts)
    for kind in (XmatchError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, guards.on_error)
    app.include_router(cone_search.router)
    app.include_router(routes.router)
    # A read-only service has these routes only to explain that it refuses them.
    for router in (cds_xmatch.router, jobs.router):
        app.include_router(router, include_in_schema=uploads.allow_matches)
    app.get("/health", responses={503: {"model": models.Problem}})(health)
    app.get("/", include_in_schema=False)(page)
    app.mount("/static", StaticFiles(directory=_STATIC))
    return app


def health(service: Served) -> dict[str, str]:
    """Answers 200 if the database can be read, and 503 if not."""
    service.snapshots.read(lambda tx: feed.end(tx.pg), wait_seconds=_HEALTH_WAIT_SECONDS)
    return {"status": "ok"}


def page() -> FileResponse:
    """Send the HTML page that browses the database through the JSON API."""
    return FileResponse(_STATIC / "index.html")
