"""Who may start a match and how often, and how many requests may do heavy work at once."""

import ipaddress
import math
import time
from collections import deque
from collections.abc import Callable
from typing import TypeVar

import anyio
from starlette.exceptions import HTTPException

Result = TypeVar("Result")

_WINDOW_SECONDS = 60.0
_HEAVY_AT_ONCE = 2  # each takes a core, a session of the pool and some hundreds of megabytes
_MOST_WAITING = 32  # each may have a file on disk


class RateLimit:
    """Lets each client start so many matches in any minute. Use it from the event loop only."""

    def __init__(self, per_minute: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_minute, self._clock = per_minute, clock
        self._times: dict[str, deque[float]] = {}  # in the order of each client's last match

    def admit(self, client: str) -> None:
        """Count a match for `client`, or raise HTTP 429."""
        now = self._clock()
        while self._times and self._times[oldest := next(iter(self._times))][-1] <= now - _WINDOW_SECONDS:
            del self._times[oldest]
        times = self._times.get(client) or deque(maxlen=self._per_minute)
        if len(times) == self._per_minute and (wait := math.ceil(times[0] + _WINDOW_SECONDS - now)) > 0:
            message = f"This service's limit is {self._per_minute:,} matches a minute. Try again in {wait} s"
            raise HTTPException(429, message, {"Retry-After": str(wait)})
        times.append(now)
        self._times.pop(client, None)
        self._times[client] = times


def client_name(host: str | None) -> str:
    """What a client is counted under: its address or, since an IPv6 user has a whole network, that network."""
    try:
        address = ipaddress.ip_address(host or "")
    except ValueError:
        return host or "unknown"
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(address.ipv4_mapped or ipaddress.ip_network((int(address), 64), strict=False))


class HeavyWork:
    """Runs a few pieces of work at a time in threads. The others wait without a thread, so light requests go on."""

    def __init__(self, wait_seconds: float) -> None:
        self._wait_seconds, self._turns = wait_seconds, anyio.Semaphore(_HEAVY_AT_ONCE)

    async def run(self, work: Callable[[], Result]) -> Result:
        """Return what `work` gives, or raise HTTP 503 if too many wait or its turn does not come in time."""
        try:
            if self._turns.statistics().tasks_waiting >= _MOST_WAITING:
                raise TimeoutError
            with anyio.fail_after(self._wait_seconds):
                await self._turns.acquire()
        except TimeoutError:
            raise HTTPException(503, "The service is busy with other matches. Try again shortly") from None
        try:
            return await anyio.to_thread.run_sync(work)
        finally:
            self._turns.release()
