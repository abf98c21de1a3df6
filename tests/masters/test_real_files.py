"""CSC 2 downloads. Their positions are the masters', so they check the reader and the rules, not the matching."""

import csv

import numpy as np
import pytest

from tests.masters.skies import rows

MAXIMA = ("var_intra_index_b", "var_intra_prob_b", "ks_intra_prob_b", "kp_intra_prob_b")


def published(path, delimiter):
    """Each row's values by name: the master's where a name comes twice, and the observation's under `name.1`."""
    with path.open() as file:
        names, *lines = csv.reader((line for line in file if not line.startswith("#")), delimiter=delimiter)
    names = [name if name not in names[:place] else f"{name}.1" for place, name in enumerate(names)]
    return [dict(zip(names, map(str.strip, line), strict=True)) for line in lines]


def number(text):
    return float(text) if text else None


def test_a_cluster_observed_once(db, pg, shared):
    path = shared / "data/ngc3532/NGC3532_per.csv"
    assert db.merge(path, "m", prefix="2CXO")["masters"] == 389
    query = "SELECT * FROM xmatch.master_sources JOIN xmatch.master_links USING (master_id) WHERE obi = '8941.1'"
    ours = {each["source_id"]: each for each in rows(pg, query)}
    for theirs in published(path, ","):
        mine = ours.pop(theirs["region_id"])
        for flag in ("conf_flag", "extent_flag", "var_flag", "pileup_flag"):
            assert mine[flag] == (theirs[flag].upper() == "TRUE")
        for band in "bhms":
            assert mine[f"flux_aper90_{band}"] == number(theirs[f"flux_aper90_{band}.1"])
        assert [mine[name] for name in MAXIMA] == [number(theirs[name]) for name in MAXIMA]
        assert mine["acis_num"] == 1
        # Positions are printed rounded, so one on a boundary can give the next name.
        assert mine["name"] == theirs["name"] or theirs["ra"].endswith("0") or theirs["dec"].endswith("00")
        assert mine["nh_gal"] is None or mine["nh_gal"] == pytest.approx(float(theirs["nh_gal"]), rel=0.02)
    assert ours == {}


def test_a_deep_field_source_observed_87_times(db, pg, shared):
    path = shared / "data/formats/cscview_cdfs_perobs.txt"
    outcome, theirs = db.merge(path, "m", prefix="2CXO"), published(path, "\t")
    assert (outcome["obis"]["new"], outcome["classes"]["U"], outcome["masters"]) == (87, 87, 1)
    assert "If these are a master's" in outcome["warnings"][0]
    (mine,) = rows(pg, "SELECT * FROM xmatch.master_sources")
    assert (mine["name"], mine["acis_num"], mine["var_flag"], mine["conf_flag"]) == (theirs[0]["name"], 87, True, False)
    assert [mine[name] for name in MAXIMA] == [number(theirs[0][name]) for name in MAXIMA]
    flux, low, high = (
        np.array([float(each[f"flux_aper90{part}_b.1"]) for each in theirs]) for part in ("", "_lolim", "_hilim")
    )
    assert mine["flux_aper90_b"] / np.average(flux, weights=(high - low) ** -2) == pytest.approx(1)
