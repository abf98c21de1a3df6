"""Taking a test's database back to an earlier schema."""

from pathlib import Path

from xmatch_db.store import migrate
from xmatch_db.store.masters import schema


def undo_0003(pg):
    """Remove what migration 0003 and all later ones added. No list may have used any of it."""
    for path in sorted((Path(__file__).parent / "undo").glob("*.sql"), reverse=True):
        pg.execute(path.read_bytes())
    pg.execute("DROP VIEW xmatch.master_sources; DROP FUNCTION xmatch.analyze_masters")
    for table in schema.metadata.sorted_tables:
        for column in table.columns:
            if column.info.get("since") == "0003":
                pg.execute(f"ALTER TABLE {table.fullname} DROP COLUMN {column.name}")
    pg.execute("UPDATE xmatch.alembic_version SET version_num = '0002'")
    migrate.apply_functions(pg)
