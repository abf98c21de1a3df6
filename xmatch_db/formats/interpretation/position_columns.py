"""The columns that could hold a position, by their names and UCDs."""

import re
from dataclasses import dataclass

import numpy as np

from xmatch_db.core.columns import INTEGER_TYPES
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.sexagesimal import parse_sexagesimal, split_position
from xmatch_db.formats.interpretation.values import to_numbers, to_text

Pair = tuple[int, int]
"""The places of RA and Dec. They are equal for a column that holds both."""

_RA_NAME = re.compile(r"(|_|.+[_.])(?:r\.a\.?|ra|right_?ascension|(alpha))(.*)")
_DEC_STEMS = ("dec", "de", "dec.", "decl", "decl.", "declination")
_NOT_A_POSITION = re.compile(r"err|sig|unc|var|cor|pm|off|std|rms|diff|delta|mu|min|max|^[edfnulq]_")
_HOURS, DEGREES = r"_?(?:hms|h|hr|hrs|hours?)$", r"_?(?:dms|d|deg|degrees?)$"
_MINUTES, _SECONDS = "m|mm|min|mins|minutes?|am|amin|arcmin", "s|ss|sec|secs|seconds?|as|asec|arcsec"
_GALACTIC_LONGITUDE, _GALACTIC_LATITUDE = (
    r"_?(g_?lon|gal_?l(on|ong)?|lii|l)(_?deg)?",
    r"_?(g_?lat|gal_?(b|lat)|bii|b)(_?deg)?",
)
_RA_UCD, _DEC_UCD = r"pos[._]eq[._]ra", r"pos[._]eq[._]dec"
_BOTH_NAME = (
    r"(.*_)?((sky_?)?(coo|coords?|coordinates?|pos|position)\d?|r\.?a\.?[_,/&+]*(and_)?dec?\.?|j2000|icrs)(_.*)?"
)
_OTHER_PLANE = r"(^|_)(gal(actic)?|ecl(iptic)?|pix(el)?s?|ima?ge?|det(ector)?|ccd|chip|xy|offset)(_|$)"
_TWO_ANGLES = r"^\s*\d\d?[ :h]+\d\d?[ :m]+[\d.]+s?[ ,]*[-+−]\d\d?[ :d°]+\d"
MAIN_UCD = r"(;meta\.main|_main)"


@dataclass(frozen=True)
class Position:
    """The places of the columns that hold the position. With `south_polar`, `dec` is the distance from that pole."""

    ra: int
    dec: int
    south_polar: bool = False
    ra_rest: tuple[int, ...] = ()  # minutes and seconds, where they have columns of their own
    dec_rest: tuple[int, ...] = ()
    sign: int | None = None
    alone: bool = True  # the file has no other equatorial position
    rivals: tuple[int, ...] = ()  # the places of those other positions' RAs that do not just repeat this one
    units: str = ""  # of RA and Dec, as in `hourangle,deg`, where only another position shows them

    @property
    def pair(self) -> tuple[int, int]:
        """The places of RA and Dec; of their hours or degrees, if they are split into several columns."""
        return self.ra, self.dec

    def owns(self, place: int) -> bool:
        """Whether a column that names no position is about this one: it has no rival, or comes between it and any."""
        return not self.rivals or (place > self.ra and not any(self.ra < rival < place for rival in self.rivals))

    @property
    def places(self) -> list[int]:
        """The places of all the position's columns, including any minutes, seconds and sign."""
        sign = [] if self.sign is None else [self.sign]
        return list(dict.fromkeys([self.ra, *self.ra_rest, *sign, self.dec, *self.dec_rest]))


def is_galactic(header: Header, place: int) -> bool:
    """Whether the column at `place` is a Galactic coordinate, by its name or its UCD."""
    by_name = header.matching(rf"{_GALACTIC_LONGITUDE}|{_GALACTIC_LATITUDE}|coord\d?_gal.*")
    return place in by_name or place in header.with_ucd(r"pos[._]gal.*")


def holds_both(header: Header, place: int) -> bool:
    """Whether most of a column's first values are an RA followed by a Dec."""
    if header.columns[place].type != "text":
        return False
    text = to_text(header.sample[place][:50]).drop_null()
    parts = [np.fmin(to_numbers(part).values, parse_sexagesimal(part).values) for part in split_position(text)]
    return bool(len(text)) and bool(((abs(parts[0]) <= 360) & (abs(parts[1]) <= 90)).mean() > 0.5)


def unusual_pairs(header: Header) -> list[Pair]:
    """The positions to try if there is no other: `MatchRA` with `MatchDec`, `RA_CORR`, or both in one column."""
    pairs = []
    for ra, key in enumerate(header.keys):
        name = re.fullmatch(r"(.*?)ra(_?(?:corr|corrected|deg|j?2000))?", key)
        if name and not _NOT_A_POSITION.search(name[1]) and name[1] not in ("d", "e", "δ"):
            pairs += _paired([ra], header.matching(f"{re.escape(name[1])}dec?{re.escape(name[2] or '')}"))
    named = [place for place in header.matching(_BOTH_NAME) if not re.search(_OTHER_PLANE, header.keys[place])]
    named += header.with_ucd(r"pos(\.eq)?(;meta\.main)?")
    # With no telling name, only two sexagesimal angles are surely a position.
    shaped = (
        place
        for place, column in enumerate(header.columns)
        if column.type == "text" and re.search(_TWO_ANGLES, "".join(header.sample[place].drop_null()[:1].to_pylist()))
    )
    return pairs or [(place, place) for place in dict.fromkeys(named or shaped) if holds_both(header, place)]


def equatorial_pairs(header: Header) -> list[Pair]:
    """The equatorial positions that the columns' names and UCDs point to."""
    pairs = []
    for key in dict.fromkeys(header.keys):
        name = _RA_NAME.fullmatch(key)
        if not name or _NOT_A_POSITION.search(name[1]) or _NOT_A_POSITION.search(name[3]):
            continue
        endings, stems = (name[3], *_degree_endings(name[3])), ("delta",) if name[2] else _DEC_STEMS
        partners = (header.find_all(name[1] + stem + ending) for ending in endings for stem in stems)
        pairs += _paired(
            [place for place, each in enumerate(header.keys) if each == key], next(filter(None, partners), [])
        )
    parts = {place for pair in pairs for place in with_parts(header, *pair).places if place not in pair}
    pairs = [pair for pair in pairs if not parts & set(pair)]
    mains = _paired(header.with_ucd(_RA_UCD + MAIN_UCD), header.with_ucd(_DEC_UCD + MAIN_UCD))
    known = parts | {place for pair in pairs + mains for place in pair}
    ras, decs = ([place for place in header.with_ucd(ucd) if place not in known] for ucd in (_RA_UCD, _DEC_UCD))
    by_ucd = [pair for pair in mains + _paired(ras, decs) if not parts & set(pair)]
    return pairs + by_ucd or _paired(
        header.matching(r"ra(_?deg|_?j2000)?"), header.matching(r"de[c]?(_?deg|_?j2000)?|spd")
    )


def _degree_endings(ending: str) -> list[str]:
    """The endings that a Dec column's name may have, if the RA's name has this ending for hours.

    `ra_hms` goes with `dec_dms`, and `RAh` with `DEd`.
    """
    stem = re.sub(_HOURS, "", ending)
    return [] if stem == ending else [stem + each for each in ("d", "_d", "dms", "_dms", "deg", "_deg", "_degrees", "")]


def galactic_pairs(header: Header) -> list[Pair]:
    """The Galactic positions that the columns' UCDs, or else their names, point to."""
    by_ucd = _paired(header.with_ucd(r"pos[._]gal(actic)?[._]lon.*"), header.with_ucd(r"pos[._]gal(actic)?[._]lat.*"))
    return by_ucd or _paired(header.matching(_GALACTIC_LONGITUDE), header.matching(_GALACTIC_LATITUDE))


def _paired(ras: list[int], decs: list[int]) -> list[Pair]:
    if len(ras) == len(decs):
        return list(zip(ras, decs, strict=True))
    return [(ra, dec) for ra in ras for dec in decs]


def with_parts(header: Header, ra: int, dec: int) -> Position:
    """The position, with the columns of its minutes, seconds and sign if it is split."""
    if ra == dec:
        return Position(ra, dec)
    ra_stem, dec_stem = re.sub(f"{_HOURS}|{DEGREES}", "", header.keys[ra]), re.sub(DEGREES, "", header.keys[dec])
    ra_rest = _minutes_and_seconds(header, ra, ra_stem, is_split=bool(re.search(_HOURS, header.keys[ra])))
    dec_rest = _minutes_and_seconds(header, dec, dec_stem, is_split=bool(ra_rest))
    signs = header.matching(rf"{re.escape(dec_stem)}(-|_|_?sign|_?sgn)")
    if dec_rest:
        signs += header.matching(r"(d|de|dec)?_?(sign|sgn)|\+/?-")
    else:  # a sign column that is not just before Dec belongs to another position
        signs = [place for place in signs if place == dec - 1]
    return Position(ra, dec, header.keys[dec] == "spd", ra_rest, dec_rest, signs[0] if signs else None)


def _minutes_and_seconds(header: Header, place: int, stem: str, *, is_split: bool) -> tuple[int, ...]:
    # A spreadsheet saves a heading that spans three columns in the first of them.
    spanned = header.keys[place + 1 : place + 3] == [f"col{place + 2}", f"col{place + 3}"]
    if spanned and header.keys[place] != f"col{place + 1}":
        parts = [place + 1, place + 2]
    else:
        minutes, seconds = (header.matching(f"{re.escape(stem)}_?({words})") for words in (_MINUTES, _SECONDS))
        parts = minutes[:1] + seconds[:1] if minutes else []
    if is_split:
        return tuple(parts)
    # Unless the angle is known to be split, ra_min may be a bound, and ra_m and ra_s the positions in two bands.
    is_sure = len(parts) == 2 and header.columns[parts[0]].type in (*INTEGER_TYPES, "text") and _is_whole(header, place)
    return tuple(parts) if is_sure else ()


def _is_whole(header: Header, place: int) -> bool:
    values, unreadable = to_numbers(header.sample[place], decimal_comma=header.source.decimal_comma)
    return not (unreadable | (values % 1 > 0)).any()
