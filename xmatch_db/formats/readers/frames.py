"""Coordinate systems as files declare them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from xmatch_db.core.columns import Column
from xmatch_db.formats.source import Frame

_EQUATORIAL = re.compile(
    r"(?i)(?<![a-z])(ra(j|b|h|m|s|deg|mean|icrs)?|de(c|cl)?(j|b|d|m|s|deg|mean|icrs)?|alpha|delta)(?![a-z])"
)
_SYNONYMS = {"icrf": "icrs", "j2000": "fk5", "b1950": "fk4", "barycentricmeanecliptic": "ecliptic"}


def declared_frame(system: object, equinox: object = None, epoch: object = None) -> Frame | None:
    """The frame that VOTable's, FITS's or astropy's words declare, such as `eq_FK5` and `J2000`, or None.

    An equinox alone implies FK4 before 1984 and FK5 after.
    """
    name = str(system or "").strip().lower().removeprefix("eq_")
    name = _SYNONYMS.get(name, name)
    year, epoch_year = _year(equinox), _year(epoch)
    if epoch_year and str(epoch).strip().upper().startswith("B"):
        epoch_year = byear_to_jyear(epoch_year)
    if not name and year:
        name = "fk4" if year < 1984 else "fk5"
    if not name:
        return None
    if name == "fk5":
        return Frame("fk5", f"J{year or 2000:g}", epoch_year)
    if name == "fk4":
        return Frame("fk4", f"B{year or 1950:g}", epoch_year)
    if name.startswith("ecl"):
        return Frame("ecliptic", f"J{year:g}" if year else None, epoch_year)
    return Frame("icrs" if name == "icrs" else "galactic" if name == "galactic" else "other", None, epoch_year)


def meta_frame(meta: Mapping[Any, Any]) -> Frame | None:
    """The frame that a FITS header or a table's metadata declares by `RADESYS`, `frame` or `EQUINOX`, or None.

    Keys may be in any letter case. `EPOCH` is not read: old files mean the equinox by it, and new ones the date of
    the positions.
    """
    words: dict[str, Any] = {str(key).lower(): value for key, value in meta.items()}
    if isinstance(keywords := words.get("keywords"), Mapping):  # where astropy keeps an IPAC table's
        words = {
            str(key).lower(): each.get("value") for key, each in keywords.items() if isinstance(each, Mapping)
        } | words
    system, equinox = words.get("radesys") or words.get("radecsys"), words.get("equinox")
    for key in ("frame", "coordsys"):
        name = getattr(words.get(key), "name", words.get(key))  # astropy's frames have names
        # These keys have other uses, such as for an exposure's number.
        if not system and isinstance(name, str) and (frame := declared_frame(name)) and frame.system != "other":
            system, equinox = name, getattr(words[key], "equinox", equinox)
    if equinox is not None and hasattr(equinox, "jyear"):
        is_besselian = str(system).lower() == "fk4" or equinox.format.startswith("byear")
        equinox = equinox.byear_str if is_besselian else equinox.jyear_str
    return declared_frame(system, equinox)


def byear_to_jyear(byear: float) -> float:
    """Convert a Besselian year to a Julian year.

    B1900 is JD 2415020.31352, and J2000 is JD 2451545. Astropy is too slow to ask for each row.
    """
    return 2000 + (2415020.31352 + (byear - 1900) * 365.242198781 - 2451545) / 365.25


def _year(value: object) -> float | None:
    found = re.fullmatch(r"[JB]?(\d{4}(\.\d*)?)", str(value).strip(), re.IGNORECASE)
    return float(found[1]) if found else None


def is_equatorial(column: Column) -> bool:
    """Whether a column is a right ascension or a declination, by its UCD or else by its name."""
    if column.ucd:
        return column.ucd.lower().startswith(("pos.eq.ra", "pos.eq.dec", "pos_eq_ra", "pos_eq_dec"))
    return bool(_EQUATORIAL.search(column.name))


def table_frames(columns: Sequence[Column], frame: Frame | None) -> dict[int, Frame]:
    """A frame that is declared for a whole table, keyed by the place of each column that it can describe."""
    if frame is None:
        return {}
    is_about_ra = frame.system in ("icrs", "fk5", "fk4")
    return {
        place: frame
        for place, column in enumerate(columns)
        if (frame.system == "other" or is_equatorial(column) == is_about_ra) and not _contradicts(column, frame)
    }


def _contradicts(column: Column, frame: Frame) -> bool:
    """Whether a column's name or description gives another equinox than `frame`, as RA1950 in a J2000 table does."""
    own = re.search(r"(?i)icrs|(?<![\d.=])(?:1855|1875|1900|1950|2000)(?!\d)", f"{column.name} {column.description}")
    return own is not None and (_year(own[0]) or 2000) != (_year(frame.equinox) or 2000)


def described_frames(columns: Sequence[Column]) -> dict[int, Frame]:
    """The frames that the columns' descriptions state, keyed by the columns' places.

    CDS states a frame in words: "Right ascension (B1950)", "Declination (ICRS) at Ep=2016.0".
    """
    frames = {}
    for place, column in enumerate(columns):
        text = column.description
        if not re.search(r"(?i)right ascension|declination|\b(ra|dec?)\b", text) or not is_equatorial(column):
            continue
        epoch_pattern = r"(?i)\bEp(?:och)?\s*[= ]\s*([JB]?\d{4}(?:\.\d+)?)"
        epoch = re.search(epoch_pattern, text)
        text = re.sub(epoch_pattern, "", text)
        system = re.search(r"\b(ICRS|FK4|FK5)\b", text)
        equinox = re.search(r"(?:\b[JB]|\((?=\d{4}(?:\.0)?\))|(?i:equinox)[= ]*)([12]\d{3}(?:\.\d+)?)\b", text)
        if frame := declared_frame(system and system[1], equinox and equinox[1], epoch and epoch[1]):
            frames[place] = frame
    return frames
