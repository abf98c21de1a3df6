"""What every route needs: the database, and the limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO, Annotated, Any, TypeVar

from fastapi import Depends, Request
from starlette.exceptions import HTTPException

from xmatch_db.core.errors import LimitError
from xmatch_db.core.names import object_name
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.store.browse_pool import Snapshots
from xmatch_db.web.admission import HeavyWork, RateLimit, client_name
from xmatch_db.web.background import Background
from xmatch_db.web.options import Limits
from xmatch_db.web.readers import Readers

Result = TypeVar("Result")

_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class Service:
    """The pool of connections and the limits, which each route receives as its `Served` argument."""

    snapshots: Snapshots
    limits: Limits
    uploads: UploadLimits
    rate: RateLimit
    searches: HeavyWork  # by the CDS protocol, which may take minutes
    transfers: HeavyWork  # of jobs' files and results
    background: Background
    readers: Readers = field(default_factory=Readers)

    def require_matches(self) -> None:
        """Refuse the request unless the service takes matches. The status is not 403, which astroquery calls a ban."""
        if not self.uploads.allow_matches:
            raise HTTPException(405, "This service is read-only. Whoever runs it can start it with --allow-matches")

    def admit(self, request: Request) -> str:
        """Let a request start a match, before its body is read, and return the name that its client is counted by."""
        self.require_matches()
        client = client_name(request.client and request.client.host)
        self.rate.admit(client)
        return client

    def read(self, job: Callable[..., Result], name: str, *arguments: Any) -> Result:
        """Call `job(transaction, name, *arguments)` to read the catalogue, run or master list `name`."""
        stored = object_name(name)
        return self.snapshots.read(lambda tx: job(tx, stored, *arguments), stored)

    def radius(self, arcsec: float) -> float:
        """Return a requested radius unchanged, or raise `LimitError` if it is above the service's limit."""
        limit = self.limits.max_radius
        if arcsec > limit * (1 + 1e-12):  # the limit itself may have been sent in degrees
            raise LimitError(f"The radius is above this service's limit of {limit:g} arcsec ({limit / 3600:g} deg).")
        return arcsec


def chunks(file: IO[bytes]) -> Iterator[bytes]:
    """The whole of an open file, for a response. This closes the file."""
    with file:
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]
