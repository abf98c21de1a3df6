import numpy as np
import pytest
import shapely
from astropy.coordinates import SkyCoord
from astropy.units import arcsec, deg

from xmatch_db.core.errors import LimitError
from xmatch_db.science import sphere
from xmatch_db.science.masters import overlap


def scatter(random, count, ra, dec, spread):
    place = SkyCoord(ra, dec, unit="deg").directional_offset_by(
        random.uniform(0, 360, count) * deg, spread * np.sqrt(random.random(count)) * arcsec
    )
    major = 10 ** random.uniform(-0.3, 1.4, count)
    return {
        "ra_deg": place.ra.deg,
        "dec_deg": place.dec.deg,
        "err_ellipse_r0": major,
        "err_ellipse_r1": major * 10 ** random.uniform(-2.5, 0, count),
        "err_ellipse_ang": random.uniform(0, 180, count),
        "fudge": random.choice([1.0, 1.5], count),
    }


def outlines(rows, ra, dec, scale):
    """Polygons drawn on the sphere by astropy, then laid flat about the field's centre."""
    turn = np.linspace(0, 2 * np.pi, 720, endpoint=False)[:, None]
    along, across = rows["err_ellipse_r0"] * np.cos(turn), rows["err_ellipse_r1"] * np.sin(turn)
    edge = SkyCoord(rows["ra_deg"], rows["dec_deg"], unit="deg").directional_offset_by(
        (rows["err_ellipse_ang"] + np.degrees(np.arctan2(across, along))) * deg,
        np.hypot(along, across) * rows["fudge"] * scale * arcsec,
    )
    east, north = SkyCoord(ra, dec, unit="deg").spherical_offsets_to(edge)
    return shapely.polygons(np.stack([east.arcsec.T, north.arcsec.T], -1))


@pytest.mark.parametrize(("ra", "dec"), [(0, -30), (123, 89.998), (300, -90)])
def test_thin_tilted_ellipses_agree_with_shapely(ra, dec):
    rows = scatter(np.random.default_rng(1), 200, ra, dec, 30)
    surely, possibly = (
        {(a, b) for a, b in shapely.STRtree(shapes).query(shapes, "intersects").T.tolist() if a < b}
        for shapes in (outlines(rows, ra, dec, 0.9999), outlines(rows, ra, dec, 1.0001))
    )
    found = [tuple(sorted(pair)) for pair in zip(*overlap.intersecting(rows), strict=True)]
    assert len(found) == len(set(found)) > 1000
    assert surely <= set(found) <= possibly
    assert len(possibly - surely) < 5


@pytest.mark.parametrize(("gap", "expected"), [(-1e-4, True), (0, True), (1e-4, False)])
@pytest.mark.parametrize(("angle", "radius"), [(0, 5.0), (90, 0.05)])
def test_touching_counts(gap, expected, angle, radius):
    offset = sphere.offset([10.0], [0.0], [10.0], [(radius + 1 + gap) / 3600])
    assert overlap.ellipses_intersect(offset, np.array([[5], [0.05], [angle]]), np.ones((3, 1))) == expected


def test_two_sets_give_the_pairs_of_their_union():
    rows = scatter(np.random.default_rng(2), 200, 0, 0, 60)
    left, right = ({name: values[part] for name, values in rows.items()} for part in (slice(80), slice(80, None)))
    together = {tuple(sorted(pair)) for pair in zip(*overlap.intersecting(rows), strict=True)}
    apart = {(a, b + 80) for a, b in zip(*overlap.intersecting(left, right), strict=True)}
    assert apart == {(a, b) for a, b in together if a < 80 <= b} != set()


def test_a_few_cones_hold_every_ellipse():
    rows = scatter(np.random.default_rng(3), 300, 0, 0, 6)
    ra, dec, radius = overlap.covering_cones(rows)
    distance = sphere.separation_arcsec(ra[:, None], dec[:, None], rows["ra_deg"], rows["dec_deg"])
    assert len(ra) <= 8
    assert (distance + rows["err_ellipse_r0"] * rows["fudge"] <= radius[:, None] + 1e-9).any(0).all()


def test_too_many_pairs_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(overlap, "MAX_PAIRS", 100)
    with pytest.raises(LimitError, match="limit of 100 close pairs"):
        overlap.intersecting(scatter(np.random.default_rng(4), 100, 0, 0, 1))
