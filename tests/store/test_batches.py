"""Reading a table as batches."""

import psycopg
import pytest
from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.store.batches import streamed


def test_a_stream_that_is_cut_short_is_an_error(db, pg):
    endless = sql.SQL("(SELECT generate_series(1, 1000000000) AS number)")
    with (
        pytest.raises(psycopg.OperationalError),
        db._server.connect() as session,
        streamed(session, endless, [Column("number", "bigint")], []) as batches,
    ):
        next(batches)
        pg.execute("SELECT pg_terminate_backend(%s)", [session.info.backend_pid])
        list(batches)
