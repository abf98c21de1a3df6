"""Making the next items in a thread while the last is being used."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

_Item = TypeVar("_Item")


def ahead(items: Iterable[_Item], count: int = 2) -> Generator[_Item, None, None]:
    """The same items, of which a thread makes up to `count` before they are asked for. Close it to end the thread.

    Making an item must not wait for the server, since Ctrl-C could not cancel that.
    """
    remaining, context, thread = iter(items), copy_context(), ThreadPoolExecutor(1)

    def following() -> list[_Item]:
        return context.run(list, islice(remaining, 1))

    try:
        waiting = deque(thread.submit(following) for _ in range(count))
        while made := waiting.popleft().result():
            waiting.append(thread.submit(following))
            yield made.pop()
    finally:
        thread.shutdown(cancel_futures=True)
