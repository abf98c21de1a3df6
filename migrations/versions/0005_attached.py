"""Keep what was measured of each attached table. Frozen: it reads no other file, and a change needs a new one.

No table is read here. One that is attached already is measured by its next match, or by `refresh`.
"""

from typing import Any

from alembic import op

revision = "0005"
down_revision = "0004"

_COLUMNS = """
    ALTER TABLE xmatch.footprints ADD COLUMN measures jsonb, ADD COLUMN marks jsonb;
    COMMENT ON COLUMN xmatch.footprints.measures IS 'Of an attached table: its census, partitions, sample and outliers';
    COMMENT ON COLUMN xmatch.footprints.marks IS 'Of an attached table: its files, sizes and writes at that time'
"""


def upgrade() -> None:
    pg: Any = op.get_bind().connection.driver_connection
    pg.execute(_COLUMNS)
