"""Small skies of detections, and the state of a list in a form that does not depend on its ids."""

import numpy as np
import psycopg
from psycopg.rows import dict_row

SIGMAS_95 = 2.447746830680816


def detections(obi, *circles, ra=0.0, dec=0.0, **columns):
    """Each circle is an id, offsets east and north, and a 95% radius, in arcsec."""
    ids, east, north, radius = zip(*circles, strict=True)
    return {
        "obi": [str(obi)] * len(ids),
        "source_id": list(ids),
        "ra": (ra + np.array(east) / 3600 / np.cos(np.radians(dec))) % 360,
        "dec": dec + np.array(north) / 3600,
        "err_ellipse_r0": np.array(radius, float),
        **columns,
    }


def observed(random, obi, ra, dec, radii_arcsec=(0.5, 3.0)):
    """Stars measured with errors drawn from their own tilted ellipses. The id is the star's number."""
    count = len(ra)
    major = np.exp(random.uniform(*np.log(radii_arcsec), count))
    minor, angle = major * random.uniform(0.5, 1, count), random.uniform(0, np.pi, count)
    along, across = random.normal(0, major / SIGMAS_95), random.normal(0, minor / SIGMAS_95)
    east, north = along * np.sin(angle) + across * np.cos(angle), along * np.cos(angle) - across * np.sin(angle)
    return {
        "obi": np.full(count, obi),
        "source_id": np.arange(count),
        "ra": (ra + east / 3600 / np.cos(np.radians(dec))) % 360,
        "dec": dec + north / 3600,
        "err_ellipse_r0": major,
        "err_ellipse_r1": minor,
        "err_ellipse_ang": np.degrees(angle),
    }


def together(tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def rows(pg, query, *parameters):
    return psycopg.RawCursor(pg, row_factory=dict_row).execute(query, parameters).fetchall()


def links(pg, name):
    return rows(pg, "SELECT * FROM xmatch.master_links WHERE master_list = $1", name)


def groups(pg, name):
    """Each master's links by its id, such as {1: "a:U b:U c:C"}."""
    query = """SELECT master_id, string_agg(source_id || ':' || link_class, ' ' ORDER BY source_id, obi)
               FROM xmatch.master_links WHERE master_list = %s GROUP BY master_id"""
    return dict(pg.execute(query, [name]).fetchall())


def state(pg, name, ignored=()):
    """Every property of every master, by its links."""
    linked = {}
    for link in links(pg, name):
        linked.setdefault(link["master_id"], set()).add((link["obi"], link["source_id"], link["link_class"]))
    masters = rows(pg, "SELECT * FROM xmatch.master_sources WHERE master_list = $1", name)
    assert {each["master_id"] for each in masters} == set(linked)
    hidden = {"master_list", "master_id", *ignored}
    return {
        frozenset(linked[each["master_id"]]): {k: v for k, v in each.items() if k not in hidden} for each in masters
    }


class Field:
    """Stars on a jittered grid about any centre, the first few of them fast, and their truth at any epoch."""

    def __init__(self, stars, fast=0, centre=(0.0, 30.0), spacing_arcsec=40.0, seed=0):
        from astropy.coordinates import SkyCoord

        self.random, side = np.random.default_rng(seed), int(np.ceil(stars**0.5))
        grid = np.array(np.divmod(self.random.permutation(stars), side)) - (side - 1) / 2
        self.plane = (grid + self.random.uniform(-0.1, 0.1, (2, stars))) * spacing_arcsec
        angle, speed = self.random.uniform(0, 2 * np.pi, stars), np.where(np.arange(stars) < fast, 1.0, 0.005)
        self.rate, self.centre = speed * np.array([np.sin(angle), np.cos(angle)]), SkyCoord(*centre, unit="deg")

    def _sky(self, east, north):
        from astropy import units

        return self.centre.directional_offset_by(
            np.arctan2(east, north) * units.rad, np.hypot(east, north) * units.arcsec
        )

    def at(self, epoch):
        return self._sky(*(self.plane + self.rate * (epoch - 2016)))

    def reference(self):
        """The stars as a catalogue at 2016, with their motions."""
        now, later = self.at(2016), self.at(2017)
        angle, speed = now.position_angle(later).rad, now.separation(later).mas
        return {
            "source_id": np.arange(len(now)) + 2**60,
            "ra_deg": now.ra.deg,
            "dec_deg": now.dec.deg,
            "err_major_arcsec": np.full(len(now), 0.001),
            "epoch_jyear": np.full(len(now), 2016.0),
            "pmra_masyr": speed * np.sin(angle),
            "pmdec_masyr": speed * np.cos(angle),
        }

    def visit(self, obi, epoch, shift=(0, 0), turn_deg=0, scale=1, sigma=0.15, stated=None, stars=slice(None)):
        """The stars as one ObI sees them: turned from north through east, scaled, shifted and scattered."""
        east, north = (self.plane + self.rate * (epoch - 2016))[:, stars]
        sin, cos = np.sin(np.radians(turn_deg)), np.cos(np.radians(turn_deg))
        plane = scale * np.array([east * cos + north * sin, north * cos - east * sin]) + np.c_[list(shift)]
        seen, count = self._sky(*self.random.normal(plane, sigma)), len(east)
        return {
            "obi": np.full(count, obi),
            "source_id": np.arange(self.plane.shape[1])[stars],
            "ra": seen.ra.deg,
            "dec": seen.dec.deg,
            "err_ellipse_r0": np.full(count, SIGMAS_95 * (stated or sigma)),
            "epoch": np.full(count, float(epoch)),
        }

    def archive(self, obis=10, offset_arcsec=0.4):
        """ObIs over 20 years, each with an offset of about this size on each axis."""
        epochs = np.linspace(2000, 2020, obis)
        return [self.visit(obi, epoch, self.random.normal(0, offset_arcsec, 2)) for obi, epoch in enumerate(epochs)]
