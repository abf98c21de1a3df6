"""The kinds of job, and the module that does the work of each.

Such a module has `run(server, job, notes)`, which calls `store.jobs.finish` in the transaction that stores the results.
Its `KEYWORDS` are the options that its messages may name. It may have `tidy(server, job)`, to remove what an
attempt that did not finish has left.
"""

from importlib import import_module
from types import ModuleType

KINDS = {"match": "xmatch_db.queue.matches", "upload": "xmatch_db.queue.uploads"}


def module_for(kind: str) -> ModuleType:
    """Import the module that runs this kind of job."""
    return import_module(KINDS[kind])
