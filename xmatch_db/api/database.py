"""`connect`, the `Database` class that has every verb as a method, and the verbs that need no `connect` first."""

import functools
import inspect
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from xmatch_db.api import admin, catalogs, jobs, masters, matching, results
from xmatch_db.api import crossmatch as one_step
from xmatch_db.api.fetching import fetch
from xmatch_db.api.lookup import looked_up, lookup, lookup_text
from xmatch_db.api.session import PathLike, Session
from xmatch_db.core.notes import Progress
from xmatch_db.core.options import checks_keywords

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class Database(Session):
    """A database of catalogues, runs and master lists, as `connect` returns it.

    Every command is a method here, and its options are keywords: `--left-err 0.1` is `left_err=0.1`.
    Notes and warnings go to the `xmatch_db` logger, and stay in each result's `summary`.
    """

    # The reference page lists the methods in this order, and its examples are run in it.
    crossmatch = one_step.crossmatch
    group = one_step.group

    simulate = staticmethod(catalogs.simulate)
    ingest = catalogs.ingest
    fetch = fetch
    attach = catalogs.attach
    refresh = catalogs.refresh
    index = catalogs.index
    catalog = catalogs.catalog
    lookup = lookup

    match = matching.match
    update = matching.update
    run = matching.run
    csc_xmatch = matching.csc_xmatch

    list = checks_keywords(results.list_all)
    show = results.show
    explain = results.explain
    table = results.table
    export = results.export
    report = results.report
    sql = results.sql
    psql = results.psql
    demo = checks_keywords(results.demo)

    merge = masters.merge
    review_list = masters.review_list
    review_show = masters.review_show
    review_decide = masters.review_decide
    release = masters.release
    history = masters.history
    withdraw = masters.withdraw

    worker = jobs.worker
    jobs_list = jobs.jobs_list
    jobs_cancel = jobs.jobs_cancel

    drop = admin.drop
    feed = admin.feed
    url = checks_keywords(admin.url)
    status = checks_keywords(admin.status)
    stop = checks_keywords(admin.stop)
    upgrade = checks_keywords(admin.upgrade)
    check = checks_keywords(admin.check)
    roles_create = admin.roles_create
    roles_list = checks_keywords(admin.roles_list)
    roles_grant = admin.roles_grant
    roles_revoke = admin.roles_revoke

    # For the command line and the service only.
    _crossmatched = one_step.crossmatched
    _grouped = one_step.grouped
    _looked_up = looked_up
    _lookup_text = lookup_text
    _sql_text = results.sql_text
    _snapshots = admin.snapshots


@checks_keywords
def connect(db: PathLike | None = None, *, on_progress: Progress | None = None) -> Database:
    """Choose the database to work in. Nothing starts or connects until a method is called.

    Args:
        db: A PostgreSQL URL, or the folder of an embedded server. The default is the environment variable
            `XMATCH_DB`, or else a folder in the user's data directory.
        on_progress: A function to call during long steps, with the step's label, the amount done, and the total or
            None.

    Returns:
        The `Database`, which can also be used in a `with` statement.

    Example:
        db = xmatch_db.connect()
    """
    return Database(db, on_progress=on_progress)


def _in_default_database(verb: Callable[Concatenate[Session, _Parameters], _Result]) -> Callable[_Parameters, _Result]:
    """Make a function of a method of `Database`. It works in the database that `connect()` chooses."""

    @functools.wraps(verb)
    def function(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        return verb(connect(), *arguments, **keywords)

    signature = inspect.signature(verb)
    function.__signature__ = signature.replace(parameters=[*signature.parameters.values()][1:])  # type: ignore[attr-defined]
    return function


crossmatch = _in_default_database(one_step.crossmatch)
group = _in_default_database(one_step.group)
