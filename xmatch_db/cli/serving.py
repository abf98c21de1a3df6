"""The command that runs the read-only service."""

from typing import Any

from xmatch_db import web
from xmatch_db.cli.shell import Shell, command
from xmatch_db.web.options import Address, Limits


@command(Address, Limits)
def serve(shell: Shell, **options: Any) -> None:
    """Serve a page, IVOA Simple Cone Search and a JSON API, all read-only."""
    web.serve(shell.db, on_ready=lambda url: shell.report({"url": url}, f"Serving on {url}"), **options)
