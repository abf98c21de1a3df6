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
_FIRST_OWNER = """
    CREATE TABLE IF NOT EXISTS xmatch.first_owner (name text CONSTRAINT first_owner_pkey PRIMARY KEY);
    COMMENT ON TABLE xmatch.first_owner IS
        'Who set the database up. After a move, what they made counts as the new owner''s';
    COMMENT ON COLUMN xmatch.first_owner.name IS 'The user';
    INSERT INTO xmatch.first_owner
    SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = 'xmatch.catalogs'::regclass ON CONFLICT DO NOTHING
"""


def upgrade() -> None:
    pg: Any = op.get_bind().connection.driver_connection
    for table in ("catalogs", "runs"):
        pg.execute(_MAKER.format(table=table))
    pg.execute(_FIRST_OWNER)
