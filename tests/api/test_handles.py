"""A handle gives its own rows or an error, and never those of a later run or catalogue of its name."""

import pytest

from xmatch_db import NotFoundError
from xmatch_db.api import handles, results

NEAREST = {"method": "nearest", "radius": 1}


def stars(*ids):
    return {"id": ids, "ra": [float(each) for each in ids], "dec": [0.0] * len(ids)}


def test_a_second_match_of_tables_in_memory_never_speaks_for_the_first(db, tmp_path):
    first, kept = db.match(stars(1), stars(1), **NEAREST), db.match(stars(1), stars(1), name="kept", **NEAREST)
    second = db.match(stars(2), stars(2), **NEAREST)
    (tmp_path / "earlier.csv").write_text("mine")
    for read in (
        first.table,
        lambda: first.explain(2),
        lambda: first.export(tmp_path / "earlier.csv"),
        lambda: first.report(tmp_path / "a.html"),
    ):
        with pytest.raises(NotFoundError, match=r"no longer means this run.*its own `name"):
            read()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
    assert [run.table()["left_id"].tolist() for run in (kept, second, db.run(first.name))] == [[1], [2], [2]]
    db.drop("kept")
    with pytest.raises(NotFoundError, match="it was dropped"):
        kept.table()


def test_a_replacement_in_the_middle_of_a_read_leaves_no_file(db, tmp_path, monkeypatch):
    first, export = db.match(stars(1), stars(1), **NEAREST), results.export

    def overtaken(*arguments, **keywords):
        db.match(stars(2), stars(2), **NEAREST)
        return export(*arguments, **keywords)

    monkeypatch.setattr(results, "export", overtaken)
    with pytest.raises(NotFoundError, match="no longer means this run"):
        first.export(tmp_path / "out.csv")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("verb", ["match", "crossmatch"])
def test_a_catalogue_that_is_replaced_as_a_match_begins_gives_no_result(db, tmp_path, monkeypatch, verb):
    first, name_in = db.ingest(stars(1), "stars"), handles.name_in

    def overtaken(*arguments):
        name = name_in(*arguments)
        db.ingest(stars(2), "stars", replace=True)
        return name

    monkeypatch.setattr(handles, "name_in", overtaken)
    with pytest.raises(NotFoundError, match="no longer means this catalogue"):
        getattr(db, verb)(stars(2), first, output=tmp_path / "out.csv", **NEAREST)
    assert list(tmp_path.iterdir()) == []


def test_a_catalogue_follows_appends_and_edits_but_not_a_replacement(db, pg):
    first = db.ingest(stars(1), "stars", index="zones")
    db.ingest(stars(2, 3) | {"flux": [1.0, 2.0]}, "stars", append=True)
    pg.execute("DELETE FROM catalogs.stars WHERE source_id = 3")
    pg.execute("VACUUM FULL catalogs.stars")
    assert first.table()["source_id"].tolist() == [1, 2]
    with pytest.raises(NotFoundError, match="dry run"):
        db.ingest(stars(7), "stars", dry_run=True).table()
    db.ingest(stars(7), "stars", replace=True)
    with pytest.raises(NotFoundError, match="no longer means this catalogue"):
        first.table()


def test_an_attached_table_and_a_master_list_stay_themselves_as_they_change(db, pg):
    pg.execute("CREATE TABLE own AS SELECT 1 AS id, 1::float8 AS ra, 0::float8 AS dec")
    own = db.attach("public.own", index="zones")
    pg.execute("INSERT INTO own VALUES (2, 2, 0)")
    assert db.match(own, stars(1, 2), **NEAREST).counts["matches"] == len(own.table()) == 2
    db.attach("public.own", replace=True)
    with pytest.raises(NotFoundError, match="no longer means"):
        own.table()

    detection = {"source_id": ["a"], "dec": [2.0], "err_ellipse_r0": [1.0]}
    db.merge(detection | {"obi": [1], "ra": [1.0]}, "deep")
    deep = db.catalog("deep")
    db.merge(detection | {"obi": [2], "ra": [2.0]}, "deep")
    assert len(deep.table()) == 2
