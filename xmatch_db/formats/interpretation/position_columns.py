"""Which columns hold the position."""

import re
from dataclasses import dataclass, replace

from xmatch_db.core.columns import INTEGER_TYPES
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation.conventions import Preset
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.presets import PLAIN, STORED
from xmatch_db.formats.interpretation.values import to_numbers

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
_MAIN = r"(;meta\.main|_main)"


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

    @property
    def pair(self) -> tuple[int, int]:
        """The places of RA and Dec; of their hours or degrees, if they are split into several columns."""
        return self.ra, self.dec

    @property
    def places(self) -> list[int]:
        """The places of all the position's columns, including any minutes, seconds and sign."""
        return [self.ra, *self.ra_rest, *([] if self.sign is None else [self.sign]), self.dec, *self.dec_rest]


def is_galactic(header: Header, place: int) -> bool:
    """Whether the column at `place` is a Galactic coordinate, by its name or its UCD."""
    by_name = header.matching(f"{_GALACTIC_LONGITUDE}|{_GALACTIC_LATITUDE}")
    return place in by_name or place in header.with_ucd(r"pos[._]gal.*")


def choose_position(header: Header, options: ColumnOptions, preset: Preset | None, notes: Notes) -> Position:
    """Choose the position's columns: as the options name them, or else by their names, UCDs and the survey.

    It is an error if the file has no position, or several that are equally likely.
    """
    surveys = [pair for layout in (preset.layouts if preset else ()) if (pair := layout.position_in(header))]
    pairs = list(dict.fromkeys(_equatorial_pairs(header) + surveys))
    ras = _named(header, "--ra", options.ra)
    decs = _named(header, "--dec", options.dec) if options.spd is None else _named(header, "--spd", options.spd)
    sign = decs.pop(0) if len(decs) == 4 else None
    ra, dec = (places[0] if places else None for places in (ras, decs))
    if ra is not None and ra == dec:
        raise UsageError(f"--ra and --dec both name {header.names[ra]}: each coordinate needs a column of its own.")
    if ra is not None and dec is not None:
        pair = ra, dec
    else:
        pair = _best(header, _agreeing(header, pairs, ra, dec), surveys, notes)
    south_polar = options.spd is not None or header.keys[pair[1]] == "spd"
    position = _with_parts(header, *pair)
    if ras[1:]:
        position = replace(position, ra_rest=tuple(ras[1:]))
    if decs[1:]:
        position = replace(position, dec_rest=tuple(decs[1:]), sign=position.sign if sign is None else sign)
    return replace(position, south_polar=south_polar, alone=set(pairs) <= {pair})


def _named(header: Header, option: str, value: str | None) -> list[int]:
    """The column that an option names, or the columns of a sexagesimal angle's parts."""
    if value is None:
        return []
    names = str(value).split(",") if header.look_up(value) is None else [value]
    if len(names) > (3 if option == "--ra" else 4):
        raise UsageError(f"{option} takes a column, or those of an angle's parts such as H,M,S or SIGN,D,M,S.")
    return [header.require(option, name) for name in names]


def _agreeing(header: Header, pairs: list[tuple[int, int]], ra: int | None, dec: int | None) -> list[tuple[int, int]]:
    """The candidates that have whichever coordinate the user named."""
    if ra is None and dec is None:
        return pairs or _galactic_pairs(header)
    fitting = [pair for pair in pairs + _galactic_pairs(header) if ra == pair[0] or dec == pair[1]]
    # A named column that pairs with none by name goes with the plain one.
    ra, dec = header.find("ra|ra_deg") if ra is None else ra, header.find("dec|dec_deg") if dec is None else dec
    return fitting or ([] if ra is None or dec is None or ra == dec else [(ra, dec)])


def _best(
    header: Header, pairs: list[tuple[int, int]], surveys: list[tuple[int, int]], notes: Notes
) -> tuple[int, int]:
    if not pairs:
        raise InputError(
            f"{header.origin}: cannot tell which columns hold the position. Name them with --ra and --dec. "
            f"The columns are {some_of(header.names, 30)}."
        )
    main = [pair for pair in pairs if set(pair) <= set(header.with_ucd(f"pos.*{_MAIN}"))]
    stored, plain = (
        [(ra, dec) for ra, dec in pairs if ra in header.find_all(names[0]) and dec in header.find_all(names[1])]
        for names in (STORED.position, PLAIN)
    )
    own = [pair for pair in pairs if not header.keys[pair[0]].startswith("_")]  # not VizieR's computed copies
    both = [pair for pair in plain if pair in main]
    best = stored or both or plain + main or [pair for pair in surveys if pair in pairs][:1] or own or pairs
    if not all(_same_values(header, best[0], pair) for pair in best[1:]):
        choices = [f"--ra {header.names[ra]} --dec {header.names[dec]}" for ra, dec in best]
        raise InputError(f"{header.origin} has more than one position. Choose with {' or '.join(choices[:6])}.")
    if others := [" and ".join(header.names[place] for place in pair) for pair in pairs if pair != best[0]]:
        notes.note(
            f"{header.short_origin}: the position is {header.listed(list(best[0]))}, not {some_of(others, 4)}. "
            "--ra and --dec choose another."
        )
    return best[0]


def _same_values(header: Header, first: tuple[int, int], second: tuple[int, int]) -> bool:
    """Whether one position only repeats the other, as a join on equal columns leaves it."""
    twins = [(a, b) for a, b in zip(first, second, strict=True) if a != b]
    if any(header.keys[a] != header.keys[b] for a, b in twins):
        return False
    return all(batch.arrays[a].equals(batch.arrays[b]) for batch in header.source.read(()) for a, b in twins)


def _equatorial_pairs(header: Header) -> list[tuple[int, int]]:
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
    parts = {place for pair in pairs for place in _with_parts(header, *pair).places if place not in pair}
    pairs = [pair for pair in pairs if not parts & set(pair)]
    mains = _paired(header.with_ucd(_RA_UCD + _MAIN), header.with_ucd(_DEC_UCD + _MAIN))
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


def _galactic_pairs(header: Header) -> list[tuple[int, int]]:
    by_ucd = _paired(header.with_ucd(r"pos[._]gal(actic)?[._]lon.*"), header.with_ucd(r"pos[._]gal(actic)?[._]lat.*"))
    return by_ucd or _paired(header.matching(_GALACTIC_LONGITUDE), header.matching(_GALACTIC_LATITUDE))


def _paired(ras: list[int], decs: list[int]) -> list[tuple[int, int]]:
    if len(ras) == len(decs):
        return list(zip(ras, decs, strict=True))
    return [(ra, dec) for ra in ras for dec in decs]


def _with_parts(header: Header, ra: int, dec: int) -> Position:
    """The position, with the columns of its minutes, seconds and sign if it is split."""
    ra_stem, dec_stem = re.sub(f"{_HOURS}|{DEGREES}", "", header.keys[ra]), re.sub(DEGREES, "", header.keys[dec])
    ra_rest = _minutes_and_seconds(header, ra, ra_stem, is_split=bool(re.search(_HOURS, header.keys[ra])))
    dec_rest = _minutes_and_seconds(header, dec, dec_stem, is_split=bool(ra_rest))
    signs = header.matching(rf"{re.escape(dec_stem)}(-|_|_?sign|_?sgn)")
    if dec_rest:
        signs += header.matching(r"(d|de|dec)?_?(sign|sgn)|\+/?-")
    else:  # a sign column that is not just before Dec belongs to another position
        signs = [place for place in signs if place == dec - 1]
    return Position(ra, dec, ra_rest=ra_rest, dec_rest=dec_rest, sign=signs[0] if signs else None)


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
