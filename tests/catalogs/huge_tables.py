"""Tables made inside the server, and the count of what a command reads of them."""

import time
from contextlib import contextmanager

import numpy as np

from tests.catalogs.attach_tables import INDEXES
from xmatch_db.science import table_tallies
from xmatch_db.store import layout, table_samples

# Like Gaia's, on a square around RA 0 and Dec 0. One source in a thousand is very fast, and another very uncertain.
_STARS = """
    SELECT setseed(0.25);
    CREATE UNLOGGED TABLE {table} WITH (autovacuum_enabled = off) AS
    SELECT n::bigint AS source_id, ra + 360 * (ra < 0)::int AS ra, dec, error AS ra_error, error / 2 AS dec_error,
           2016::real AS ref_epoch, speed * (random() - 0.5) AS pmra, speed * (random() - 0.5) AS pmdec,
           (12 + 9 * random())::real AS phot_g_mean_mag
    FROM (SELECT n, {side_deg} * (random() - 0.5) AS ra, {side_deg} * (random() - 0.5) AS dec,
                 CASE WHEN n % {rare} = 1 THEN 30000 ELSE 100 END * (0.5 + random()) AS error,
                 CASE WHEN n % {rare} = 2 THEN 12000 ELSE 40 END AS speed
          FROM generate_series(1, {rows}) AS n) AS drawn
"""
_READ = """
    SELECT coalesce(sum(seq_tup_read + coalesce(idx_tup_fetch, 0)), 0)::bigint,
           coalesce(sum(seq_scan + coalesce(idx_scan, 0)), 0)::bigint
    FROM pg_stat_user_tables WHERE relname LIKE %s
"""
_OURS = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"


def stars(pg, table, rows, side_deg, *, index="q3c", rare=1000):
    pg.execute(_STARS.format(table=table, rows=rows, side_deg=side_deg, rare=rare))
    if index:
        pg.execute(INDEXES[index].format(table, "ra", "dec"))
    pg.execute(f"ANALYZE {table}")


def targets(pg, table, count=100, within_deg=90, rare=1000):
    """Sources of the table as seen in 2000, among them some fast and some uncertain ones, and their ids."""
    near = f"abs(dec) < {within_deg} AND (ra < {within_deg} OR ra > 360 - {within_deg})"
    found = pg.execute(
        f"""SELECT source_id, ra - 16 * pmra / 3.6e6 / cosd(dec), dec - 16 * pmdec / 3.6e6, ra_error / 1000 FROM (
                (SELECT * FROM {table} WHERE {near} AND source_id % {rare} IN (1, 2) LIMIT 6) UNION ALL
                (SELECT * FROM {table} WHERE {near} AND source_id % {rare} > 2 LIMIT {count - 6})) AS chosen"""
    ).fetchall()
    ids, ra, dec, error = map(np.array, zip(*found, strict=True))
    east, north = np.random.default_rng(1).normal(0, np.hypot(0.3, [error, error / 2]) / 3600)
    return {"id": ids, "ra": (ra + east / np.cos(np.radians(dec))) % 360, "dec": dec + north}


def counted(pg):
    """Have the server count all that this session has done."""
    if pg.info.server_version >= 150000:
        pg.execute("SELECT pg_stat_force_next_flush()")
    else:
        time.sleep(1.1)
        pg.execute("SELECT")
        time.sleep(0.6)


@contextmanager
def reads(pg, tables):
    """Gives a dict that gets the `rows` read and the `scans` made in the block, of the tables LIKE a pattern."""

    def totals():
        deadline = time.monotonic() + 60
        while pg.execute(_OURS + " AND application_name = 'xmatch-db'").fetchone()[0]:  # each reports as it ends
            assert time.monotonic() < deadline
            time.sleep(0.05)
        counted(pg)
        return np.array(pg.execute(_READ, [tables]).fetchone())

    found, before = {}, totals()
    yield found
    found["rows"], found["scans"] = (totals() - before).tolist()


def as_if_huge(monkeypatch):
    """Have tables of a few thousand rows treated as those of billions are."""
    monkeypatch.setattr(layout, "SMALL_ROWS", 1000)
    monkeypatch.setattr(table_tallies, "SAMPLE_ROWS", 200)
    monkeypatch.setattr(table_tallies, "OUTLIERS", 20)
    monkeypatch.setattr(table_samples, "_FEWEST_ROWS", 500)
    monkeypatch.setattr(table_samples, "_TRIAL_PAGES", 10)
