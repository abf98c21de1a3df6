"""The shortcuts for often-seen stars give what the full rules give."""

from collections import Counter

import numpy as np
import pytest

from tests.masters.skies import SIGMAS_95, observed, together
from xmatch_db.science import sphere
from xmatch_db.science.arrays import take
from xmatch_db.science.masters import clumps, linking, lone_stars, overlap
from xmatch_db.science.masters.groups import Pairs, smallest_first
from xmatch_db.science.masters.settings import ListSettings

TROUBLES = ("none", "understated", "outliers", "double", "moving", "same ObI")


def troubled_star(random, trouble, visits):
    """One star's detections, smallest first, at RA 0 or beside a pole."""
    smallest = 10 ** random.uniform(-1, 0.7)
    radii = smallest, smallest * random.choice([1, 2, 10])
    seen = observed(random, 0, np.zeros(visits), np.zeros(visits), radii)
    east, north, sigma = ((seen["ra"] + 180) % 360 - 180) * 3600, seen["dec"] * 3600, np.sqrt(np.prod(radii)) / 2.45
    obi = np.arange(visits)
    if trouble == "understated":
        east, north = np.array([east, north]) * random.uniform(1, 1.5)
    elif trouble == "outliers":
        few = random.choice([1, 1, 2, 3, 5])
        east[:few] += random.uniform(3, 6) * seen["err_ellipse_r1"][:few] / 2.45
    elif trouble == "double":
        east += random.uniform(1, 5) * sigma * (random.random(visits) < random.choice([0.03, 0.1, 0.5]))
    elif trouble == "moving":
        north += np.linspace(-1, 1, visits) * random.uniform(0.5, 3) * sigma
    elif trouble == "same ObI":
        obi[0] = 1
    centre = 0.0, random.choice([0.0, 89.9999])
    ra, dec = sphere.displace(np.full(visits, centre[0]), np.full(visits, centre[1]), east, north)
    angle = seen["err_ellipse_ang"] + sphere.offset(*centre, ra, dec).turn_deg
    rows = seen | {"ra_deg": ra, "dec_deg": dec, "err_ellipse_ang": angle, "obi_id": obi, "obi": obi.astype("S")}
    rows |= {"source_id": np.arange(visits).astype("S"), "fudge": np.full(visits, random.choice([0.8, 1, 1, 1.6]))}
    return take(rows, smallest_first(rows))


def compare(seed, stars):
    """Check the shortcut on so many stars, and count the classes that it gives for each trouble."""
    random, given = np.random.default_rng(seed), Counter()
    for trouble in TROUBLES * (stars // len(TROUBLES)):
        rows = troubled_star(random, trouble, random.integers(lone_stars.MANY, 160))
        settings = ListSettings(density=random.choice([5e3, 5e3, 1e5]), settled_share=random.choice([0.9, 0.9, 0.5]))
        count = len(rows["obi"])
        stars = lone_stars.find(rows, np.zeros(count, np.int64), settings)
        (link_class,) = set(stars.link_class)
        given[trouble, link_class.decode() + "+" * stars.is_outlier.sum()] += 1
        if not link_class:
            continue
        spokes, pairs = Pairs(np.zeros(count - 1, np.int64), np.arange(1, count)), overlap.intersecting(rows)
        decided = [2, 0, 2, *[1] * (count - 4), 0]
        for decide in [lambda _: {}, lambda digests, d=decided: dict.fromkeys(digests, d)][
            : 1 + stars.is_outlier.any()
        ]:
            quick, full = (
                linking.link(rows, spokes, settings, decide, stars),
                linking.link(rows, pairs, settings, decide),
            )
            np.testing.assert_equal(vars(quick), vars(full), f"{seed}, {trouble}")
    return given


def test_a_lone_star_is_linked_as_by_the_full_rules():
    given = compare(1, 120)
    assert given["none", "H"] > 5 < given["none", "U"] + given["understated", "U"] + given["moving", "U"]
    assert given["same ObI", ""] == 20
    assert given["outliers", ""] > 0 < given["outliers", "H+"]


@pytest.mark.parametrize(
    ("errors", "seed"), [("mostly vague", 72), ("mostly vague", 114), ("overstated", 217), ("overstated", 463)]
)
def test_two_close_stars_that_the_odds_divide_are_no_lone_star(errors, seed):
    """In these draws most pairs overlap, and no detection is far from the common mean."""
    random, settings = np.random.default_rng(seed), ListSettings()
    label = np.arange(count := random.integers(64, 130))
    offsets = random.normal(size=(2, count))
    if errors == "mostly vague":
        precise = label < random.integers(2, 40)
        sigma = np.where(precise, 10 ** random.uniform(-1.5, -0.3), 1)
        offsets[0] += precise * np.where(label % 2, 1, -1) * random.uniform(1, 3)
    else:
        sigma = np.full(count, 0.2)
        offsets *= random.uniform(0.02, 0.5)
        offsets[0] += (random.random(count) < random.choice([0.1, 0.3, 0.5])) * random.uniform(2, 5)
    ra, dec = sphere.displace(np.zeros(count), np.zeros(count), *offsets * sigma)
    rows = {"ra_deg": ra, "dec_deg": dec, "err_ellipse_ang": np.zeros(count), "fudge": np.ones(count)}
    rows |= dict.fromkeys(("err_ellipse_r0", "err_ellipse_r1"), SIGMAS_95 * sigma)
    rows |= {"obi_id": label, "obi": label.astype("S"), "source_id": label.astype("S")}
    assert (np.bincount(linking.link(rows, overlap.intersecting(rows), settings).master) > 10).tolist() == [True, True]
    assert set(lone_stars.find(rows, np.zeros(count, np.int64), settings).link_class) == {b""}


@pytest.mark.parametrize("dec", [0, -89.999])
def test_no_overlap_joins_two_clumps(dec):
    random = np.random.default_rng(2)
    stars = sphere.displace(np.zeros(30), np.full(30, dec), *random.uniform(-60, 60, (2, 30)))
    seen = together([observed(random, obi, *stars, (0.5, 2)) for obi in range(60)])
    rows = seen | {"ra_deg": seen["ra"], "dec_deg": seen["dec"], "fudge": random.choice([1, 1.2], 1800)}
    shapes, outline = clumps.outlines(rows)
    clump, pairs = clumps.of_outlines(shapes)[outline], overlap.intersecting(rows)
    assert (clump[pairs.first] == clump[pairs.second]).all()
    assert clump.max() > 10
    assert len(shapes["ra_deg"]) < 900
