"""Record who makes each catalogue and run. Frozen: it reads no other file, and a change needs a new one."""

from typing import Any

from alembic import op

revision = "0004"
down_revision = "0003"

# The default is set afterwards, so that the rows already there get no maker.
_MAKER = """
    ALTER TABLE xmatch.{table} ADD COLUMN IF NOT EXISTS made_by text;
    ALTER TABLE xmatch.{table} ALTER made_by
        SET DEFAULT coalesce(nullif(current_setting('xmatch.maker', true), ''), session_user);
    COMMENT ON COLUMN xmatch.{table}.made_by IS 'The user who made it; null if that was before makers were recorded'
"""


def upgrade() -> None:
    pg: Any = op.get_bind().connection.driver_connection
    for table in ("catalogs", "runs"):
        pg.execute(_MAKER.format(table=table))
