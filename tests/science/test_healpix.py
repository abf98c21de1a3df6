"""Our HEALPix against cdshealpix and mocpy."""

import numpy as np
import pytest
from astropy.coordinates import Latitude, Longitude, SkyCoord
from cdshealpix import nested
from mocpy import MOC

from xmatch_db.science import healpix
from xmatch_db.science.footprints import Footprint


def test_positions_get_the_cells_of_cdshealpix_even_on_their_edges():
    random = np.random.default_rng(0)
    cap_deg = np.degrees(np.arcsin(2 / 3))
    round_ra, round_dec = np.meshgrid(np.arange(-45, 406, 1.25), [*np.arange(-90, 91, 2.5), cap_deg, -cap_deg, -0.0])
    ra = np.append(random.uniform(0, 360, 100_000), round_ra)
    dec = np.append(np.degrees(np.arcsin(random.uniform(-1, 1, 100_000))), round_dec)
    expected = nested.lonlat_to_healpix(Longitude(ra, "deg"), Latitude(dec, "deg"), 29)
    assert np.array_equal(healpix.cells_of(ra, dec), expected)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_every_cell_has_the_neighbours_and_the_centre_of_cdshealpix(order):
    cells = np.arange(12 * 4**order)
    for cell, ours, theirs in zip(
        cells, healpix.neighbours(cells, order).T, nested.neighbours(cells, order), strict=True
    ):
        assert {cell, *ours} == set(theirs) - {-1}
    assert healpix.centre_ra_deg(cells, order) == pytest.approx(nested.healpix_to_lonlat(cells, order)[0].deg)
    assert healpix.centre_dec_deg(cells, order) == pytest.approx(nested.healpix_to_lonlat(cells, order)[1].deg)


@pytest.mark.parametrize("seed", range(12))
def test_footprints_grow_shrink_and_split_as_mocs_do(seed):
    random, moc = np.random.default_rng(seed), MOC.new_empty(5)
    for order in range(seed % 3, 6):
        cells = np.flatnonzero(random.random(12 * 4**order) < random.uniform(0, 0.2))
        if len(cells):
            moc = moc | MOC.from_healpix_cells(cells.astype(np.uint64), order, 5)
    ours = Footprint.from_moc(moc)
    pairs = [(ours.grown(5), moc.extended()), (ours.shrunk(5), moc.contracted()), (~ours, moc.complement())]
    pairs.append((ours.at_order(4), moc.degrade_to_order(4)))
    parts = sorted(moc.split(include_indirect_neighbours=True), key=lambda part: part.to_depth29_ranges[0, 0])
    for found, expected in [*pairs, *zip(ours.connected_parts(), parts, strict=True)]:
        assert np.array_equal(found.ranges, expected.to_depth29_ranges)


@pytest.mark.parametrize("most", [30, 100_000])
def test_a_footprints_spots_cover_it(most):
    corners = nested.vertices(cells := np.random.default_rng(1).integers(0, 12 * 4**9, 20), 9)
    ra_deg, dec_deg, radius_arcsec = Footprint.of_cells(cells, 9).spots(most)
    _, apart, _ = SkyCoord(*(each.ravel() for each in corners)).match_to_catalog_sky(
        SkyCoord(ra_deg, dec_deg, unit="deg")
    )
    assert len(ra_deg) <= most
    assert apart.arcsec.max() < radius_arcsec
