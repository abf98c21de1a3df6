"""The read-only service: IVOA Simple Cone Search, a JSON API and a page."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from xmatch_db.core.errors import XmatchError
from xmatch_db.core.options import Values, checks_keywords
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
) -> Any:
    """Make the read-only service as an ASGI application, to run in a web server of your own.

    Args:
        db: The database to serve.
        max_radius: The radius of the widest cone that a request may ask for, in arcsec.
        max_rows: The most rows in one answer.
        max_body: The largest request body, in bytes.
        timeout: The longest that a statement may run, or a request may wait for a connection, in seconds.
        connections: The number of connections to keep open to the database.

    Returns:
        A FastAPI application.

    Example:
        app = xmatch_db.create_app(db, max_rows=1000)
    """
    _require_extra()
    from xmatch_db.web.app import application

    return application(db, Limits.from_arguments(locals()), hosts=None)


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
) -> None:
    """Serve a page, IVOA Simple Cone Search and a JSON API, all read-only, until interrupted.

    Args:
        db: The database to serve.
        on_ready: A function to call with the service's URL, once the port is open.
        host: The address to listen on. `0.0.0.0` opens the service to the network, and there is no login.
        port: The port, or 0 for any free one.
        allow_host: Host names to answer to, such as a proxy's. On loopback the default is localhost alone.
        max_radius, max_rows, max_body, timeout, connections: The service's limits, as in `create_app`.

    Example:
        xmatch_db.serve(db, port=8080)
    """
    address, limits = Address.from_arguments(locals()), Limits.from_arguments(locals())
    _require_extra()
    from xmatch_db.web.listening import run

    run(db, address, limits, on_ready)


def _require_extra() -> None:
    if missing := [name for name in ("fastapi", "uvicorn", "psycopg_pool") if find_spec(name) is None]:
        raise XmatchError(f"The service needs {', '.join(missing)}. Run `pip install 'xmatch-db[serve]'`.")
