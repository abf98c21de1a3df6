"""Give each stored run its view `results.<run>_best`. Frozen: it reads no other file, and a change needs a new one.

A run is passed over, and stays as it was, if its method came from outside xmatch-db, if a user's own table has the
view's name, if its tables are damaged or belong to a user whom we cannot act for, or if 1,000 runs are newer.
`db upgrade` goes on to try those one by one.
"""

from contextlib import suppress
from typing import Any

import psycopg
from alembic import op
from psycopg import sql
from psycopg.types.json import Jsonb

revision = "0002"
down_revision = "0001"

_BAYES_PROBABILITY = "CASE match_set WHEN 2 THEN probability_set2 ELSE coalesce(probability_set1, probability_set2) END"
# For each method: the table that holds its matches, their separation and probability, and its rule for a match.
_METHODS = {
    "bayes": ("candidates", "separation_arcsec", _BAYES_PROBABILITY, "match_class IS NOT NULL"),
    "counterpart": (
        "counterparts",
        "separation_arcsec",
        "p_match",
        "log10_bf IS NOT NULL AND is_best AND p_match > .5",
    ),
    "nearest": ("pairs", "separation_arcsec", "NULL", "true"),
    "neighbour": ("best_neighbour", "angular_distance", "NULL", "true"),
}
_COMMENT = "Each left source that has a match, with its likeliest one"
_MEASURES = [
    {"name": name, "type": "double precision", "unit": unit, "description": description, "ucd": ucd}
    for name, unit, description, ucd in (
        ("separation_arcsec", "arcsec", "Separation, as in the run's main table", "pos.angDistance"),
        ("probability", "", "Probability of the match; null if the method gives none", "stat.probability"),
    )
]
# Each view holds locks until the commit, and a server with default settings has room for a few thousand.
_RUNS = """
    SELECT run_id, name, method, catalogs, tables FROM xmatch.runs
    WHERE status = 'done' ORDER BY run_id DESC LIMIT 1000 FOR UPDATE
"""
_VIEW = """
    CREATE VIEW {view} AS
    SELECT DISTINCT ON (left_id) *
    FROM (SELECT {own_ids}, {separation}, ({probability})::float8 FROM {table} WHERE {rule}) AS match ({names})
    ORDER BY left_id, probability DESC NULLS LAST, separation_arcsec, {right_ids}
"""
_OWNER = "SELECT relowner::regrole::text FROM pg_class WHERE oid = %s::regclass"
_READERS = """
    SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(relacl) WHERE oid = %s::regclass AND privilege_type = 'SELECT'
"""


def upgrade() -> None:
    pg: Any = op.get_bind().connection.driver_connection
    for run_id, name, method, catalogs, tables in pg.execute(_RUNS).fetchall():
        stored = {table["name"]: table["columns"] for table in tables}
        if method in _METHODS and "best" not in stored:
            with suppress(psycopg.ProgrammingError), pg.transaction():
                columns = _make_view(pg, name, method, stored[_METHODS[method][0]][: len(catalogs)])
                listed = Jsonb([*tables, {"name": "best", "columns": columns}])
                pg.execute("UPDATE xmatch.runs SET tables = %s WHERE run_id = %s", [listed, run_id])


def _make_view(pg: Any, run: str, method: str, ids: list[dict[str, str]]) -> list[dict[str, str]]:
    """Make one run's view, with the owner and the readers of the table under it. Returns the view's columns."""
    source, separation, probability, rule = _METHODS[method]
    view, table = sql.Identifier("results", f"{run}_best"), sql.Identifier("results", f"{run}_{source}")
    roles = ["left", "right", *(f"right{place}" for place in range(2, len(ids)))]
    columns = [*(each | {"name": f"{role}_id"} for each, role in zip(ids, roles, strict=True)), *_MEASURES]
    pg.execute(
        sql.SQL(_VIEW).format(
            view=view,
            table=table,
            own_ids=_names(ids),
            names=_names(columns),
            right_ids=_names(columns[1 : len(ids)]),
            separation=sql.SQL(separation),
            probability=sql.SQL(probability),
            rule=sql.SQL(rule),
        )
    )
    pg.execute(sql.SQL("COMMENT ON VIEW {} IS {}").format(view, _COMMENT))
    for column in columns:
        comment = f"{column['description']} [{column['unit'] or 'no unit'}]"
        pg.execute(sql.SQL("COMMENT ON COLUMN {}.{} IS {}").format(view, sql.Identifier(column["name"]), comment))
    for (reader,) in pg.execute(_READERS, [table.as_string()]).fetchall():
        pg.execute(sql.SQL("GRANT SELECT ON {} TO {}").format(view, sql.SQL(reader)))
    (owner,) = pg.execute(_OWNER, [table.as_string()]).fetchone()
    pg.execute(sql.SQL("ALTER VIEW {} OWNER TO {}").format(view, sql.SQL(owner)))
    return columns


def _names(columns: list[dict[str, str]]) -> sql.Composed:
    return sql.SQL(", ").join(sql.Identifier(column["name"]) for column in columns)
