"""A catalogue gives back the columns that it was given, and a load tells what became of each row."""

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import Table

from tests.admin.test_roles import new_site
from xmatch_db.catalogs.ingest import Load, load_catalog
from xmatch_db.catalogs.input_rows import InputRows
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.formats.readers import open_source
from xmatch_db.store import originals, registry, staging
from xmatch_db.store.batches import read_batches
from xmatch_db.store.transaction import transaction

XRAY = {
    "Name": ["a", "b", "c"],
    "flux (0.5-2 keV)": [1.5, None, 3.0],
    "RA": ["01:00:00", "02:00:00.0", "23 00 00"],
    "Dec": [-0.5, 2.0, 3.0],
    "r95": [2.4, 4.8, None],
    "r_minor": [2.4, 7.0, 1.0],
    "angle": [None, 200.0, 5.0],
    "date": ["2016-01-31", None, "2001-02-03"],
}
AS_95 = {"err_ellipse": "r95,r_minor,angle", "err_level": 95, "epoch": "date"}


def record_of(db, name="stars"):
    with transaction(db._server) as tx:
        return registry.get_catalog(tx, name)


def given(db, name="stars", notes=None):
    found = originals.of(record_of(db, name), notes or Notes())
    with transaction(db._server) as tx:
        rows = pa.Table.from_batches(list(read_batches(tx.pg, found.relation, found.aliased, ["source_id"])))
    return rows.rename_columns([column.name for column in found.columns])


def side_tables(pg):
    return pg.execute("SELECT relname FROM pg_class WHERE relname LIKE '%$given'").fetchall()


@pytest.mark.parametrize("held_bytes", [0, 10**9], ids=["server sorts", "client sorts"])
def test_converted_columns_come_back_as_they_were_given(db, pg, monkeypatch, held_bytes):
    monkeypatch.setattr(staging, "MAX_HELD_BYTES", held_bytes)
    catalog = db.ingest(pa.table(XRAY), "stars", **AS_95)
    assert list(given(db).to_pydict().items()) == list(XRAY.items())
    assert catalog.table().colnames[-2:] == ["epoch_jyear", "flux_0_5_2_kev"]
    assert db.check()["findings"] == []
    db.ingest(pa.table(XRAY), "stars", replace=True, **AS_95)
    db.drop("stars")
    assert side_tables(pg) == []


@pytest.mark.parametrize("errors", [{"err": "a"}, {"err_radec": "a,b"}, {"err_radec": "b,a"}, {"err_ellipse": "c,b,a"}])
def test_a_file_in_the_stored_units_needs_no_side_table(db, pg, errors):
    table = Table({"id": np.int32([1, 2, 3]), "RA": np.float32([0.1, 5, 6]), "Dec": [1.0, 2, 3]}, units={"RA": "deg"})
    table["a"], table["b"], table["c"] = [0.1, 0.5, 0.3], [0.2, 0.4, 0.3], [1.0, 1.0, 1.0]
    db.ingest(table, "stars", **errors)
    assert side_tables(pg) == []
    assert given(db).equals(pa.table({name: table[name].data for name in table.colnames}))
    assert originals.of(record_of(db), Notes()).columns[1].unit == "deg"


def test_only_the_rows_that_changed_are_kept_aside(db, pg):
    db.ingest({"id": [1, 2, 3], "ra": [10.0, 20.0, 30.0], "dec": [0.0] * 3}, "stars")
    db.ingest({"id": [4, 5], "ra": [-10.0, 40.0], "dec": [0.0] * 2}, "stars", append=True)
    assert given(db)["ra"].to_pylist() == [10, 20, 30, -10, 40]
    assert pg.execute('SELECT source_id FROM catalogs."stars$given"').fetchall() == [(4,)]


def test_an_append_may_bring_other_names_types_and_units(db):
    first = Table({"id": [1], "ra": [-1.0], "dec": [2.0], "e": [5.0], "Mag": [7]}, units={"e": "mas"})
    second = Table({"ID": ["x"], "ra": ["01 00 00"], "DEC": [3.0], "e": [1.0], "mag": [7.5]}, units={"e": "arcsec"})
    third = {"id": ["y"], "RAJ2000": [4.0], "DEJ2000": [5.0], "e": [2.0]}
    db.ingest(first, "stars", err="e")
    db.ingest([second, third], "stars", append=True)
    assert given(db).to_pydict() == {
        "id": ["1", "x", "y"],
        "ra": ["-1", "01 00 00", None],
        "dec": [2, 3, None],
        "e": [5, None, 2],
        "Mag": [7, 7.5, None],
        "e_2": [None, 1, None],
        "RAJ2000": [None, None, 4],
        "DEJ2000": [None, None, 5],
    }


def test_an_edit_in_sql_brings_a_warning_and_frees_the_ids_that_it_deleted(db, pg):
    db.ingest({"id": [1, 2], "ra": [-1.0, -2.0], "dec": [0.0, 0.0]}, "stars")
    given(db, notes=(notes := Notes()))
    assert notes.warnings == []
    pg.execute("DELETE FROM catalogs.stars WHERE source_id = 2")
    db.ingest({"id": [2], "ra": [7.0], "dec": [0.0]}, "stars", append=True)
    assert given(db, notes=notes)["ra"].to_pylist() == [-1, 7]
    assert "stars was edited in SQL. Its columns ra may" in notes.warnings[0]


def test_without_a_record_the_stored_columns_stand_in_even_after_an_append(db, pg):
    db.ingest({"id": [1], "ra": [1.0], "dec": [0.0]}, "stars")
    pg.execute("UPDATE xmatch.catalogs SET options = options - 'reading'")
    db.ingest({"id": [2], "ra": [-1.0], "dec": [0.0]}, "stars", append=True)
    assert given(db).to_pydict() == {"source_id": [1, 2], "ra_deg": [1, 359], "dec_deg": [0, 0]}


def test_a_reader_gets_the_given_columns_and_another_writer_appends(admin_url):
    with new_site(admin_url, "CREATEROLE") as site:
        site.owner.roles_create(prefix=site.prefix)
        for user, kind in (("ann", "writer"), ("bob", "writer"), ("rita", "reader")):
            site.owner.roles_grant(kind, site.users[user])
        for number, user in enumerate((site.ann, site.bob), 1):
            user.ingest({"id": [number], "ra": [-1.0 * number], "dec": [0.0]}, "stars", append=number > 1)
        assert given(site.rita)["ra"].to_pylist() == [-1, -2]
        site.bob.drop("stars")


def test_an_attached_table_gives_its_own_columns(db, pg):
    pg.execute('CREATE TABLE t (id integer, "R95" real, ra float8, dec float8, "Note" text)')
    pg.execute("INSERT INTO t VALUES (1, 2.5, 10, 20, 'x'), (1, 3, 10, 99, 'bad'), (2, NULL, 11, 21, NULL)")
    for _ in range(2):
        db.attach("t", "stars", err="R95", err_level=95, skip_bad_rows=True, replace=True)
    expected = {"id": [1, 2], "R95": [2.5, None], "ra": [10, 11], "dec": [20, 21], "Note": ["x", None]}
    assert list(given(db).to_pydict().items()) == list(expected.items())
    assert db.check()["findings"] == []
    db.drop("stars")
    pg.execute("DROP TABLE t")


@pytest.mark.parametrize(
    ("id_column", "source_ids"), [("id", [7, None, 7, None, None, None, 3]), ("none", [1, None, 3, 4, None, None, 7])]
)
def test_each_input_row_is_traced_to_its_source(db, tmp_path, id_column, source_ids):
    path = tmp_path / "stars.csv"
    path.write_text("id,ra,dec,e\n7,1,2,1\n8,,2,1\n7,1,2,1\n7,5,5,1\n9,1,2,1,4,4\n4,1,2,50\n3,-1,2,1\n")
    rows, columns = InputRows(), ColumnOptions(id=id_column, err="e", err_max=10)
    with transaction(db._server) as tx:
        load_catalog(tx, Load([path], "stars", LoadOptions(skip_bad_rows=True), columns, input_rows=rows), Notes())
    assert rows.source_ids().column("source_id").to_pylist() == source_ids
    assert rows.values().column("ra").to_pylist() == [1, None, 1, 5, None, 1, -1]
    assert rows.values().column("id").to_pylist() == [7, 8, 7, 7, None, 4, 3]


def test_an_open_source_can_be_loaded_for_a_few_of_its_columns(db, pg):
    table = {"ra": [-1.0], "dec": [2.0], "G mag": [3.0], "BP-RP": [4.0], "note": ["x"]}
    with transaction(db._server) as tx, open_source(table, Notes()) as source:
        load = Load([source], "stars", LoadOptions(), ColumnOptions(), only_columns=["g MAG", "bp_rp", "absent"])
        load_catalog(tx, load, Notes())
    assert db.table("stars").colnames == ["source_id", "ra_deg", "dec_deg", "g_mag", "bp_rp"]
    assert side_tables(pg) == []


@pytest.mark.parametrize("is_recorded", [True, False], ids=["today", "first release"])
def test_a_record_says_whether_the_level_of_its_errors_was_assumed(db, pg, is_recorded):
    position = {"ra": [1.0], "dec": [2.0]}
    cases = {
        "named": (True, {"e": [1.0]}, {"err": "e"}),
        "found": (True, {"ra_err (mas)": [1.0], "dec_err (mas)": [1.0]}, {}),
        "told": (False, {"e": [1.0]}, {"err": "e", "err_level": "1sigma"}),
        "survey": (False, {"err_ellipse_r0": [1.0]}, {}),
        "canonical": (False, {"err_major_arcsec": [1.0]}, {}),
        "without": (False, {}, {}),
    }
    for name, (_, columns, options) in cases.items():
        db.ingest(position | columns, name, **options)
    if not is_recorded:
        pg.execute("UPDATE xmatch.catalogs SET options = options - 'reading'")
    assert [record_of(db, name).error_level_is_assumed for name in cases] == [case[0] for case in cases.values()]
