import numpy as np
import psycopg
import pytest

from tests.masters.skies import detections
from xmatch_db.store import registry
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.selection import Selection
from xmatch_db.store.transaction import transaction


@pytest.mark.parametrize(
    ("constraint", "statement"),
    [
        ("merged_once", "UPDATE master_detection_links SET link_class = 'U', merged = true WHERE NOT merged"),
        ("one_per_obi", "UPDATE master_detection_links SET master_id = 1 WHERE master_id = 2 AND merged"),
        ("merged_unless_confused", "UPDATE master_detection_links SET link_class = 'C'"),
        ("links_master_id_fkey", "DELETE FROM master_properties WHERE master_id = 1"),
        ("links_detection_id_fkey", "DELETE FROM master_detections"),
        ("id_once_per_obi", "UPDATE master_detections SET source_id = 'a'"),
        ("released_name_kept", "UPDATE master_ids SET name = 'x' WHERE master_id = 1"),
        ("released_name_kept", "UPDATE master_ids SET release = NULL"),
        ("released_name_kept", "DELETE FROM master_ids"),
        ("name_once_per_list", "UPDATE master_ids SET name = (SELECT max(name) FROM master_ids) WHERE release IS NULL"),
    ],
)
def test_the_database_holds_the_invariants(constraint, statement, released):
    with pytest.raises(psycopg.IntegrityError) as caught:
        released.execute(statement)
    assert caught.value.diag.constraint_name.endswith(constraint)


@pytest.fixture(scope="module")
def released(module_db):
    module_db.merge([detections(1, ("a", -3, 0, 1), ("b", 3, 0, 1)), detections(2, ("wide", 0, 0, 4))], "m")
    module_db.release("m")
    module_db.merge(detections(3, ("far", 0, 100, 1)), "m")
    with psycopg.connect(module_db._server.conninfo, autocommit=True, options="-c search_path=xmatch") as connection:
        yield connection


def test_every_column_of_the_views_has_a_comment(released):
    views = ["master_sources", "master_links", "master_review_queue", "catalogs.m"]
    query = "SELECT attname, col_description(attrelid, attnum) FROM pg_attribute WHERE attrelid = ANY(%s::regclass[])"
    comments = released.execute(query, [views]).fetchall()
    assert len(comments) > 400
    assert [name for name, comment in comments if not comment] == []
    assert "CSC 2" in dict(comments)["hard_hs"]


def test_a_cone_join_on_a_list_probes_its_zones_index_alone(module_db, released):
    with transaction(module_db._server) as tx:
        join = ConeJoin(Selection.of(registry.get_catalog(tx, "m")), INDEXES["zones"])
        for plan in join.plans(tx.pg, Cones(np.zeros(50), np.zeros(50), np.ones(50))):
            assert "master_properties_zones" in plan
            assert "master_ids" not in plan
