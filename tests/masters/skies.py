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
