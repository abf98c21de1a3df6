"""An attached table shows the same values as an ingested copy, for every survey and every option."""

import itertools

import numpy as np
import psycopg
import pytest
from astropy.table import Table

from tests.catalogs.attach_tables import assert_same, create, sky
from xmatch_db import InputError
from xmatch_db.core.columns import CANONICAL
from xmatch_db.formats.interpretation.presets import PRESETS

ROWS = 60
_numbers = itertools.count()


@pytest.fixture(scope="module")
def session(module_db):
    with psycopg.connect(module_db._server.conninfo, autocommit=True) as connection:
        yield connection


@pytest.fixture
def compare(module_db, session):
    def both_ways(columns, **options):
        name = f"t{next(_numbers)}"
        create(session, f"archive.{name}", columns)
        attached = module_db.attach(f"archive.{name}", **options)
        copied = module_db.ingest(columns, f"{name}_copy", index="zones", **options)
        assert attached.summary["column_mapping"] == copied.summary["column_mapping"]
        found = attached.table()
        assert_same(found, copied.table())
        return found

    return both_ways


def values(rng, low, high):
    return np.ma.masked_array(rng.uniform(low, high, ROWS), rng.random(ROWS) < 0.1)


def labels(rng, *choices):
    return np.ma.masked_array(rng.choice(choices, ROWS), rng.random(ROWS) < 0.1)


def survey_table(preset, layout, errors):
    rng = np.random.default_rng(3)
    small = 1e-5 if "deg" in errors.unit else 1
    named = {
        layout.id or "id": np.arange(ROWS),
        layout.position[0]: rng.uniform(0, 360, ROWS),
        layout.position[1]: rng.uniform(-90, 90, ROWS),
        layout.epoch.column: values(rng, 50_000, 58_000),
    }
    size = (1e6, 1e9) if errors.form == "ivar" else (small, 3 * small)
    third = {"ellipse": (-90, 90) if errors.negative_angles_from_east else (-90, 270)}.get(errors.form, (-0.9, 0.9))
    third = (-0.9 * small**2, 0.9 * small**2) if errors.form == "covariance" else third
    named |= {name: values(rng, *span) for name, span in zip(errors.columns, (size, size, third), strict=False)}
    named[errors.columns[0]][5] = [*preset.missing, 0 if errors.form == "ivar" else np.nan][0]
    named[errors.columns[0]][6] = 0 if preset.zero_errors == "largest" else size[0]
    named |= {name: values(rng, 1980, 1999) for name in errors.mean_epochs}
    if motions := layout.motions:
        named |= {name: values(rng, -50 * small, 50 * small) for name in motions.columns}
        named |= {name: values(rng, small, 5 * small) for name in motions.errors}
        named |= {name: values(rng, -0.9, 0.9) for name in motions.correlations}
    if kinds := layout.kinds:
        named[kinds.column] = labels(rng, kinds.point[0].upper(), *(kinds.extended or ()), "9")
    return {name.split("|")[0]: column for name, column in named.items() if name}


@pytest.mark.parametrize("preset", PRESETS, ids=lambda preset: preset.name)
def test_every_surveys_conventions(compare, preset):
    # Layouts that differ only in their names add nothing here.
    kinds = {
        (errors.form, errors.unit, errors.level, errors.mean_epochs, errors.negative_angles_from_east): (layout, errors)
        for layout in reversed(preset.layouts)
        for errors in layout.errors
        if layout.position_unit == "deg"
    }
    for layout, errors in kinds.values():
        level = "radial" if errors.level == "unknown" else None
        found = compare(survey_table(preset, layout, errors), preset=preset.name, err_level=level)
        assert 0 < np.ma.count(found["err_major_arcsec"]) < ROWS


@pytest.mark.parametrize(
    "options",
    [
        {"err": 0.5, "raw": "a", "raw_level": "fwhm", "epoch": "2012-03-04"},
        {"err_radec": "a,b", "err_unit": "mas", "type": "kind", "field": "patch", "epoch": "jd"},
        {"err_ellipse": "a,b,pa", "err_level": "90", "err_max": 1.1, "raw_ellipse": "b,a,30"},
        {"err_radec": "a,zeros,0.3", "err_zero": "largest", "err_max": 2.5},
        {"err": "zeros", "err_zero": "null", "pm": "a,b", "pm_err": "1,b", "epoch": 2015.5, "err_epoch": "1991.25,jd"},
    ],
)
def test_every_column_option(compare, options):
    rng = np.random.default_rng(4)
    columns = {"name": [f"{n:03}" for n in range(ROWS)], "RA": rng.uniform(0, 360, ROWS), "Dec": rng.random(ROWS)}
    columns |= {"a": values(rng, 1, 3), "b": values(rng, 1, 3), "pa": values(rng, -400, 400)}
    columns |= {"zeros": np.floor(values(rng, 0, 4)), "jd": values(rng, 2_450_000, 2_455_000)}
    columns |= {"kind": labels(rng, "P", "X"), "patch": rng.integers(0, 3, ROWS), "BP-RP": rng.random(ROWS)}
    compare(columns, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"err_radec": "t,y", "err_unit": "s,arcsec", "err_level": "68.3", "err_systematic": 0.2},
        {"err_radec": "y,y,xy_cov", "err_systematic": 0.2},
        {"err_ellipse": "t,y,pa", "err_zero": "null"},
    ],
)
def test_markers_zeros_and_guessed_errors(compare, options):
    rng = np.random.default_rng(5)
    columns = {"id": np.arange(ROWS), "ra": rng.uniform(0, 360, ROWS), "dec": rng.uniform(-90, 90, ROWS)}
    columns |= {name: rng.choice([0, 1, 2.5, 3, -1, 999, np.inf, -1e30], ROWS) for name in ("t", "y")}
    columns |= {name: rng.choice([0, 100, 250, 300, -0.5, -99, 1e9], ROWS) for name in ("ra_err_mas", "dec_err_mas")}
    columns |= {name: rng.uniform(-0.9, 0.9, ROWS) * size for name, size in (("xy_cov", 1), ("ra_dec_cov", 5e4))}
    found = compare(columns | {"pa": rng.choice([10.0, -99, -999], ROWS)}, **options)
    assert len(found) == ROWS and 0 < np.ma.count(found["err_major_arcsec"]) < ROWS


def test_a_systematic_error_dilutes_the_correlations(compare):
    _, gaia = sky(ROWS)
    compare(gaia | {"ra_pmra_corr": np.full(ROWS, 0.5), "dec_pmra_corr": np.full(ROWS, -0.2)}, err_systematic=0.05)


def test_the_deep_fields_real_tables_need_no_options(module_db, session, shared):
    for name in ("csc", "gaia"):
        path = shared / f"data/cdfs/{name}_cdfs.vot"
        create(session, f"archive.{name}", Table.read(path, use_names_over_ids=True).columns)
        module_db.attach(f"archive.{name}", index="zones")
        module_db.ingest(path, f"{name}_file", index="zones")
    attached, copied = (module_db.match(f"csc{end}", f"gaia{end}", right_err=0.1, workers=1) for end in ("", "_file"))
    for table in ("matches", "candidates"):
        assert_same(attached.table(table), copied.table(table))


def test_a_real_table_of_the_gaia_archive_needs_no_options(module_db, session, shared):
    path = shared / "data/formats/gaia_dr3_pyia.fits"
    create(session, "archive.dr3", Table.read(path, character_as_bytes=False, unit_parse_strict="silent").columns)
    attached, copied = module_db.attach("archive.dr3").table(), module_db.ingest(path, "dr3_file").table()
    canonical = [name for name in copied.colnames if name in CANONICAL]
    assert {"err_pa_deg", "epoch_jyear", "pmra_pmdec_corr"} < set(canonical)
    assert_same(attached[canonical], copied[canonical])


def test_postgresqls_own_types_and_comments(module_db, session):
    session.execute("""
        CREATE DOMAIN angle AS float8;
        CREATE TABLE odd (oid_ numeric PRIMARY KEY, ra numeric(10, 7), dec angle, e real, seen timestamptz,
                          bands real[], big numeric(20), tag uuid, "x""; drop table odd; {%s}" boolean);
        COMMENT ON COLUMN odd.e IS 'Position error [mas]';
        COMMENT ON COLUMN odd.big IS 'See [1]';
        INSERT INTO odd VALUES (4611686018427387905, 10.5, -3, 250, '2000-01-01 12:00Z', '{1,2}', 1e19, NULL, true)""")
    (row,) = module_db.attach("odd", err="e", epoch="seen", index="zones").table()
    assert (int(row["source_id"]), row["ra_deg"], row["dec_deg"]) == (4611686018427387905, 10.5, -3)
    assert (row["err_major_arcsec"], row["epoch_jyear"]) == (0.25, 2000)
    assert (row["bands"], row["big"], row["x_drop_table_odd_s"]) == ("{1,2}", "10000000000000000000", True)
    assert session.execute("SELECT source_id FROM xmatch.cone('odd', 10.5, -3, 0)").fetchall() == [
        ("4611686018427387905",)
    ]


def test_long_whole_numbers_are_never_rounded(module_db, session):
    session.execute("""
        CREATE DOMAIN objid AS numeric(20);
        CREATE TABLE long_ones AS
        SELECT n AS id, n / 100.0 AS ra, 0 AS dec, (4611686018427387904 + n)::objid AS named,
               CASE n WHEN 2501 THEN 4611686018427387905 ELSE n END::numeric AS late,
               CASE n WHEN 1 THEN 'NaN' ELSE n::numeric END AS short
        FROM generate_series(1, 2501) AS n""")
    last = module_db.attach("long_ones").table()[-1]
    assert (last["named"], last["late"], last["short"]) == (str(2**62 + 2501), str(2**62 + 1), 2501)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"id": [1], "glon": [1.0], "glat": [2.0]}, {}, "Galactic.* only by ICRS degrees"),
        ({"id": [1], "ra_rad": [1.0], "dec_rad": [0.5]}, {}, "in rad, but .* only by ICRS degrees"),
        ({"id": [1], "ra": ["01:02:03"], "dec": ["+01:02:03"]}, {}, "sexagesimal.* attach a view that converts"),
        ({"id": [1], "ra": [1.0], "dec": [2.0], "e": ["0.1"]}, {"err": "e"}, "column e is text, and a number"),
        ({"ra": [1.0], "dec": [2.0]}, {}, "needs an id.*id=COL"),
        ({"id": [1], "x": [1.0]}, {}, "`ra` and `dec`"),
    ],
)
def test_what_a_view_cannot_do_is_refused(module_db, session, columns, options, message):
    name = f"t{next(_numbers)}"
    create(session, f"archive.{name}", columns)
    with pytest.raises(InputError, match=message):
        module_db.attach(f"archive.{name}", **options)
    assert name not in [each["name"] for each in module_db.list()]
