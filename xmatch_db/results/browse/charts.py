"""Where sources lie on a chart, so that a client needs no spherical geometry."""

from collections.abc import Sequence

from xmatch_db.science import sphere
from xmatch_db.store.browse import Row


def placed(rows: Sequence[Row], centre: Row) -> list[Row]:
    """Each row with its offset from the centre, and how far its north is turned from the centre's, towards east."""
    away = sphere.offset(
        centre["ra_deg"], centre["dec_deg"], *([row[c] for row in rows] for c in ("ra_deg", "dec_deg"))
    )
    places = zip(away.east_arcsec.tolist(), away.north_arcsec.tolist(), (-away.turn_deg).tolist(), strict=True)
    names = ("east_arcsec", "north_arcsec", "turn_deg")
    return [row | dict(zip(names, place, strict=True)) for row, place in zip(rows, places, strict=True)]
