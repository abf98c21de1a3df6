"""Child processes that read the uploads of the CDS XMatch protocol.

A thread cannot be stopped, and a faulty file may take any time or memory to read, or crash the library that reads it.
"""

from collections.abc import Callable
from typing import TypeVar

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.queue.process import JobProcess

Result = TypeVar("Result")

_LOOK_SECONDS = 0.25


class Readers:
    """Keeps each child for the next request, since starting one takes longer than most matches."""

    def __init__(self) -> None:
        self._idle: list[JobProcess] = []

    def call(self, work: Callable[[Notes], Result], check_time: Callable[[], None]) -> Result:
        """Return what `work` gives in a child, which is killed if `check_time` raises."""
        try:
            process = self._idle.pop()
        except IndexError:
            process = JobProcess()
        try:
            process.ask(work)
            while not (message := process.heard(_LOOK_SECONDS)) or message[0] == "step":
                check_time()
            outcome, value = message
            if outcome == "crashed":
                raise RuntimeError(f"Reading an upload met an internal error.\n{value}")
            if outcome == "died":
                raise InputError("The upload could not be read, perhaps for lack of memory. Send it in parts.")
        except BaseException:
            process.kill()
            raise
        self._idle.append(process)
        if outcome == "refused":
            raise InputError(value)
        return value

    def close(self) -> None:
        """End the idle children. A busy one ends with the service's process."""
        while self._idle:
            self._idle.pop().kill()
