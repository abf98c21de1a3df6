"""What every route needs: the database, and the limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from xmatch_db.core.errors import LimitError
from xmatch_db.core.names import object_name
from xmatch_db.store.browse_pool import Snapshots
from xmatch_db.web.options import Limits

Result = TypeVar("Result")


@dataclass(frozen=True)
class Service:
    """The pool of read-only connections and the limits, which each route receives as its `Served` argument."""

    snapshots: Snapshots
    limits: Limits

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


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]
