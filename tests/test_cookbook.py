"""Runs each query of the SQL cookbook, and checks its answer against the files, astropy or the simulated truth."""

import contextlib
import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table
from typer.testing import CliRunner

from xmatch_db import XmatchError
from xmatch_db.cli.main import app

TEXT = (Path(__file__).parents[1] / "docs/how-to/cookbook.md").read_text("utf-8")
SET_UP, EXTRA_INDEXES = re.findall(r"```sh\n(.*?)```", TEXT, re.DOTALL)
QUERIES = dict(re.findall(r"^### ([^\n]+)\n.*?```sql\n(.*?)```", TEXT, re.DOTALL | re.MULTILINE))


def run_commands(db, commands):
    for line in commands.splitlines():
        result = CliRunner().invoke(app, ["--db", db._server.conninfo, *shlex.split(line)[1:]])
        assert result.exit_code == 0, result.output


@pytest.fixture(scope="module")
def sky(module_db, tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("cookbook")):
        run_commands(module_db, SET_UP)
        xray, optical, truth = (Table.read(f"sky/sim_{part}.fits") for part in ("left", "right", "truth"))
    return SimpleNamespace(
        xray=xray,
        optical=optical,
        truth=dict(truth.iterrows()),
        matches=module_db.table("xo"),
        counterparts=module_db.table("xo_cp"),
    )


@pytest.fixture(scope="module")
def session(module_db, sky):
    """As plain as psql's."""
    with psycopg.connect(module_db._server.conninfo, autocommit=True) as connection:
        yield connection


@pytest.fixture
def ask(session):
    return lambda title: session.execute(QUERIES[title]).fetchall()


def positions(table):
    return SkyCoord(table["ra_deg"], table["dec_deg"])


def within(table, ra_deg, dec_deg, radius_arcsec):
    """Separations by id, nearest first."""
    arcsec = positions(table).separation(SkyCoord(ra_deg, dec_deg, unit="deg")).arcsec
    return {int(table["source_id"][row]): arcsec[row] for row in np.argsort(arcsec) if arcsec[row] <= radius_arcsec}


def by_id(table, column):
    return dict(table["source_id", column].iterrows())


def pairs(table, keep=slice(None)):
    return set(table[keep]["left_id", "right_id"].iterrows())


def test_every_query_has_a_test():
    assert len(QUERIES) == TEXT.count("```sql")
    assert [title for title in QUERIES if f'"{title}"' not in Path(__file__).read_text("utf-8")] == []


def test_what_is_there(ask, sky):
    likely = (sky.counterparts["p_match"] > 0.5) & ~sky.counterparts["right_id"].mask
    assert ask("Runs") == [
        ("xo", "bayes", ["xray", "optical"], len(sky.matches)),
        ("xo_cp", "counterpart", ["xray", "optical"], likely.sum()),
    ]
    comments = dict(ask("Columns and their units"))
    assert list(comments) == sky.matches.colnames
    assert comments["separation_arcsec"].endswith("[arcsec]")


def test_joins(ask, sky):
    paired = sky.counterparts[~sky.counterparts["right_id"].mask]
    likely, sure = (dict(pairs(paired, paired["p_match"] > cut)) for cut in (0.5, 0.9))
    errors, ra, dec = by_id(sky.xray, "err_major_arcsec"), by_id(sky.optical, "ra_deg"), by_id(sky.optical, "dec_deg")
    rows = ask("Matches with their catalogues' columns")
    assert {row[:5] for row in rows} == {(x, o, errors[x], ra[o], dec[o]) for x, o in likely.items()}
    assert np.mean([sky.truth.get(row[0]) == row[1] for row in rows]) > 0.95
    every = sorted(row[:2] for row in ask("Every source, with its match if it has one"))
    assert every == [(x, sure.get(x)) for x in sorted(errors)]
    assert {row[0] for row in ask("Unmatched sources")} == errors.keys() - likely.keys()
    clear = pairs(sky.matches, sky.matches["match_class"] != "a")
    assert {row[:2] for row in ask("Unambiguous Bayesian matches")} == clear


def test_lookups_by_either_id(ask, sky, session):
    source = sky.xray[sky.xray["source_id"] == 8][0]
    near = within(sky.optical, source["ra_deg"], source["dec_deg"], 10)
    rows = ask("A left source's candidates")
    assert [row[:2] for row in rows] == [(each, pytest.approx(near[each])) for each in list(near)[:2]]
    assert [row[0] for row in rows if row[3]] == [sky.truth[8]] == [5132]
    assert [row[:2] for row in ask("A right source's match")] == [(8, "d")]
    for title in ("A left source's candidates", "A right source's match"):
        assert "Seq Scan" not in str(session.execute(f"EXPLAIN {QUERIES[title]}").fetchall())


def test_probabilities(ask, sky):
    found = sky.counterparts[~sky.counterparts["right_id"].mask]
    kept = pairs(found, found["p_match"] > 0.8)
    ((count, expected_false),) = ask("A sample of known purity")
    assert count == len(kept)
    assert len(kept - set(sky.truth.items())) == pytest.approx(expected_false, abs=3 * np.sqrt(expected_false))
    assert set(ask("Where two runs disagree")) == pairs(sky.matches) - pairs(found, found["p_match"] > 0.5) != set()


def test_cones(ask, sky):
    near, errors = within(sky.optical, 150, 2, 60), by_id(sky.optical, "err_major_arcsec")
    assert len(near) > 10
    assert ask("A cone") == [(str(each), pytest.approx(arcsec)) for each, arcsec in near.items()]
    rows = ask("A cone with the catalogue's other columns")
    assert {row[:2] for row in rows} == {(each, errors[each]) for each in near}

    arcsec, sigma = within(sky.xray, 149.9622, 2.2634, 30)[8], by_id(sky.xray, "err_major_arcsec")[8]
    probability = sigma / (sigma**2 + 0.25) * np.exp(-(arcsec**2) / (2 * (sigma**2 + 0.25)))
    assert ask("The nearest source to each of your targets") == [
        ("one", "8", pytest.approx(arcsec), pytest.approx(probability)),
        ("two", None, None, None),
    ]


def test_own_queries_use_the_indexes(ask, sky, session, module_db, extensions):
    run_commands(module_db, EXTRA_INDEXES)
    for title in ("A q3c cone", "A pgSphere cone"):
        assert {each for (each,) in ask(title)} == within(sky.optical, 150, 2, 60).keys()
    o, x, _, _ = positions(sky.xray).search_around_sky(positions(sky.optical), 2 * units.arcsec)
    expected = set(zip(sky.xray["source_id"][x], sky.optical["source_id"][o], strict=True))
    assert {row[:2] for row in ask("A q3c join")} == expected
    for title, kind in (("A q3c cone", "q3c"), ("A q3c join", "q3c"), ("A pgSphere cone", "pgsphere")):
        plan = str(session.execute(f"EXPLAIN {QUERIES[title]}").fetchall())
        assert f"optical${kind}" in plan
        assert "Seq Scan on optical" not in plan


def test_a_view_is_never_dropped(sky, session, module_db):
    session.execute(QUERIES["A view on a run"])
    for name in ("xo", "optical"):
        with pytest.raises(XmatchError, match=r"paper\.secure"):
            module_db.drop(name)
    found = {each for (each,) in session.execute("SELECT xray_id FROM paper.secure")}
    assert found == set(sky.matches["left_id"][sky.matches["match_class"] == "d"])


def test_masters(ask, sky, module_db):
    masters = module_db.table("survey")
    names, near = by_id(masters, "name"), within(masters, 149.9622, 2.2634, 30)
    assert len(near) > 1
    assert [row[::2] for row in ask("Masters near a position")] == [(names[m], pytest.approx(near[m])) for m in near]
    assert ask("A detection's master, and its other detections") == [
        ("CXO J095908.1+020212", "1", "2", "U"),
        ("CXO J095908.1+020212", "2", str(sky.truth[2]), "U"),
    ]
    twice = {tuple(map(int, detections)) for _, detections in ask("Masters seen more than once")}
    assert len(twice & set(sky.truth.items())) > 0.9 * max(len(twice), len(sky.truth))
    history = ask("A master's history")
    assert (history[0], history[-1][1]) == (("created", ["1"]), ["2"])


# Each object of the three schemas: its name, its comment, and whether it holds or takes a measurement.
OBJECTS = """
WITH ours AS (SELECT oid FROM pg_namespace WHERE nspname IN ('xmatch', 'catalogs', 'results')),
     relation AS (SELECT oid FROM pg_class WHERE relnamespace IN (TABLE ours) AND relkind IN ('r', 'p', 'v', 'm')
                                             AND relname <> 'alembic_version')  -- which is Alembic's own
SELECT oid::regclass::text, obj_description(oid, 'pg_class'), false FROM relation
UNION ALL
SELECT attrelid::regclass || '.' || attname, col_description(attrelid, attnum),
       atttypid = ANY('{float4, float8, numeric, float4[], float8[]}'::regtype[])
FROM pg_attribute WHERE attrelid IN (TABLE relation) AND attnum > 0 AND NOT attisdropped
UNION ALL
SELECT oid::regprocedure::text, obj_description(oid, 'pg_proc'),
       pg_get_function_arguments(oid) || pg_get_function_result(oid) LIKE '%double precision%'
FROM pg_proc WHERE pronamespace IN (TABLE ours)
"""


def test_everything_has_a_comment_and_each_measurement_a_unit(session, module_db):
    module_db.match("xray", "optical", name="by_neighbour", method="neighbour", motion="ignore")
    module_db.match("xray", "optical", name="by_radius", method="nearest", radius=1)
    module_db.match("xray", "optical", "survey", name="by_prior", method="counterpart", prior="err_major_arcsec")
    session.execute("CREATE TABLE public.held AS SELECT 1 AS id, 150.0::float8 AS ra, 2.0::float8 AS dec, 9.5 AS flux")
    module_db.attach("public.held", "held")
    objects = session.execute(OBJECTS).fetchall()
    assert {"catalogs.held.flux", "results.by_prior_priors", "xmatch.runs.name"} <= {name for name, _, _ in objects}
    assert [name for name, comment, _ in objects if not comment] == []
    assert [name for name, comment, measured in objects if measured and not re.search(r"\[.+\]", comment)] == []
