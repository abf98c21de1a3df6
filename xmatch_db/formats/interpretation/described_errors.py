"""Position errors that a file describes itself, by its columns' names, UCDs, units and descriptions."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from xmatch_db.formats.interpretation.context import Context, time_scale, unit_scale
from xmatch_db.formats.interpretation.conventions import Form
from xmatch_db.formats.interpretation.header import Header

_FIRST_AXIS_NAMES = "e_{0}|{0}_error|{0}_err|{0}err|err_{0}|sig{0}|sigma_{0}"
_ERROR = r"(e|err|error|unc|uncert|uncertainty|sig|sigma)"
_LEVEL = r"_?(?:(?:39|50|68|90|95|99)(?:pct|%)?|[1-5]_?sig(?:ma)?)"
_ENDING = rf"({_LEVEL})?([_/]?(uas|mas|arcsec|asec|arcmin|deg|degrees?))?({_LEVEL})?"
_AXES = (r"(ra|r\.a\.|alpha)", r"(de|dec|dec\.|decl|delta)")
_AXIS_ENDING = r"(_?(deg|d|m|s|j?2000|icrs|cosdec?))?"
_POSITION = r"(pos|posn|position|positional|coo|coord|radec)"
_CIRCLE_NAME = rf"({_POSITION}_?{_ERROR}|{_ERROR}_?{_POSITION}|(err|error)_?(rad|radius|circle|{_LEVEL})){_ENDING}"
_CIRCLE_TEXT = (
    r"(?i)position(al)? (error|uncertainty|accuracy)|(error|uncertainty) (radius|circle)"
    r"|(error|uncertainty) (on|in|of) (the )?(source |source's )?position(?![ -]?ang)"
)
_ELLIPSE_TEXT = (
    r"(?i)(err(or)?|uncertainty|confidence)[ _](\w+ )?ellipse|position(al)? (error|uncertainty)|coordinate error"
)
_ELLIPSE_NAME = r"(conf_?\d\d|(err|unc)\w*ellipse|ellipse_?(err|unc)|(pos|coo|coord)_?(err|unc)|err_?(pos|half))"
_MAJOR, _MINOR = r"(?i)maj|long (radius|axis)", r"(?i)minor|sminaxis|min(?![a-z]{2})|short (radius|axis)"
_ANGLE = r"(?i)angle|ang(?![a-z])|(?<![a-z])p\.?a(?![a-z])|theta|orientation"
_NOT_OF_POSITION = (
    r"(?i)proper motion|\bpm|pos\.pm|\| (the )?systematic|stat\.error\.sys|pixel|counterpart|host|galactic"
    r"|separation|distance|offset|search|extent|source size|width|diameter|full (major|minor|ax)"
    r"|(?<!position )(?<!positional )(error|uncertainty) (on|in|of) (the )?((?!pos)[\w-]+ ){0,2}"
    r"(radius|ellipse|(semi-?)?(major|minor))"
)
_NOT_FROM_NORTH = r"(?i)from (the )?(east|west|x)|(north|south) of|west of|world-x|(?<![a-z-])(?<!counter )clockwise"
_LEVEL_IN_NAME = r"(?<![\d.])(39|50|68|90|95|99)(?!\d)|(?<!\d)([1-5])_?sig|(fwhm)"
_LEVEL_IN_TEXT = (
    r"(?i)(?<![\d.])([3-9]\d(?:\.\d+)?) ?(?:\\?%|per ?cent)|(?<![\d.])(\d(?:\.\d+)?)[ -]?(?:\{?sigma|σ)|(fwhm)"
)
# What shows that a level in a description is the errors' own, and not that of a threshold, a beam or an aperture.
_BEFORE_OWN_LEVEL = r"(?i)(^|[(\[,;:=]|\b(at|at the|at a|are|is|errors?|uncertainty|radius|axis|ra|dec?))\s*$"
_AFTER_BARE_LEVEL = r"(?i)\}?\s*($|[()\],;.]|level)"
_BEFORE_OTHER_LEVEL = r"(?i)([<>+]|\b(above|below|over|than|after|from|plus|includ\w+|with))( an?| the)?\s*$"
_AFTER_OWN_LEVEL = (
    r"(?i)\}?\W*(radi(us|i)|((?!(of|in|for|and)\b)\S+ ){0,3}?(err|unc|accura|precis|ellipse|contain|probab|semi|pos))"
)


class Described(NamedTuple):
    """The places of some errors' columns, and the level that the file states for them, if it does."""

    form: Form
    sizes: tuple[int, ...]
    third: int | None = None
    level: str | None = None


def stated_level(header: Header, place: int) -> str | None:
    """The level that a column's description or else its name states, as `--err-level` spells it."""
    description, name = header.columns[place].description, header.full_keys[place]
    found = _own_level(description) or re.search(_LEVEL_IN_NAME, name) or re.search(_LEVEL_IN_TEXT, description)
    if found and (found[1] or found[3]):
        return found[1] or "fwhm"
    if found and float(found[2]) not in (0, 1):
        return f"{float(found[2]):g}sigma"
    if re.search(r"(?i)\bradial\b(?! (velocit|dist|prof))", description):
        return "radial"
    return "1sigma" if found or re.search(r"(?i)standard (error|deviation)|\brms\b", description) else None


def _own_level(description: str) -> re.Match[str] | None:
    """The first level in a description that is plainly that of the error itself."""
    for found in re.finditer(_LEVEL_IN_TEXT, description):
        before, after = description[: found.start()], description[found.end() :]
        stands_alone = re.search(_BEFORE_OWN_LEVEL, before) and re.match(_AFTER_BARE_LEVEL, after)
        qualifies = re.match(_AFTER_OWN_LEVEL, after) and not re.search(_BEFORE_OTHER_LEVEL, before)
        if stands_alone or qualifies or re.match(r"(?i)\}?\W*(conf|c\.?l\b)", after):
            return found
    return None


def _has_doubtful_level(header: Header, place: int) -> bool:
    """Whether a column's only level may be that of something else, as in `for sources above 5 sigma`."""
    description = header.columns[place].description
    if _own_level(description) or re.search(_LEVEL_IN_NAME, header.full_keys[place]):
        return False
    return stated_level(header, place) not in (None, "1sigma", "radial")


def is_covariance(header: Header, place: int) -> bool:
    """Whether a column's name or UCD calls it a covariance."""
    is_named = re.search(r"(?<![a-z])cov|cov(ar|ariance)?$", header.full_keys[place])
    return bool(is_named) or "stat.covariance" in header.columns[place].ucd


def has_cos_dec(header: Header, place: int) -> bool:
    """Whether the description of an error in RA says that it is already multiplied by cos(Dec)."""
    description = header.columns[place].description
    denial = r"(?i)\b(no|not|without|multiply|(to|must|should) be)\b"
    return bool(re.search(r"(?i)\bcos", description)) and not re.search(denial, description)


def plain_axis_errors(context: Context) -> Described | None:
    """Errors in RA and Dec that are named after this very position, declare an angle, and state no level but 1σ."""
    header, options = context.header, context.options
    places = [header.find(_FIRST_AXIS_NAMES.format(header.keys[place])) for place in context.position.pair]
    if None in places and context.position.alone:
        places = [_only(_with_axis_ucd(header, axis)) for axis in ("ra", "dec")]
    sizes = tuple(place for place in places if place is not None)
    if len(sizes) < 2 or any(unit_scale(options.err_unit or header.units[at], "arcsec") is None for at in sizes):
        return None
    levels = {stated_level(header, place) for place in sizes}
    others = levels - {None, "1sigma", "radial"}
    is_first = context.precedent.edition == 1 and not any("68" in header.full_keys[place] for place in sizes)
    if is_first or any(_has_doubtful_level(header, place) for place in sizes):  # the first edition passed over these
        others = {level for level in others if not re.fullmatch(r"[3-8]\d(\.\d+)?", str(level))}
    if options.err_level is None and others:
        return None
    correlation = header.find("ra_dec_corr|radecor") if context.position.alone else None
    if correlation is None and context.precedent.edition > 1 and _covariance(context) is not None:
        return None
    return Described("radec", sizes, correlation, "1sigma" if levels == {"1sigma"} else None)


def described_errors(context: Context) -> Described | None:
    """The errors that the file describes well enough to be read: an ellipse, errors in RA and Dec, or a circle."""
    found = _ellipse(context) or _axis_errors(context) or _circle(context)
    is_doubtful = found and any(_has_doubtful_level(context.header, place) for place in found.sizes)
    return None if is_doubtful and context.options.err_level is None else found


def _only(places: Iterable[int]) -> int | None:
    distinct = set(places)
    return distinct.pop() if len(distinct) == 1 else None


def _with_axis_ucd(header: Header, axis: str) -> list[int]:
    return header.with_ucd(rf"stat\.error;pos\.eq\.{axis}(;meta\.main)?")


def _words(header: Header, place: int) -> str:
    column = header.columns[place]
    return f"{header.full_keys[place]} | {column.description} | {column.ucd}"


def _unit(context: Context, place: int) -> str:
    return context.options.err_unit or context.own_unit(context.column(place))


def _angles(context: Context, places: Iterable[int]) -> list[int]:
    """Those of the places that are known to hold an angle, and do not say that they are about something else."""
    return [
        place
        for place in sorted(set(places))
        if context.position.owns(place)
        and not re.search(_NOT_OF_POSITION, _words(context.header, place))
        and unit_scale(_unit(context, place), "arcsec") is not None
    ]


def _axis_errors(context: Context) -> Described | None:
    header, position, sizes = context.header, context.position, []
    for axis, stem, own in zip(("ra", "dec"), _AXES, position.pair, strict=True):
        name = re.escape(header.keys[own])
        place = _only(header.matching(rf"({_ERROR}_?{name}|{name}_?{_ERROR}){_ENDING}"))
        if place is None:
            name = stem + _AXIS_ENDING
            by_name = header.matching(rf"({_ERROR}_?{name}|{name}_?{_ERROR}){_ENDING}")
            place = _only(filter(position.owns, by_name or _with_axis_ucd(header, axis)))
            if place is not None and re.search(_NOT_OF_POSITION, _words(header, place)):
                return None
        if place is None:
            return None
        unit = _unit(context, place)
        if unit_scale(unit, "arcsec") is None and (axis == "dec" or time_scale(unit) is None):
            return None
        sizes.append(place)
    levels = {stated_level(header, place) for place in sizes} - {None, "radial"}
    if len(levels) > 1:
        return None
    covariance = _covariance(context)
    correlation = _only(filter(position.owns, header.matching("ra_?dec_corr|radecor")))
    form: Form = "radec" if covariance is None else "covariance"
    return Described(form, tuple(sizes), correlation if covariance is None else covariance, next(iter(levels), None))


def _covariance(context: Context) -> int | None:
    header = context.header
    by_name = header.matching(r"ra_?dec?_?cov(ar|ariance)?|cov_?ra_?dec?")
    by_ucd = header.with_ucd(r"stat\.covariance;pos\.eq\.ra;pos\.eq\.dec.*")
    return _only(filter(context.position.owns, by_name or by_ucd))


def _preferred(header: Header, places: list[int]) -> int | None:
    """The one column, or of several that differ in their stated levels, the one at 95% or else the first."""
    levels = [stated_level(header, place) for place in places]
    if len(places) > 1 and (None in levels or len(set(levels)) < len(levels)):
        return None
    return places[levels.index("95") if "95" in levels else 0] if places else None


def _ellipse(context: Context) -> Described | None:
    header = context.header
    parts = [
        place
        for place, column in enumerate(header.columns)
        if "pos.errorellipse" in column.ucd.lower()
        or re.search(_ELLIPSE_TEXT, column.description)
        or re.match(_ELLIPSE_NAME, header.keys[place])
    ]
    angles = [place for place in parts if _is_angle(header, place)]
    axes = _angles(context, (place for place in parts if place not in angles))
    minors = [place for place in axes if re.search(_MINOR, _words(header, place).replace("arcmin", ""))]
    major = _preferred(header, [at for at in axes if at not in minors and re.search(_MAJOR, _words(header, at))])
    if major is None:
        return None
    level = stated_level(header, major)
    minor = _only(place for place in minors if stated_level(header, place) in (level, None))
    if minor is None:
        return Described("circle", (major,), None, level) if level else None
    after = max(major, minor) + 1
    if after < len(header.columns) and _is_angle(header, after):
        angles = [after]
    angles = [
        place
        for place in angles
        if stated_level(header, place) in (level, None)
        and not re.search(f"{_NOT_FROM_NORTH}|{_NOT_OF_POSITION.removeprefix('(?i)')}", _words(header, place))
    ]
    return Described("ellipse", (major, minor), _only(angles), level)


def _is_angle(header: Header, place: int) -> bool:
    column = header.columns[place]
    return bool(re.search(_ANGLE, f"{header.full_keys[place]} {column.description}")) or "posang" in column.ucd.lower()


def _circle(context: Context) -> Described | None:
    """A radius that states its level. Without one it could be per axis, radial, 90% or 95%, as surveys differ."""
    header = context.header
    places = header.matching(_CIRCLE_NAME) + header.with_ucd(r"stat\.error;pos(\.eq)?|pos(\.eq)?;stat\.error")
    places += [place for place, column in enumerate(header.columns) if re.search(_CIRCLE_TEXT, column.description)]
    of_one_axis = r"(?i)(?<![a-z])(ra|r\.a\.|dec?|x|y)(?![a-z])|ascension|declination|major|minor|angle"
    places = [at for at in _angles(context, places) if not re.search(of_one_axis, _words(header, at))]
    place = _preferred(header, [at for at in places if stated_level(header, at) or context.options.err_level])
    return None if place is None else Described("circle", (place,), None, stated_level(header, place))
