"""The service: IVOA Simple Cone Search, a JSON API, a page and, if they are allowed, matches of uploaded tables."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from xmatch_db.core.errors import XmatchError
from xmatch_db.core.options import Values, checks_keywords
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.web.options import Address, Limits

if TYPE_CHECKING:
    from xmatch_db.api.database import Database


@checks_keywords
def create_app(
    db: "Database",
    *,
    max_radius: float = 3600.0,
    max_rows: int = 20_000,
    max_body: int = 1_000_000,
    timeout: float = 10.0,
    connections: int = 8,
    allow_matches: bool = False,
    max_upload: int = 50_000_000,
    max_match_rows: int = 500_000,
    match_rate: int = 60,
    match_timeout: float = 300.0,
    match_workers: int = 1,
    max_waiting: int = 5,
    max_stored: int = 5_000_000_000,
    keep_hours: float = 24.0,
) -> Any:
    """Make the service as an ASGI application, to run in a web server of your own.

    Args:
        db: The database to serve.
        max_radius: The radius of the widest cone that a request may ask for, in arcsec.
        max_rows: The most rows in one answer.
        max_body: The largest request body, in bytes.
        timeout: The longest that a statement may run, or a request may wait for a connection, in seconds.
        connections: The number of connections to keep open to the database.
        allow_matches: Let visitors upload a table and match it. Without this, the service is read-only.
        max_upload: The largest request that starts a match, in bytes.
        max_match_rows: The most rows in an upload, and in its result.
        match_rate: The most matches that one address may start in a minute.
        match_timeout: The longest that a match may run, in seconds.
        match_workers: The number of uploads that are matched at once.
        max_waiting: The most unfinished jobs that one address may have.
        max_stored: The most that all uploads and results may take in the database, in bytes.
        keep_hours: How long an upload's result is kept, in hours.

    Returns:
        A FastAPI application.

    Example:
        app = xmatch_db.create_app(db, max_rows=1000)
    """
    limits, uploads = Limits.from_arguments(locals()), UploadLimits.from_arguments(locals())
    _require_extra(uploads)
    from xmatch_db.web.app import application

    return application(db, limits, uploads, hosts=None)


@checks_keywords
def serve(
    db: "Database",
    *,
    on_ready: Callable[[str], None] = print,
    host: str = "127.0.0.1",
    port: int = 8000,
    allow_host: Values | None = None,
    max_radius: float = 3600.0,
    max_rows: int = 20_000,
    max_body: int = 1_000_000,
    timeout: float = 10.0,
    connections: int = 8,
    allow_matches: bool = False,
    max_upload: int = 50_000_000,
    max_match_rows: int = 500_000,
    match_rate: int = 60,
    match_timeout: float = 300.0,
    match_workers: int = 1,
    max_waiting: int = 5,
    max_stored: int = 5_000_000_000,
    keep_hours: float = 24.0,
) -> None:
    """Serve a page, IVOA Simple Cone Search and a JSON API, until interrupted.

    Args:
        db: The database to serve.
        on_ready: A function to call with the service's URL, once the port is open.
        host: The address to listen on. `0.0.0.0` opens the service to the network, and there is no login.
        port: The port, or 0 for any free one.
        allow_host: Host names to answer to, such as a proxy's. On loopback the default is localhost alone.
        max_radius, max_rows, max_body, timeout, connections: The service's limits, as in `create_app`.
        allow_matches: Let visitors upload a table and match it. Without this, the service is read-only.
        max_upload, max_match_rows, match_rate, match_timeout, match_workers, max_waiting, max_stored, keep_hours:
            The limits on those matches, as in `create_app`.

    Example:
        xmatch_db.serve(db, port=8080)
    """
    address, limits = Address.from_arguments(locals()), Limits.from_arguments(locals())
    uploads = UploadLimits.from_arguments(locals())
    _require_extra(uploads)
    from xmatch_db.web.listening import run

    run(db, address, limits, uploads, on_ready)


def _require_extra(uploads: UploadLimits) -> None:
    needed = ["fastapi", "uvicorn", "psycopg_pool", *["python_multipart", "matplotlib"] * uploads.allow_matches]
    if missing := [name for name in needed if find_spec(name) is None]:
        raise XmatchError(f"The service needs {', '.join(missing)}. Run `pip install 'xmatch-db[serve]'`.")
