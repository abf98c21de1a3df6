"""The command that runs the service."""

from typing import Any

from xmatch_db import web
from xmatch_db.cli.shell import Shell, command
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.web.options import Address, Limits


@command(Address, Limits, UploadLimits)
def serve(shell: Shell, **options: Any) -> None:
    """Serve a page, IVOA Simple Cone Search and a JSON API: read-only, unless --allow-matches."""
    web.serve(shell.db, on_ready=lambda url: shell.report({"url": url}, f"Serving on {url}"), **options)
