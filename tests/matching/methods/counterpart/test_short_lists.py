"""A list of targets against a catalogue that was fetched around them, with the list on either side."""

import astropy.units as u
import numpy as np
import pytest
from mocpy import MOC

from tests.benchmarks.cutouts import cutouts
from xmatch_db.science import sphere


def pairs_of(run):
    table = run.table()
    return table[~np.ma.getmaskarray(table["right_id"])]


@pytest.mark.parametrize("targets_on_left", [True, False])
def test_targets_in_their_cutouts_have_the_same_counterparts_on_either_side(match, targets_on_left):
    targets, field = cutouts(300, 120, 40, 30).catalogs
    pairs = pairs_of(run := match(*((targets, field) if targets_on_left else (field, targets))))
    true = (pairs["left_id"] == pairs["right_id"]) & (pairs["left_id"] <= 120)
    assert pairs["p_match"].sum() == pytest.approx(120, rel=0.15)
    assert true[pairs["p_match"] > 0.7].mean() > 0.8 and (pairs["p_match"][true] > 0.5).mean() > 0.6
    assert run.summary["warnings"] == []


def test_one_source_on_the_right_is_no_surer_of_a_neighbour_than_on_the_left(match):
    """With 0.011 sources per arcsec², a neighbour at 3σ is 6 times likelier to be a stranger, at even prior odds."""
    target, field = cutouts(1, 1, 4000, 300).catalogs
    field["ra_deg"][0], field["dec_deg"][0] = target["ra_deg"][0], target["dec_deg"][0] + 3 / 3600
    arcsec = sphere.separation_arcsec(target["ra_deg"], target["dec_deg"], field["ra_deg"], field["dec_deg"])
    field = {name: values[(arcsec > 6) | (field["source_id"] == 1)] for name, values in field.items()}
    for catalogs in ((target, field), (field, target)):
        (probability,) = pairs_of(match(*catalogs, errors="stated"))["p_match"]
        assert 0.03 < probability < 0.25
        probability = pairs_of(match())["p_match"].max()
        assert 0.03 < probability < 0.25


def test_a_target_in_a_footprint_of_its_own_is_not_its_own_rival(match):
    targets, field = cutouts(100, 50, 200, 70).catalogs
    moc = MOC.from_cones(
        targets["ra_deg"] * u.deg,
        targets["dec_deg"] * u.deg,
        radius=3 * u.arcsec,
        max_depth=18,
        union_strategy="small_cones",
    )
    plain = pairs_of(match(targets, field))["p_match"]
    np.testing.assert_allclose(pairs_of(match(targets, field, ingest={0: {"moc": moc}}))["p_match"], plain, atol=0.05)


def test_cutouts_too_small_for_a_density_get_a_warning(match):
    assert "c1 lies in patches of about 8 sources" in match(*cutouts(100, 40, 8, 15).catalogs).summary["warnings"][0]
