"""Running the service on a port."""

import ipaddress
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context

import uvicorn

from xmatch_db.api.database import Database
from xmatch_db.core.errors import XmatchError
from xmatch_db.core.notes import logger
from xmatch_db.core.options import split_values
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.web.app import application
from xmatch_db.web.options import Address, Limits


def run(db: Database, address: Address, limits: Limits, uploads: UploadLimits, on_ready: Callable[[str], None]) -> None:
    """Open the port, call `on_ready` with the URL, and serve until interrupted."""
    with _listener(address) as listener:
        host, port = listener.getsockname()[:2]
        is_loopback = ipaddress.ip_address(host).is_loopback
        allowed = split_values("allow_host", address.allow_host) if address.allow_host else ()
        hosts = {str(each).lower() for each in ("localhost", "127.0.0.1", "::1", host, address.host, *allowed)}
        app = application(db, limits, uploads, hosts if is_loopback or allowed else None)
        if not is_loopback:
            matches = " and start matches" * uploads.allow_matches
            logger.warning(
                f"Anyone who can reach port {port} can read all of this database{matches}: there is no login."
            )
        logging.getLogger("psycopg.pool").setLevel(logging.ERROR)  # else an outage logs many lines a second
        config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=round(limits.timeout) + 1)
        on_ready(f"http://{f'[{host}]' if ':' in host else host}:{port}/")
        with suppress(KeyboardInterrupt):  # the ordinary way to stop
            # In the caller's context, messages to visitors would be worded for whoever ran `serve`.
            Context().run(uvicorn.Server(config).run, [listener])


def _listener(address: Address) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server((address.host, address.port), family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise XmatchError(
            f"Cannot listen on {address.host}, port {address.port}: {reason}. Choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # else a kept connection stalls 40 ms an answer
    return listener
