"""A guess never stops a load, and an append reads its file as the catalogue's earlier ones were read."""

import pytest
from pytest import approx

from xmatch_db import InputError

AT = {"ra": [1.0, 2.0, 3.0], "dec": [0.0, 0.0, 0.0]}
OWN_PRESET = """
name = "ours"
title = "Our survey"
missing = [77]

[[layouts]]
position = ["Lon", "Lat"]
id = "Tag"
errors = [{ form = "circle", columns = ["Wobble"], unit = "mas", level = "2sigma" }]
epoch = { fixed = 2020.5 }
"""


def column(catalog, name):
    return catalog.table()[name].tolist()


def as_first_release(pg):
    pg.execute("UPDATE xmatch.catalogs SET options = options - 'reading'")


@pytest.mark.parametrize(
    ("columns", "ids", "words"),
    [
        (
            {"id": ["x", None, None], "name": ["a", "b", "c"]},
            ["a", "b", "c"],
            "id is blank in row 2, so the id is name",
        ),
        ({"id": [5, 5, 6], "name": ["a", "b", None]}, [1, 2, 3], "id repeats in 1 row"),
        ({"objectid": [None] * 3, "tid": [7, 8, 9]}, [1, 2, 3], "so the id is the row number"),
        (
            {"Gaus_id": [0, 1, 2], "Source_id": [0, 0, 1], "E_RA": [1e-4] * 3, "E_DEC": [1e-4] * 3},
            [0, 1, 2],
            "is Gaus_id",
        ),
    ],
)
def test_a_guessed_id_with_blanks_or_repeats_gives_way(db, columns, ids, words):
    catalog = db.ingest(columns | AT, "stars")
    assert (column(catalog, "source_id"), column(catalog, "ra_deg")) == (ids, AT["ra"])
    assert words in " ".join(catalog.summary["notes"]) and catalog.summary["rows_read"] == 3


def test_a_named_id_and_skipping_keep_their_meaning(db):
    for ids in ([5, 5, 6], [5, None, 6]):
        with pytest.raises(InputError, match="row 2, column id"):
            db.ingest({"id": ids} | AT, "stars", id="id")
        assert column(db.ingest({"id": ids} | AT, "stars", skip_bad_rows=True, replace=True), "source_id") == [5, 6]
        db.drop("stars")


def test_an_append_keeps_the_id_that_stood_in(db):
    db.ingest({"id": [5, 5, 6], "name": ["a", "b", "c"]} | AT, "stars")
    catalog = db.ingest({"id": [7], "name": ["d"], "ra": [4.0], "dec": [0.0]}, "stars", append=True)
    assert column(catalog, "source_id") == ["a", "b", "c", "d"]


def test_a_column_like_an_id_is_suggested(db):
    catalog = db.ingest({"HOST_NAME": ["a", "a", "b"], "BURST_NAME": ["x", "y", "z"]} | AT, "stars")
    assert column(catalog, "source_id") == [1, 2, 3] and "BURST_NAME" in catalog.summary["notes"][0]


def test_an_attached_tables_unfit_id_gives_way_to_its_key(db, pg):
    pg.execute("CREATE TABLE t (pk bigint PRIMARY KEY, name text, ra float8, dec float8)")
    pg.execute("INSERT INTO t VALUES (8, 'a', 1, 2), (9, 'a', 3, 4)")
    assert column(db.attach("t"), "source_id") == [8, 9]


def test_a_refusal_counts_the_bad_rows_of_all_the_files(db):
    with pytest.raises(InputError, match=r"row 2, column ra: has no position.*leaves out 3 rows of 6"):
        db.ingest([AT | {"ra": [1.0, None, 3.0]}, AT | {"dec": [95.0, 0.0, None]}], "stars")


def test_a_unit_that_one_file_shows_holds_for_all(db):
    twins = {"ra": [2.0], "dec": [5.0], "ra_txt": ["02:00:00"], "dec_txt": ["05:00:00"]}
    db.ingest([{"ra": [1.0], "dec": [5.0]}, twins], "stars")
    assert column(db.ingest({"ra": [3.0], "dec": [5.0]}, "stars", append=True), "ra_deg") == [15, 30, 45]


def test_an_append_to_the_first_releases_catalogue_gains_no_new_reading(db, pg):
    db.ingest({"ra": [1.0], "dec": [5.0]}, "stars")
    as_first_release(pg)
    more = {"ra": [2.0], "dec": [5.0], "ra_txt": ["02:00:00"], "dec_txt": ["05:00:00"], "Conf_95_SemiMajor": [0.1]}
    more |= {"ra_err_mas": [1.0], "dec_err_mas": [1.0], "epoch": ["2001-02-03"]}
    for dec in (5.0, 5.01):
        catalog = db.ingest(more | {"dec": [dec]}, "stars", append=True)
    assert column(catalog, "ra_deg") == [1, 2, 2] and "read as degrees" in catalog.summary["warnings"][0]
    assert not {"err_major_arcsec", "epoch_jyear"} & set(catalog.table().colnames)


def test_a_users_preset_is_kept_for_appends(db, tmp_path):
    path = tmp_path / "ours.toml"
    path.write_text(OWN_PRESET)
    db.ingest({"tag": ["a"], "lon": [1.0], "lat": [2.0], "wobble": [500.0]}, "stars", preset=path)
    path.unlink()
    table = db.ingest({"tag": ["b"], "lon": [3.0], "lat": [4.0], "wobble": [77.0]}, "stars", append=True).table()
    assert table["source_id", "ra_deg", "err_major_arcsec", "epoch_jyear"].as_array().tolist() == [
        ("a", 1, 0.25, 2020.5),
        ("b", 3, None, 2020.5),
    ]


def test_zero_errors_become_the_whole_catalogues_largest(db):
    def rows(first_id, *errors):
        return {"id": [first_id, first_id + 1], "ra": [1.0, 2.0], "dec": [0.0, 0.0], "e": list(errors)}

    db.ingest(
        [rows(0, 0.0, 0.0), rows(2, 0.0, 1.0), rows(4, 4.0, 2.0)],
        "stars",
        err="e",
        err_zero="largest",
        err_systematic=3,
    )
    catalog = db.ingest(rows(6, 0.0, 0.5), "stars", append=True)
    errors = column(catalog, "err_major_arcsec")
    assert [*errors[:3], errors[6]] == approx([5] * 4) and not catalog.summary["warnings"]
    catalog = db.ingest(rows(8, 0.0, 7.2), "stars", append=True)
    assert column(catalog, "err_major_arcsec")[8] == approx(7.8)
    assert "now 7.2 arcsec, but in its earlier rows an error of zero stays 4 arcsec" in catalog.summary["warnings"][0]


def test_a_merge_takes_any_level_and_zeros_beside_a_systematic_error(db):
    detections = {"obi": [1, 2, 3], "ra": [50.0] * 3, "dec": [1.0] * 3, "e": [0.0, 0.0, 0.4]}
    db.merge(detections, "masters", err="e", err_level=68, err_systematic=0.2)
    assert len(db.table("masters")) == 1
