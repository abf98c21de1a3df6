from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests import brute_force
from xmatch_db.science.cone_rows import ConeRows
from xmatch_db.store import registry
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.indexes.zones import SparseZones
from xmatch_db.store.selection import Selection, Width
from xmatch_db.store.transaction import transaction


@pytest.mark.parametrize("rows", [20, 5000])
def test_each_cone_join_uses_its_index_whatever_else_the_catalogue_holds(db, extensions, index_kind, rows):
    db.ingest(db.simulate(left_rows=rows)["left"], "stars", index="zones")
    db.index("stars", "q3c")
    db.index("stars", "pgsphere")
    with transaction(db._server) as tx:
        selection = Selection.of(registry.get_catalog(tx, "stars"))
        selection = replace(selection, needs_error=True, width=Width(sigmas=5.0), wanted=("err_major_arcsec",))
        cones = Cones(np.full(1000, 150.0), np.full(1000, 2.0), np.full(1000, 2.0))
        for plan in ConeJoin(selection, INDEXES[index_kind]).plans(tx.pg, cones):
            assert f"stars${index_kind}$" in plan
            assert "Index Cond" in plan
            assert "Seq Scan" not in plan
            assert "stripes" not in plan


@pytest.mark.parametrize("place", [(0, 90), (0, 0), (359.99, -89.9), (180, 89.7), (0.2, 60)])
def test_counts_are_exact(db, index_kind, place):
    left, right = brute_force.sky(1, *place)
    db.ingest(right, "stars", index=index_kind)
    radius = np.r_[0, np.geomspace(1, 1e6, 49), np.linspace(20, 800, 100)]
    with transaction(db._server) as tx:
        cones = Cones(np.array(left["ra_deg"]), np.array(left["dec_deg"]), radius)
        for index in [INDEXES[index_kind], *[SparseZones()] * (index_kind == "zones")]:
            found = ConeJoin(Selection.of(registry.get_catalog(tx, "stars")), index).counts(tx.pg, cones)
            assert found.tolist() == (brute_force.Pairs(left, right).separation <= radius[:, None]).sum(1).tolist()


@pytest.mark.parametrize(
    ("place", "reach_arcsec"),
    [((0, 90), 400), ((0, 0), 400), ((180, -89.7), 400), ((0.1, 60), 400), ((30, 20), 0.4), ((200, -40), 200_000)],
)
def test_counts_of_cones_that_stand_in_rows_are_exact(db, place, reach_arcsec):
    left, right = brute_force.sky(1, *place, radius_arcsec=reach_arcsec, errors=(1e-4, 1e-3))
    right["err_major_arcsec"][::3] = right["err_minor_arcsec"][::3] = np.nan
    db.ingest(right, "stars", index="zones")
    left["dec_deg"] = np.repeat(left["dec_deg"][:5], 30)  # rows with gaps, and with several cones on one source
    left["ra_deg"][1] = left["ra_deg"][0]
    radius = reach_arcsec * np.tile([0.07, 0.3, 0.3], 50)
    cones = Cones(np.array(left["ra_deg"]), np.array(left["dec_deg"]), radius)
    assert 20 < len(ConeRows.among(cones.ra_deg, cones.dec_deg, radius / 3600).cones) < len(cones)
    is_inside = brute_force.Pairs(left, right).separation <= radius[:, None]
    with transaction(db._server) as tx:
        with_errors = replace(Selection.of(registry.get_catalog(tx, "stars")), needs_error=True)
        found = ConeJoin(with_errors, INDEXES["zones"]).counts(tx.pg, cones)
    assert found.sum() > 500 and found.tolist() == is_inside[:, np.arange(len(right)) % 3 > 0].sum(1).tolist()


@pytest.mark.parametrize("place", [(0, 90), (0, 0), (359.99, -89.9), (180, 89.7), (0.2, 60)])
@pytest.mark.parametrize("most_pairs", [3000, 500_000])
def test_a_sweep_finds_what_a_probe_for_each_cone_does(db, monkeypatch, place, most_pairs):
    left, right = brute_force.sky(1, *place)
    right["ra_deg"][:3], right["dec_deg"][3:6] = 0, np.round(right["dec_deg"][3:6] * 120) / 120  # on the boxes' edges
    db.ingest(right, "stars", index="zones")
    radius = np.random.default_rng(0).permutation(np.r_[0, np.geomspace(1, 3000, 49), np.linspace(1, 60, 100)])
    cones = Cones(np.array(left["ra_deg"]), np.array(left["dec_deg"]), radius)
    monkeypatch.setattr("xmatch_db.store.cone_join.MAX_BATCH_PAIRS", most_pairs)
    monkeypatch.setattr("xmatch_db.science.sweeps.suits", lambda dec_deg: len(dec_deg) > 1)
    with transaction(db._server) as tx:
        join = ConeJoin(Selection.of(registry.get_catalog(tx, "stars")), INDEXES["zones"])
        found = []
        for are_close in (False, True):
            batches = list(join.pairs(tx.pg, cones, are_close=are_close))
            found.append(sorted(pair for cone, hits in batches for pair in zip(cone, hits["source_id"], strict=True)))
            assert max(len(cone) for cone, _ in batches) <= most_pairs
    assert found[0] == found[1]
    cone, row = np.nonzero(brute_force.Pairs(left, right).separation <= radius[:, None])
    assert len(cone) > 500 and set(zip(cone, right["source_id"][row], strict=True)) <= set(found[1])


def test_the_sql_separation_holds_to_a_microarcsecond_at_any_distance(pg):
    one = SkyCoord([0, 359.9999999, 12, 200] * 6, [0, 45, -89.9999, 90] * 6, unit="deg")
    apart = np.repeat([1e-5, 1, 3600, 324_000, 647_999, 648_000 - 1e-4], 4) / 3600 * one.ra.unit
    other = one.directional_offset_by(33 * one.ra.unit, apart)
    arrays = [each.deg.tolist() for each in (one.ra, one.dec, other.ra, other.dec)]
    query = "SELECT xmatch.separation_arcsec(a, b, c, d) FROM unnest(%s::float8[], %s, %s, %s) AS t(a, b, c, d)"
    found = pg.execute(query.replace(" %s", " %s::float8[]"), arrays).fetchall()
    assert np.ravel(found) == pytest.approx(one.separation(other).arcsec, abs=1e-6, rel=0)
