"""Which columns hold the position errors and the raw sizes, in what unit and at what level."""

import re
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from xmatch_db.core.columns import RAW_COLUMNS
from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import flag, split_values
from xmatch_db.formats.interpretation.cells import Term, places_of
from xmatch_db.formats.interpretation.context import Context, described, is_none, time_scale, unit_scale
from xmatch_db.formats.interpretation.conventions import Errors, Form, Layout, Preset
from xmatch_db.formats.interpretation.described_errors import (
    described_errors,
    has_cos_dec,
    is_covariance,
    plain_axis_errors,
    stated_level,
)
from xmatch_db.formats.interpretation.presets import PRESETS, STORED
from xmatch_db.formats.interpretation.values import to_numbers
from xmatch_db.formats.source import Frame
from xmatch_db.science.ellipses import sigmas_at

_FORMS: dict[str, tuple[Form, tuple[int, ...]]] = {
    "": ("circle", (1,)),
    "_ellipse": ("ellipse", (3,)),
    "_radec": ("radec", (2, 3)),
}
_ERROR_ENDING = (
    r"_?(\d+|sig|sigma|uas|mas|arcsec|asec|arcmin|deg|rad|radius|s|maj|major|min|minor|tot|total|corr|stat|sys|x|y)"
)
_ERROR_LIKE = (
    r"(e|err|error|sig|sigma)_?(ra|dec?|pos|maj|min|radius|ellipse)(deg|j2000|major|minor|_.*)?"
    rf"|(ra|dec?|radec|pos|position(al)?|coo)(stack)?_?(err|error|unc|uncertainty|sigma|epsilon)({_ERROR_ENDING})*"
    r"|(err|error|sigma)(_arcsec|_mas)?|(err|r)_?(68|90|95|99)"
)
_ERROR_IN_TEXT = r"(?i)position(al)? (error|uncertainty)|err(or)?[ _](ellipse|radius|circle)"
_NINES = (99.99, 99.999, 999.0, 999.9, 999.99, 999.999, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)
_NEGATIVE_SENTINELS = (*(-each for each in (1, 9, 9.9, 9.99, 9.999, 99, 99.9, 100, 1000, 32768, *_NINES)),)


@dataclass(frozen=True)
class Shape:
    """Columns or constants that make an ellipse."""

    form: Form
    sizes: tuple[Term, ...]
    third: Term | None  # the angle, correlation, covariance or co-sigma
    level: str = "1sigma"
    mean_epochs: tuple[Term, ...] = ()
    level_is_assumed: bool = False  # neither a survey, the file nor the user gave it

    unit_is_assumed: bool = False
    is_unasked: bool = False  # found without an option or a first-edition preset, so a bad value must cost no row
    has_own_markers: bool = False  # the survey lists its markers of a missing value, so 999 may be a real error

    @property
    def is_per_axis(self) -> bool:
        """Whether the sizes lie along RA and Dec."""
        return self.form not in ("circle", "ellipse")

    def sentinels(self, term: Term) -> tuple[float, ...]:
        """The values that mark a missing size in one of this shape's columns."""
        positive = () if self.has_own_markers else (*_NINES, *((99.0, 99.9) if term.unit == "deg" else ()))
        return (*_NEGATIVE_SENTINELS, *positive)

    @property
    def angle_sentinels(self) -> tuple[float, ...]:
        """The values that mark a missing angle: those that no angle can have."""
        return tuple(each for each in (*_NEGATIVE_SENTINELS, *_NINES) if abs(each) > 720)

    @property
    def summary(self) -> str:
        """The shape in words for the user, such as `circle poserr in arcsec; level 1 sigma`."""
        form = {"circle": "circle", "ellipse": "ellipse", "ivar": "inverse variances"}.get(self.form, "RA and Dec")
        third = {"ellipse": "angle", "radec": "correlation", "cosigma": "co-sigma"}.get(self.form, "covariance")
        divided = "" if self.level == "1sigma" else f", divided by {sigmas_at(self.level):.5f} to give 1 sigma"
        return (
            f"{form} {described(*self.sizes)}{'^-2' if self.form == 'ivar' else ''}"
            f"{', the first times cos(Dec)' if self.sizes[0].needs_cos_dec else ''}"
            f"{f', {third} {self.third.label}' if self.third else ''}; level {_level_name(self.level)}{divided}"
        )


def _level_name(level: str) -> str:
    return f"{level}%" if level[-1].isdigit() else level.replace("sigma", " sigma").replace("fwhm", "FWHM")


def choose_errors(context: Context, frame: Frame) -> Shape | None:
    """Choose the position errors, or None if none are known for certain.

    The options come first, then the canonical or the survey's columns, then what the file describes.
    """
    options = context.options
    if is_none(options.err):
        return None
    units = [] if options.err_unit is None else list(map(str, split_values("err_unit", options.err_unit, 1, 2)))
    if any(unit_scale(unit, "arcsec") is None for unit in (units[1:] if units[1:] and time_scale(units[0]) else units)):
        raise UsageError(
            f"--err-unit must be an angle, such as mas or deg, or two such as s,arcsec: got {options.err_unit!r}."
        )
    if shape := _given(context, "err", frame):
        is_bare = not units and any(term.place is not None and not context.own_unit(term) for term in shape.sizes)
        shape = _in_units(context, shape, "arcsec", options.err_unit)
        is_known = options.err_level is not None or _is_at_one_sigma(context, shape)
        _warn_of_other_convention(context, shape)
        return replace(
            shape, level=options.err_level or "1sigma", level_is_assumed=not is_known, unit_is_assumed=is_bare
        )
    for layout in context.layouts:
        if known := layout.errors_in(context.header):
            return _from_survey(context, layout, known, options.err_level, options.err_unit)
    shape = _from_file(context, frame)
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
        return _from_survey(context, STORED, Errors("ellipse", RAW_COLUMNS), options.raw_level, None)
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
        if form == "radec" and any(is_covariance(context.header, place) for place in places_of(shape.third)):
            shape = replace(shape, form="covariance")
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
    units = [str(each) for each in split_values("err_unit", forced, 1, 2)] if forced else [""]
    first, unit = shape.sizes[0], units[0] or context.own_unit(shape.sizes[0]) or default
    if shape.is_per_axis and (scale := time_scale(unit)):
        is_on_sky = first.place is not None and has_cos_dec(context.header, first.place)
        first = replace(first, scale=scale, unit=f"{unit} of time", needs_cos_dec=not is_on_sky)
    else:
        first = context.in_unit(first, "arcsec", default, remedy, units[0])
    sizes = (first, *(context.in_unit(term, "arcsec", default, remedy, units[-1]) for term in shape.sizes[1:]))
    third = shape.third
    if third and shape.form == "ellipse":
        third = context.in_unit(third, "deg", "deg", "Correct the file's unit.")
    elif third and shape.form == "cosigma":
        third = context.in_unit(third, "arcsec", sizes[0].unit, remedy, units[-1])
    elif third and shape.form == "covariance":  # in the product of the errors' units, unless it declares its own
        declared = None if forced or not context.own_unit(third) else unit_scale(context.own_unit(third), "arcsec2")
        third = replace(third, scale=declared or first.scale * sizes[1].scale, needs_cos_dec=first.needs_cos_dec)
    return replace(shape, sizes=sizes, third=third)


def _from_survey(context: Context, layout: Layout, known: Errors, level: str | None, unit: str | None) -> Shape | None:
    first, second, third = (*(context.surveyed(names, layout) for names in known.columns), None, None)[:3]
    assert first is not None
    if (level := level or known.level) == "unknown":
        context.warn(
            f"loaded without errors, since the survey does not say whether {first.label} is radial or per axis. "
            "Choose with --err-level 1sigma (per axis) or --err-level radial."
        )
        return None
    first = replace(first, needs_cos_dec=known.ra_lacks_cos_dec)
    mean_epochs = tuple(filter(None, map(context.found, known.mean_epochs)))
    shape = Shape(known.form, (first, second) if second else (first,), third, level, mean_epochs)
    is_listed = layout is STORED or (context.preset is not None and context.preset.edition == 1)
    shape = replace(_whole(context, shape), is_unasked=first.is_guess, has_own_markers=is_listed)
    shape = _in_units(context, shape, known.unit, unit)
    if shape.is_unasked and unit is None and _is_too_large(context, shape.sizes[0], known.usually_below_arcsec):
        context.warn(
            f"loaded without position errors, since {described(*shape.sizes)} would be implausibly large. "
            "Give their unit, as in --err-unit arcsec."
        )
        return None
    return _from_north(context, shape) if known.negative_angles_from_east else shape


def _is_too_large(context: Context, term: Term, limit_arcsec: float | None) -> bool:
    """Whether most of the first errors in a column with no unit of its own are above a limit.

    A survey may publish a source finder's columns in arcsec, and other tables have the same names by chance.
    """
    if limit_arcsec is None or term.place is None or context.own_unit(term):
        return False
    header = context.header
    values = to_numbers(header.sample[term.place], decimal_comma=header.source.decimal_comma).values
    return bool((values > 0).any() and np.median(values[values > 0]) * term.scale > limit_arcsec)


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


def _from_file(context: Context, frame: Frame) -> Shape | None:
    """The errors that the file itself describes, or None."""
    header, options = context.header, context.options
    # A survey whose errors are at mean epochs comes here when those epochs are absent.
    if context.exported or (context.layout and any(each.mean_epochs for each in context.layout.errors)):
        return None
    found = plain = plain_axis_errors(context)
    if found is None and context.precedent.edition > 1:
        found = described_errors(context)
    if found is None:
        return None
    terms = [
        replace(context.column(at), is_guess=plain is None) for at in (*found.sizes, found.third) if at is not None
    ]
    sizes, level = tuple(terms[: len(found.sizes)]), options.err_level or found.level or "1sigma"
    third = None if found.third is None or (found.form, frame.system) == ("ellipse", "galactic") else terms[-1]
    names = header.listed(list(found.sizes))
    if options.err_level is None and found.level is None:
        context.note(f"{names} are taken as 1 sigma, on the sky. --err-level says otherwise.")
    elif options.err_level is None and found.form in ("radec", "covariance") and level.replace(".", "").isdigit():
        context.note(f"{names} are taken as {level}% intervals, each on its own axis. --err-level says otherwise.")
        sigmas = NormalDist().inv_cdf(0.5 + float(level) / 200)
        level = "1sigma" if level in ("68", "68.3", "68.27") else f"{sigmas:.5f}sigma"
    shape = Shape(found.form, sizes, third, level, level_is_assumed=not (options.err_level or found.level))
    return _in_units(context, _whole(context, replace(shape, is_unasked=True)), "arcsec", options.err_unit)


def _whole(context: Context, shape: Shape) -> Shape:
    """The shape, or a circle in place of an ellipse that is only partly given."""
    if shape.form != "ellipse" or (len(shape.sizes) == 2 and shape.third):
        return shape
    label = shape.sizes[0].label
    context.note(f"the ellipse lacks its minor axis or its angle, so it is read as a circle of radius {label}.")
    return replace(shape, form="circle", sizes=shape.sizes[:1], third=None)


def _name_candidates(context: Context) -> None:
    header = context.header
    places = header.matching(_ERROR_LIKE) + header.with_ucd(r"stat\.error;pos(\.eq.*)?|.*pos\.errorellipse.*")
    places += [place for place, column in enumerate(header.columns) if re.search(_ERROR_IN_TEXT, column.description)]
    # Beside Neg_Unc_Distance, the Pos of Pos_Unc_Distance means positive.
    places = [
        at for at in places if "pos" not in header.keys[at] or header.keys[at].replace("pos", "neg") not in header.keys
    ]
    options = "--err, --err-radec or --err-ellipse"
    if places:
        context.warn(
            f"loaded without position errors, since the meaning of {header.listed(sorted(set(places)))} is unsure. "
            f"Name the errors with {options}, with --err-level and --err-unit unless they are 1 sigma in arcsec."
        )
    else:
        context.note(f"no position errors were found. {options} gives them.")


def _surveys_errors(context: Context, shape: Shape) -> tuple[Preset, Errors, Term] | None:
    """The survey, if any, whose own errors an option has named: with its convention, and one of those columns."""
    header = context.header
    for preset in [context.preset] if context.preset else [each for each in PRESETS if each.recognises(header)]:
        for known in (each for layout in preset.layouts for each in layout.errors):
            own = {header.find(name) for name in known.columns[:2]}
            for term in (term for term in shape.sizes if term.place is not None and term.place in own):
                return preset, known, term
    return None


def _is_at_one_sigma(context: Context, shape: Shape) -> bool:
    """Whether the survey or the file says that the columns which an option names are at 1σ."""
    if found := _surveys_errors(context, shape):
        return found[1].level == "1sigma"
    return {stated_level(context.header, place) for place in places_of(*shape.sizes)} == {"1sigma"}


def _warn_of_other_convention(context: Context, shape: Shape) -> None:
    """Warn if errors that an option names seem to be at another level or in another unit than is read.

    An option's errors are 1 sigma arcsec unless it says otherwise, even where the survey's are not.
    """
    header, options = context.header, context.options
    if found := _surveys_errors(context, shape):
        preset, known, term = found
        start = f"{preset.title} gives {term.label}"
        if options.err_level is None and known.level not in ("unknown", "1sigma"):
            level = _level_name(known.level)
            context.warn(f"{start} at level {level}, but it is read as 1 sigma. Add --err-level {known.level}.")
        if options.err_unit is None and not context.own_unit(term) and known.unit != "arcsec":
            context.warn(f"{start} in {known.unit}, but it is read as arcsec. Add --err-unit {known.unit}.")
        return
    levels = {place: stated_level(header, place) for place in places_of(*shape.sizes)}
    hinting = [place for place, level in levels.items() if level not in (None, "1sigma")]
    if hinting and options.err_level is None:
        context.warn(
            f"{header.listed(hinting)} is read as 1 sigma, but its name or description suggests another level. "
            f"Say which, as in --err-level {levels[hinting[0]]}."
        )
