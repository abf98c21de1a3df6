"""What 100 positions read of attached tables of one and ten million rows that have only a q3c index."""

import psycopg
import pytest

import xmatch_db
from tests.catalogs.huge_tables import reads, stars, targets

RARE = 20_000
METHODS = {
    "nearest": {"method": "nearest", "radius": 2},
    "three nearest": {"method": "nearest", "neighbours": 3},
    "bayes": {"method": "bayes"},
    "neighbour": {"method": "neighbour"},
    "counterpart": {"method": "counterpart"},
}


def attach(db, pg, name, rows):
    stars(pg, name, rows, 10 * (rows / 10**6) ** 0.5, rare=RARE)
    db.attach(name)
    db.ingest(targets(pg, name, within_deg=4.5, rare=RARE), f"in_{name}", err=0.3, epoch=2000)


@pytest.fixture(scope="module")
def archive(new_database, template, extensions):
    with new_database(template) as url, xmatch_db.connect(url) as db, psycopg.connect(url, autocommit=True) as pg:
        pg.execute("SET maintenance_work_mem = '500MB'")
        attach(db, pg, "million", 10**6)
        yield db, pg


@pytest.fixture(scope="module")
def ten_million(archive):
    attach(*archive, "ten_million", 10**7)


def rows_read(pg, table, command):
    with reads(pg, table) as read:
        answer = command()
    return read["rows"], answer


def true_pairs(run):
    best = run.table("best")
    return int((best["left_id"] == best["right_id"]).sum())


@pytest.mark.parametrize("method", METHODS)
def test_each_method_reads_little_and_no_more_of_a_larger_table(archive, ten_million, method):
    db, pg = archive
    (small, run), (large, other) = (
        rows_read(pg, name, lambda name=name: db.match(f"in_{name}", name, **METHODS[method]))
        for name in ("million", "ten_million")
    )
    assert 0 < small < 100_000 and large <= 1.5 * small
    assert min(true_pairs(run), true_pairs(other)) >= 90


@pytest.mark.parametrize("method", ["nearest", "bayes", "neighbour"])
def test_the_table_may_be_on_the_left(archive, method):
    db, pg = archive
    rows, run = rows_read(pg, "million", lambda: db.match("million", "in_million", **METHODS[method]))
    assert rows < 100_000 and true_pairs(run) >= 90


@pytest.mark.parametrize("method", ["nearest", "bayes", "counterpart"])
def test_where_needs_no_scan(archive, method):
    db, pg = archive
    options = METHODS[method] | {"where": "right.phot_g_mean_mag < 18"}
    rows, run = rows_read(pg, "million", lambda: db.match("in_million", "million", **options))
    assert rows < 100_000 and 50 < true_pairs(run) < 80
    assert run.counts["right_sources"] == pytest.approx(10**6 * 2 / 3, rel=0.03)


def test_the_false_rate_needs_no_scan(archive):
    db, pg = archive
    rows, run = rows_read(pg, "million", lambda: db.match("in_million", "million", false_rate=True))
    assert rows < 100_000 and run.summary["statistics"]["false_matches"] < 10


def test_what_follows_a_match_needs_no_scan_and_no_index_on_the_id(archive, tmp_path):
    db, pg = archive
    positions = targets(pg, "million", rare=RARE)
    run = db.match("in_million", "million", method="nearest", radius=2, name="kept")
    commands = {
        "export": lambda: run.table(with_columns="all", join="left"),
        "crossmatch": lambda: db.crossmatch(
            positions, "million", radius=2, where="right.ra_error > 0", left_options={"epoch": 2000}
        ),
        "lookup": lambda: db.lookup("million", positions, radius=2, epoch=2000),
        "report": lambda: db.report("kept", tmp_path / "report.html"),
        "list": lambda: (db.list(), db.show("kept"), db.show("million")),
    }
    answers = {}
    for name, command in commands.items():
        rows, answers[name] = rows_read(pg, "million", command)
        assert rows < 100_000, name
    assert answers["export"]["right_phot_g_mean_mag"].count() == run.counts["matches"] >= 95
    assert (answers["crossmatch"]["source_id"] == positions["id"]).sum() >= 95
    assert (answers["lookup"]["source_id"] == answers["lookup"]["input_id"]).sum() >= 95


def test_a_master_list_is_tied_to_it_without_a_scan(archive):
    db, pg = archive
    seen = targets(pg, "million", within_deg=0.1, count=60, rare=RARE)
    detections = seen | {"obi": ["a"] * len(seen["id"])}
    options = {"reference": "million", "epoch": 2000, "err": 0.3, "obi": "obi"}
    rows, _ = rows_read(pg, "million", lambda: db.merge(detections, "tied", **options))
    assert rows < 100_000 and db.sql("SELECT ties FROM xmatch.master_obis")["ties"][0] > 40


def test_a_trusted_table_is_sampled_and_gives_the_same_pairs(archive):
    db, pg = archive
    rows, trusted = rows_read(pg, "million", lambda: db.attach("million", "trusted", trust=True, widest_error=50))
    assert rows < 100_000 and trusted.row_count == pytest.approx(10**6, rel=0.03)
    assert trusted.summary["area_deg2"] == pytest.approx(100, rel=0.1)
    for method in ("nearest", "neighbour"):
        rows, run = rows_read(pg, "million", lambda each=method: db.match("in_million", "trusted", **METHODS[each]))
        expected = db.match("in_million", "million", **METHODS[method])
        assert rows < 200_000 and run.table().as_array().tolist() == expected.table().as_array().tolist()
