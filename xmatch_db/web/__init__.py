"""The read-only service: IVOA Simple Cone Search, a JSON API and a page."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from xmatch_db.core.errors import XmatchError
from xmatch_db.web.options import Address, Limits

if TYPE_CHECKING:
    from xmatch_db.api.database import Database


def create_app(db: "Database", **limits: Any) -> Any:
    """The service as an ASGI application, for a server of your own. The limits are those of `xmatch-db serve`."""
    _require_extra()
    from xmatch_db.web.app import application

    return application(db, Limits.parse(limits), hosts=None)


def serve(db: "Database", *, on_ready: Callable[[str], None] = print, **options: Any) -> None:
    """Serve until interrupted. The options are those of `xmatch-db serve`, and `on_ready` is given the URL."""
    address = Address.taken_from(options)
    limits = Limits.parse(options, also=Address)
    _require_extra()
    from xmatch_db.web.listening import run

    run(db, address, limits, on_ready)


def _require_extra() -> None:
    if missing := [name for name in ("fastapi", "uvicorn", "psycopg_pool") if find_spec(name) is None]:
        raise XmatchError(f"The service needs {', '.join(missing)}. Run `pip install 'xmatch-db[serve]'`.")
