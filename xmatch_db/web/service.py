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
    snapshots: Snapshots
    limits: Limits

    def read(self, job: Callable[..., Result], name: str, *arguments: Any) -> Result:
        """Run a job on one catalogue, run or master list."""
        stored = object_name(name)
        return self.snapshots.read(lambda tx: job(tx, stored, *arguments), stored)

    def radius(self, arcsec: float) -> float:
        limit = self.limits.max_radius
        if arcsec > limit * (1 + 1e-12):  # the limit itself may have been sent in degrees
            raise LimitError(f"The radius is above this service's limit of {limit:g} arcsec ({limit / 3600:g} deg).")
        return arcsec


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]
