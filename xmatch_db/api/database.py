"""`connect`, and the `Database` class that has every verb as a method."""

from xmatch_db.api import admin, catalogs, masters, matching, results
from xmatch_db.api.lookup import looked_up, lookup, lookup_text
from xmatch_db.api.session import PathLike, Session
from xmatch_db.core.notes import Progress
from xmatch_db.core.options import checks_keywords


class Database(Session):
    """A database of catalogues, runs and master lists, as `connect` returns it.

    Every command is a method here, and its options are keywords: `--left-err 0.1` is `left_err=0.1`.
    Notes and warnings go to the `xmatch_db` logger, and stay in each result's `summary`.
    """

    # The reference page lists the methods in this order, and its examples are run in it.
    simulate = staticmethod(catalogs.simulate)
    ingest = catalogs.ingest
    attach = catalogs.attach
    index = catalogs.index
    catalog = catalogs.catalog
    lookup = lookup

    match = matching.match
    run = matching.run
    csc_xmatch = matching.csc_xmatch

    list = results.list_all
    show = results.show
    explain = results.explain
    table = results.table
    export = results.export
    report = results.report
    sql = results.sql
    psql = results.psql
    demo = results.demo

    merge = masters.merge
    review_list = masters.review_list
    review_show = masters.review_show
    review_decide = masters.review_decide
    release = masters.release
    history = masters.history
    withdraw = masters.withdraw

    drop = admin.drop
    feed = admin.feed
    url = admin.url
    status = admin.status
    stop = admin.stop
    upgrade = admin.upgrade
    check = admin.check
    roles_create = admin.roles_create
    roles_list = admin.roles_list
    roles_grant = admin.roles_grant
    roles_revoke = admin.roles_revoke

    # For the command line and the service only.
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
