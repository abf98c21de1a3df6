"""Which columns hold the position errors and the raw sizes, in what unit and at what level."""

import re
from dataclasses import dataclass, replace

from xmatch_db.core.columns import RAW_COLUMNS
from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import flag, split_values
from xmatch_db.formats.interpretation.cells import Term, places_of
from xmatch_db.formats.interpretation.context import Context, described, is_none, unit_scale
from xmatch_db.formats.interpretation.conventions import Errors, Form
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.presets import PRESETS
from xmatch_db.formats.interpretation.values import to_numbers
from xmatch_db.formats.source import Frame
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL

_FORMS: dict[str, tuple[Form, tuple[int, ...]]] = {
    "": ("circle", (1,)),
    "_ellipse": ("ellipse", (3,)),
    "_radec": ("radec", (2, 3)),
}
_LEVEL_NAMES = {"1sigma": "1 sigma", "90": "90%", "95": "95%", "radial": "radial", "fwhm": "FWHM"}
_AXIS_ERROR_NAMES = "e_{0}|{0}_error|{0}_err|{0}err|err_{0}|sig{0}|sigma_{0}"
_ERROR_LIKE = (
    r"(e|err|error|sig|sigma)_?(ra|dec?|pos|maj|min|radius|ellipse)(deg|j2000|major|minor|_.*)?"
    r"|(ra|dec?|radec|pos|position(al)?|coo)(stack)?_?(err|error|unc|uncertainty|sigma|epsilon)(_.*)?"
    r"|(err|error|sigma)(_arcsec|_mas)?|(err|r)_?(68|90|95|99)"
)
_ERROR_IN_TEXT = r"(?i)position(al)? (error|uncertainty)|err(or)?[ _](ellipse|radius|circle)"
_OTHER_LEVEL_IN_NAME = r"(?<!\d)(68|90|95|99)(?!\d)|[2-5]_?sig|fwhm"
_OTHER_LEVEL_IN_TEXT = r"(?i)\b(9\d(\.\d+)? ?(%|per ?cent)|[2-5][ -]?(\{?sigma|σ)|fwhm)"


@dataclass(frozen=True)
class Shape:
    """Columns or constants that make an ellipse."""

    form: Form
    sizes: tuple[Term, ...]
    third: Term | None  # the angle, correlation or co-sigma
    level: str = "1sigma"
    mean_epochs: tuple[Term, ...] = ()
    level_is_assumed: bool = False  # neither a survey, the file nor the user gave it

    @property
    def summary(self) -> str:
        """The shape in words for the user, such as `circle poserr in arcsec; level 1 sigma`."""
        form = {"circle": "circle", "ellipse": "ellipse", "ivar": "inverse variances"}.get(self.form, "RA and Dec")
        third = {"ellipse": "angle", "radec": "correlation"}.get(self.form, "co-sigma")
        divided = "" if self.level == "1sigma" else f", divided by {SIGMAS_PER_LEVEL[self.level]:.5f} to give 1 sigma"
        return (
            f"{form} {described(*self.sizes)}{'^-2' if self.form == 'ivar' else ''}"
            f"{f', {third} {self.third.label}' if self.third else ''}; level {_LEVEL_NAMES[self.level]}{divided}"
        )


def choose_errors(context: Context, frame: Frame) -> Shape | None:
    """Choose the position errors, or None if none are known for certain.

    The options come first, then the canonical or the survey's columns, then plainly named errors in RA and Dec.
    """
    options = context.options
    if is_none(options.err):
        return None
    if options.err_unit is not None and unit_scale(options.err_unit, "arcsec") is None:
        raise UsageError(f"--err-unit must be an angle, such as arcsec, mas or deg: got {options.err_unit!r}.")
    if shape := _given(context, "err", frame):
        shape = _in_units(context, shape, "arcsec", options.err_unit)
        _warn_of_other_convention(context, shape)
        return replace(shape, level=options.err_level or "1sigma", level_is_assumed=options.err_level is None)
    known = next(filter(None, (layout.errors_in(context.header) for layout in context.layouts)), None)
    if known:
        return _from_survey(context, known, options.err_level, options.err_unit)
    shape = None if context.exported else _axis_errors(context)
    if shape is None:
        _name_candidates(context)
    return shape


def choose_raw_sizes(context: Context, frame: Frame) -> Shape | None:
    """Choose the sources' raw sizes, from the options or else the canonical columns. None if there are none."""
    options = context.options
    if is_none(options.raw):
        return None
    if shape := _given(context, "raw", frame):
        return replace(_in_units(context, shape, "arcsec", None), level=options.raw_level or "1sigma")
    if context.found(RAW_COLUMNS[0]):
        return _from_survey(context, Errors("ellipse", RAW_COLUMNS), options.raw_level, None)
    if options.raw_level is not None:
        raise context.error("--raw-level is given, but no raw sizes. Name them with --raw or --raw-ellipse.")
    return None


def _given(context: Context, prefix: str, frame: Frame) -> Shape | None:
    for ending, (form, lengths) in _FORMS.items():
        option = prefix + ending
        if (values := getattr(context.options, option, None)) is None:
            continue
        terms = [
            context.given(option, value)
            for value in ((values,) if form == "circle" else split_values(option, values, *lengths))
        ]
        shape = Shape(form, tuple(terms[:2]), terms[2] if len(terms) == 3 else None)
        if any(term.constant <= 0 for term in shape.sizes):
            raise UsageError(f"{flag(option)} needs sizes above 0: got {values!r}.")
        if form == "radec" and shape.third and abs(shape.third.constant) >= 1:
            raise UsageError(f"The third value of --err-radec is a correlation, between -1 and 1: got {values!r}.")
        if form == "ellipse" and frame.system == "galactic":
            raise context.error(
                f"the position is Galactic, so the angle of {flag(option)} could run from either north. "
                f"Give equatorial columns with --ra and --dec, or a circle with {flag(prefix)}."
            )
        return shape
    return None


def _in_units(context: Context, shape: Shape, default: str, forced: str | None) -> Shape:
    remedy = "Correct the file's unit; for position errors, --err-unit overrides it."
    forced = forced or (default if shape.form == "ivar" else None)
    sizes = tuple(context.in_unit(term, "arcsec", default, remedy, forced) for term in shape.sizes)
    third = shape.third
    if third and shape.form == "ellipse":
        third = context.in_unit(third, "deg", "deg", "Correct the file's unit.")
    elif third and shape.form == "cosigma":
        third = context.in_unit(third, "arcsec", sizes[0].unit, remedy, forced)
    return replace(shape, sizes=sizes, third=third)


def _from_survey(context: Context, known: Errors, level: str | None, unit: str | None) -> Shape | None:
    first, second, third = (*map(context.found, known.columns), None, None)[:3]
    sizes = tuple(term for term in (first, second) if term)
    level = level or known.level
    if level is None:
        context.warn(
            f"loaded without errors, since the survey does not say whether {sizes[0].label} is radial or per axis. "
            "Choose with --err-level 1sigma (per axis) or --err-level radial."
        )
        return None
    form = known.form
    if form == "ellipse" and not (second and third):
        context.note(
            f"the ellipse lacks its minor axis or its angle, so it is read as a circle of radius {sizes[0].label}."
        )
        form, sizes, third = "circle", sizes[:1], None
    mean_epochs = tuple(filter(None, map(context.found, known.mean_epochs)))
    shape = _in_units(context, Shape(form, sizes, third, level, mean_epochs), known.unit, unit)
    return _from_north(context, shape) if known.negative_angles_from_east else shape


def _from_north(context: Context, shape: Shape) -> Shape:
    """The shape with its angle measured from north, if the values show that it runs from east.

    Until February 2021 VizieR's AllWISE angles ran from east, in (-90, 90]. Since then they are in [0, 180).
    """
    angle, source = shape.third, context.header.source
    if angle is None or angle.place is None:
        return shape
    for batch in source.read(()):
        values = to_numbers(batch.arrays[angle.place], decimal_comma=source.decimal_comma).values
        if (values > 90).any():
            return shape
        if (values < 0).any():
            context.warn(
                f"{angle.label} has negative values, so it runs from east, as before February 2021: "
                f"read as 90 - {angle.label}."
            )
            return replace(shape, third=replace(angle, label=f"90 - {angle.label}", scale=-angle.scale, offset=90.0))
    context.warn(
        f"{angle.label} is read as from north, but ran from east in downloads before February 2021, and these values "
        "could be either. If the file is that old, download it again."
    )
    return shape


def _axis_errors(context: Context) -> Shape | None:
    """Errors of this very position in RA and Dec, where the file gives their unit and hints at no other level."""
    header, options = context.header, context.options
    places = [header.find(_AXIS_ERROR_NAMES.format(header.keys[place])) for place in context.position.pair]
    if None in places and context.position.alone:
        by_ucd = [header.with_ucd(rf"stat\.error;pos\.eq\.{axis}(;meta\.main)?") for axis in ("ra", "dec")]
        places = [found[0] if len(found) == 1 else None for found in by_ucd]
    sizes = tuple(context.column(place) for place in places if place is not None)
    # A survey whose errors are at mean epochs comes here when those epochs are absent.
    if len(sizes) < 2 or (context.layout and any(each.mean_epochs for each in context.layout.errors)):
        return None
    for place in places_of(*sizes):
        if unit_scale(options.err_unit or header.units[place], "arcsec") is None:
            return None
        if options.err_level is None and _hints_at_other_level(header, place):
            return None
    if options.err_level is None:
        context.note(
            f"{header.listed(places_of(*sizes))} are taken as 1 sigma, on the sky. --err-level says otherwise."
        )
    correlation = context.found("ra_dec_corr|radecor") if context.position.alone else None
    shape = Shape("radec", sizes, correlation, options.err_level or "1sigma", (), options.err_level is None)
    return _in_units(context, shape, "arcsec", options.err_unit)


def _name_candidates(context: Context) -> None:
    header = context.header
    places = header.matching(_ERROR_LIKE) + header.with_ucd(r"stat\.error;pos(\.eq.*)?|.*pos\.errorellipse.*")
    places += [place for place, column in enumerate(header.columns) if re.search(_ERROR_IN_TEXT, column.description)]
    options = "--err, --err-radec or --err-ellipse"
    if places:
        context.warn(
            f"loaded without position errors, since the meaning of {header.listed(sorted(set(places)))} is unsure. "
            f"Name the errors with {options}, with --err-level and --err-unit unless they are 1 sigma in arcsec."
        )
    else:
        context.note(f"no position errors were found. {options} gives them.")


def _warn_of_other_convention(context: Context, shape: Shape) -> None:
    """Warn if errors that an option names seem to be at another level or in another unit than is read.

    An option's errors are 1 sigma arcsec unless it says otherwise, even where the survey's are not.
    """
    header, options = context.header, context.options
    for preset in [context.preset] if context.preset else [each for each in PRESETS if each.recognises(header)]:
        for known in (each for layout in preset.layouts for each in layout.errors):
            own = {header.find(name) for name in known.columns[:2]}
            for term in (term for term in shape.sizes if term.place is not None and term.place in own):
                start = f"{preset.title} gives {term.label}"
                if options.err_level is None and known.level not in (None, "1sigma"):
                    level = _LEVEL_NAMES[str(known.level)]
                    context.warn(f"{start} at level {level}, but it is read as 1 sigma. Add --err-level {known.level}.")
                if options.err_unit is None and not context.own_unit(term) and known.unit != "arcsec":
                    context.warn(f"{start} in {known.unit}, but it is read as arcsec. Add --err-unit {known.unit}.")
                return
    hinting = [place for place in places_of(*shape.sizes) if _hints_at_other_level(header, place)]
    if hinting and options.err_level is None:
        context.warn(
            f"{header.listed(hinting)} is read as 1 sigma, but its name or description suggests another level. "
            "Say which with --err-level."
        )


def _hints_at_other_level(header: Header, place: int) -> bool:
    in_name = re.search(_OTHER_LEVEL_IN_NAME, header.full_keys[place])
    return bool(in_name or re.search(_OTHER_LEVEL_IN_TEXT, header.columns[place].description))
