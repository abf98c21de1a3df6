"""The grid on which an update finds the changed sky, against astropy."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from xmatch_db.science.grid import Grid


@pytest.fixture
def places():
    random = np.random.default_rng(0)
    ra_deg = np.r_[random.uniform(0, 360, 8), 0, 359.99999, 0.001, 180]
    return SkyCoord(ra_deg, np.r_[random.uniform(-90, 90, 4), random.uniform(89, 90, 4), 0, 45, -90, 90], unit="deg")


@pytest.mark.parametrize("cell_arcsec", [60, 899, 7000])
@pytest.mark.parametrize("radius_arcsec", [0.1, 50, 1000])
def test_the_cells_near_a_position_hold_all_of_its_cone_and_not_far_more(places, cell_arcsec, radius_arcsec):
    grid, angles = Grid.of_size(cell_arcsec), np.arange(0, 360, 3) * u.deg
    for place in places:
        cone = place.directional_offset_by(angles, np.tile([1, 1, 0.7, 0.3], 30) * radius_arcsec * u.arcsec)
        where = np.array([place.ra.deg]), np.array([place.dec.deg])
        cells, near = grid.cells_of(cone.ra.deg, cone.dec.deg), grid.near(*where, radius_arcsec)
        assert np.isin(cells, near).all()
        assert cone.separation(SkyCoord(*grid.centres(cells), unit="deg")).arcsec.max() <= grid.radius_arcsec
        assert grid.may_leave(np.setdiff1d(near, cells[:1]), *where, radius_arcsec)
        assert len(near) < 4 * (2 * radius_arcsec / grid.cell_arcsec + 3) ** 2
