"""Coordinate systems other than the ICRS."""

import re
from typing import Any

import numpy as np
import pyarrow.compute as pc

from xmatch_db.core.options import choice
from xmatch_db.formats.interpretation.cells import Cells
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.position_columns import is_galactic
from xmatch_db.formats.interpretation.values import to_text
from xmatch_db.formats.source import Frame
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats
from xmatch_db.science.ellipses import wrap_pa

_ECLIPTIC_NAME = r"_?(e_?l(on|at)|ecl_?l(on|at)|lambda|beta)|coord\d?_ecl.*"
OLD_EQUINOX_IN_NAME = r"(?<![j\d])(18[5-9][05]|19[0-7][05])(?!\d)"
_OLD_EQUINOX_IN_TEXT = r"(?:\bB|\(|[Ee]quinox[ =]*)(18[5-9][05]|19[0-7][05])(?!\d)"


def choose_frame(context: Context) -> Frame:
    """The position's frame. FK5 at J2000 counts as the ICRS, since archives give ICRS positions that label."""
    header, place = context.header, context.position.ra
    frame, other = (_frame_of(context, each) for each in context.position.pair)
    if (frame.system == "galactic") != (other.system == "galactic"):
        raise context.error(
            f"only one of {header.listed(list(context.position.pair))} is Galactic. Check --ra and --dec."
        )
    if frame.system in ("ecliptic", "other"):
        raise context.error(
            f"{header.names[place]} is not equatorial or Galactic, and cannot be converted. "
            "Name equatorial or Galactic columns with --ra and --dec."
        )
    if frame.system == "fk5" and re.fullmatch(r"J?2000\.?0*", frame.equinox or "J2000"):
        return Frame("icrs", None, frame.epoch_jyear)
    if frame.system in ("fk4", "fk5") and not re.fullmatch(r"[BJ]\d{4}(\.\d*)?", frame.equinox or "B1950"):
        raise context.error(
            f"{frame.equinox!r} is not an equinox. Give one such as `--frame fk4:B1950` or `--frame fk5:J1975`."
        )
    if frame.system == "fk5" and not context.options.frame and float(str(frame.equinox)[1:]) > 2000:
        context.warn(
            f"the positions are precessed from the equinox {frame.equinox} that the file declares. "
            "If that is only their epoch, give --frame icrs."
        )
    return frame


def _frame_of(context: Context, place: int) -> Frame:
    header = context.header
    key, description = header.full_keys[place], header.columns[place].description
    declared = header.source.frames.get(place)
    if context.options.frame:
        system, _, equinox = context.options.frame.partition(":")
        chosen: Any = choice("--frame", system, ("icrs", "fk5", "fk4", "galactic"))
        return Frame(chosen, equinox.upper() or None, declared.epoch_jyear if declared else None)
    if is_galactic(header, place):
        return Frame("galactic")
    if place in header.matching(_ECLIPTIC_NAME) + header.with_ucd(r"pos[._]ec(liptic)?[._].*"):
        return Frame("ecliptic")
    if declared:
        return declared
    if named := re.fullmatch(r"coord\d?_(fk4|fk5),([bj]?\d{4})/(\d{4})", key):  # as SIMBAD writes: epoch/equinox
        is_fk4 = named[1] == "fk4"
        return Frame("fk4" if is_fk4 else "fk5", f"{'B' if is_fk4 else 'J'}{named[3]}")
    if re.search("J2000|ICRS", f"{key} {description}", re.IGNORECASE):
        return Frame("icrs")
    if year := re.search(OLD_EQUINOX_IN_NAME, key) or re.search(_OLD_EQUINOX_IN_TEXT, description):
        return Frame("fk4", f"B{year[1]}")
    if re.fullmatch(r"(ra|dec?)_?b?50", key):
        return Frame("fk4", "B1950")
    if year := re.search(r"j(19[0-7][05])(?!\d)", key):
        return Frame("fk5", f"J{year[1]}")
    _check_equinox_column(context)
    return Frame("fk4" if "fk4" in f"{key} {description}".lower() else "icrs")


def _check_equinox_column(context: Context) -> None:
    """Refuse a file in which a column shows that the positions may not be J2000.

    A target list states its equinox in a column, which it may call the epoch.
    """
    header = context.header
    if context.exported or (place := header.find("equinox|epoch")) is None:
        return
    written = pc.unique(to_text(header.sample[place])).drop_null().to_pylist()
    years = {float(found[1]) for text in written if (found := re.fullmatch(r"(?i)[BJ]?(\d{4})([.,]0*)?", text))}
    stated = years - {2000}
    if stated and (header.keys[place] == "equinox" or (stated == {1950} and len(written) <= 2)):
        raise context.error(
            f"{header.names[place]} is {min(stated):g}, so the positions may not be J2000. Give their frame, such as "
            "--frame fk4:B1950 or --frame icrs. Rows of different equinoxes need files of their own."
        )


def frame_name(frame: Frame) -> str:
    """A frame's name in messages: `ICRS`, `Galactic`, or with an equinox, as in `FK4 B1950`."""
    if frame.system in ("fk4", "fk5"):
        return f"{frame.system.upper()} {frame.equinox or 'B1950'}"
    return "ICRS" if frame.system == "icrs" else "Galactic"


def convert_to_icrs(cells: Cells, frame: Frame) -> None:
    """Convert a batch's positions to the ICRS. From FK4 or FK5, also turn the ellipses' angles to the new north."""
    ra_deg, dec_deg = np.nan_to_num(cells.out["ra_deg"]), np.nan_to_num(cells.out["dec_deg"])
    new = cells.out["ra_deg"], cells.out["dec_deg"] = _to_icrs(ra_deg, dec_deg, frame)
    shapes = [shape for shape in ("err", "raw") if f"{shape}_pa_deg" in cells.out]
    if shapes and frame.system != "galactic":
        north = _to_icrs(*sphere.displace(ra_deg, dec_deg, np.zeros(cells.length), np.ones(cells.length)), frame)
        turn_deg = np.degrees(sphere.offset(*new, *north).departure_rad)
        for shape in shapes:
            elongated = cells.out[f"{shape}_major_arcsec"] > cells.out[f"{shape}_minor_arcsec"]
            cells.out[f"{shape}_pa_deg"] = wrap_pa(cells.out[f"{shape}_pa_deg"] + turn_deg * elongated)


def _to_icrs(longitude_deg: Floats, latitude_deg: Floats, frame: Frame) -> tuple[Floats, Floats]:
    from astropy.coordinates import SkyCoord
    from astropy.time import Time

    attributes: dict[str, Any] = {"equinox": frame.equinox} if frame.equinox and frame.system != "galactic" else {}
    if frame.system == "fk4" and frame.epoch_jyear:
        attributes["obstime"] = Time(frame.epoch_jyear, format="jyear")
    icrs = SkyCoord(longitude_deg, latitude_deg, unit="deg", frame=frame.system, **attributes).icrs
    return sphere.wrap_ra(icrs.ra.deg), icrs.dec.deg
