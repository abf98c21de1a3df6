"""Simulated pairs of catalogues, drawn from a seed, whose true matches are known."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Rows, take


@dataclass(frozen=True)
class Sky:
    """Two simulated catalogues, and in `truth` the left and right ids of each object that is in both."""

    left: Rows
    right: Rows
    truth: Rows


def _scatter(random: np.random.Generator, count: int, options: SkyOptions) -> tuple[Floats, Floats]:
    """Positions uniform in a cone of the given area."""
    drop = random.uniform(0, 2 * options.area / sphere.SKY_DEG2, count)  # 1 - cos(distance from the centre)
    bearing, sine = random.uniform(0, 2 * np.pi, count), np.sqrt(drop * (2 - drop))
    east, north, outward = sphere.triad([options.ra], [options.dec])
    return sphere.direction(outward * (1 - drop) + sine * (east * np.sin(bearing) + north * np.cos(bearing)))


def _observe(
    random: np.random.Generator, ra_deg: Floats, dec_deg: Floats, errors_arcsec: tuple[float, float], axis_ratio: float
) -> Rows:
    """Measurements of true positions, each drawn from its own error ellipse."""
    count = len(ra_deg)
    major = errors_arcsec[0] * (errors_arcsec[1] / errors_arcsec[0]) ** random.random(count)
    minor, pa = major * random.uniform(axis_ratio, 1, count), random.uniform(0, np.pi, count)
    along, across = random.normal(0, major), random.normal(0, minor)
    east, north = along * np.sin(pa) + across * np.cos(pa), along * np.cos(pa) - across * np.sin(pa)
    ra_deg, dec_deg = sphere.displace(ra_deg, dec_deg, east, north)
    return {
        "source_id": random.permutation(count) + 1,
        "ra_deg": ra_deg,
        "dec_deg": dec_deg,
        "err_major_arcsec": major,
        "err_minor_arcsec": minor,
        "err_pa_deg": np.degrees(pa),
    }


def simulate(options: SkyOptions) -> Sky:
    """Two catalogues of one cone of sky, and their true pairs. Row order says nothing of position or of the truth."""
    random = np.random.default_rng(options.seed)
    shared = options.shared_rows
    ra, dec = _scatter(random, options.left_rows + options.right_rows - shared, options)
    seen_right = np.r_[:shared, options.left_rows : len(ra)]
    left = _observe(random, ra[: options.left_rows], dec[: options.left_rows], options.left_errors, options.axis_ratio)
    right = _observe(random, ra[seen_right], dec[seen_right], options.right_errors, 1.0)
    truth = {"left_id": left["source_id"][:shared], "right_id": right["source_id"][:shared]}
    return Sky(*(take(rows, np.argsort(next(iter(rows.values())))) for rows in (left, right, truth)))
