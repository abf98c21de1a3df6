"""Keeping the planner's idea of the master lists' tables from going far wrong during a large merge.

After a killed merge, autovacuum records that the tables have many pages and no rows. Every index then looks as good as
any other, and the check of each link's foreign key may read a whole ObI.
"""

import sqlalchemy as sa
from psycopg import sql

from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.server import one_row, scalar
from xmatch_db.store.transaction import Transaction

_FEW_ROWS = 500  # so few are quick by any plan
_GROWTH = 0.2


def refresh_if_outgrown(tx: Transaction, added_rows: int, *tables: sa.Table) -> None:
    """Analyze these tables if the transaction has added many rows to the first, beside those it is thought to have."""
    if added_rows < _FEW_ROWS:
        return
    believed_rows, has_function = one_row(tx.pg, query("masters", "believed_rows"), tables[0].fullname)
    for table in tables if added_rows > _GROWTH * believed_rows else ():
        keys = [name for name in ("detection_id", "obi_id", "master_id") if name in table.c]
        if has_function:
            scalar(tx.pg, "SELECT xmatch.analyze_masters($1, $2)", table.name, keys)
        else:  # as on a server that awaits `db upgrade`
            name = sql.Identifier("xmatch", table.name)
            tx.pg.execute(query("masters", "analyze", table=name, key=identifiers(keys)))
