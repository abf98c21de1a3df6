"""The child process in which a worker has its jobs done.

Killing it stops a job at once, whatever the job is doing. A job that runs out of memory takes only the child with it.
"""

import os
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection as Pipe
from typing import Any, Literal

from xmatch_db.core.errors import XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.core.wording import VERBS, called_with
from xmatch_db.formats.scratch import remove_abandoned_folders
from xmatch_db.queue.kinds import module_for
from xmatch_db.store.jobs import Job
from xmatch_db.store.server import Server, domain_errors

Message = tuple[Literal["step", "done", "refused", "crashed", "died"], Any]
"""What the child says: a `jobs.Step`; the result; an error for the user; a traceback. Or else that it died."""


class JobProcess:
    """The worker's end of the child, which starts with the first job and is kept for the next unless it is killed."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._pipe: Pipe

    def start(self, conninfo: str, job: Job) -> None:
        """Have the child do a job, with sessions that log in by `conninfo`."""
        self.ask(partial(_run, conninfo, job))

    def ask(self, work: Callable[[Notes], Any]) -> None:
        """Have the child call a function. It and its result must be fit to pickle."""
        if self._child is None or self._child.poll() is not None:
            self.kill()
            ours, theirs = socket.socketpair()
            with theirs:
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()})"],
                    stdin=subprocess.PIPE,
                    pass_fds=[theirs.fileno()],
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                    start_new_session=True,  # Ctrl-C is the worker's
                )
            self._pipe = Pipe(ours.detach())
        # The child imports no verbs, and needs their keywords to word its errors.
        verbs = {
            verb: {name: each.replace(annotation=each.empty) for name, each in parameters.items()}
            for verb, parameters in VERBS.items()
        }
        with suppress(OSError):  # `heard` will find that it died
            self._pipe.send((work, verbs))

    def heard(self, seconds: float) -> Message | None:
        """The child's next message, or None if none comes in time."""
        try:
            return self._pipe.recv() if self._pipe.poll(seconds) else None
        except (EOFError, OSError):
            return "died", None

    def kill(self) -> None:
        """End the child, if there is one. PostgreSQL then undoes its unfinished work."""
        if child := self._child:
            self._child = None
            with child:
                child.kill()
            self._pipe.close()
            remove_abandoned_folders()  # which may hold a visitor's file


class _Notes(Notes):
    def tell(self, message: str) -> None:
        """Show why the job is held up as its progress."""
        self.progress(message.rstrip("."))


def serve(descriptor: int) -> None:
    """Be the child: do each job that comes through the pipe, and never outlive the worker."""

    def follow_worker() -> None:
        os.read(0, 1)  # the worker writes nothing there, so this returns when it has gone
        os._exit(1)

    def say(*message: Any) -> None:
        with lock:
            pipe.send(message)

    threading.Thread(target=follow_worker, daemon=True).start()
    os.set_inheritable(descriptor, False)
    pipe, lock = Pipe(descriptor), threading.Lock()
    with suppress(EOFError, OSError):
        while True:
            work, verbs = pipe.recv()
            VERBS.update(verbs)
            say(*_outcome(work, _Notes(lambda *step: say("step", step), silent=True)))
            del work  # and a job's copies, while the child idles


def _run(conninfo: str, job: Job, notes: Notes) -> None:
    kind = module_for(job.kind)
    with called_with(kind.KEYWORDS, in_python=True), domain_errors():
        kind.run(Server(conninfo).acting_for(job.submitter), job, notes)


def _outcome(work: Callable[[Notes], Any], notes: Notes) -> Message:
    try:
        return "done", work(notes)
    except XmatchError as error:
        return "refused", str(error)
    except Exception:
        return "crashed", traceback.format_exc()
