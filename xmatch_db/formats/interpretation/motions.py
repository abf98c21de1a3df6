"""Proper motions, with their errors and correlations."""

import re
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.core.columns import CORRELATION_COLUMNS, MOTION_COLUMNS, MOTION_ERROR_COLUMNS
from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import split_values
from xmatch_db.formats.interpretation.cells import Cells, Step, Term, consumed, guessed, places_of
from xmatch_db.formats.interpretation.context import Context, described, is_none, unit_scale
from xmatch_db.formats.interpretation.conventions import Motions
from xmatch_db.formats.interpretation.frames import frame_name
from xmatch_db.formats.interpretation.values import to_numbers
from xmatch_db.formats.source import Frame
from xmatch_db.science.arrays import Floats

_USUAL = Motions(
    ("pmra|pm_ra|pm_ra_cosdec|pmra_cosdec", "pmdec|pmde|pm_dec|pm_de"),
    ("pmra_error|e_pmra|pmra_err|pmraerr|pm_ra_err", "pmdec_error|e_pmde|e_pmdec|pmdec_err|pmdecerr|pm_dec_err"),
    correlations=CORRELATION_COLUMNS,
)
_FASTEST_MASYR = 1e6  # a hundred times Barnard's star
_USUAL_MASYR = (0.1, 5000.0)  # the median of any real list lies between that of quasars and of the fastest stars
_OTHER_UNIT = "Give the unit with --pm-unit, other columns with --pm, or --pm none."
_OTHER_MOTIONS = "Name other columns with --pm, or give --pm none."


@dataclass(frozen=True)
class MotionTerms:
    """The terms for the proper motions and their errors, RA first, and for each named correlation. Any may be empty."""

    motions: tuple[Term, ...] = ()
    errors: tuple[Term, ...] = ()
    correlations: tuple[tuple[str, Term], ...] = ()
    unit_is_assumed: bool = False


def choose_motions(context: Context, frame: Frame) -> MotionTerms:
    """Choose the proper motions and their errors, scaled to mas/yr: from the options, the survey or the usual names."""
    options = context.options
    known = next(
        (each for layout in context.layouts if (each := layout.motions) and _pair(context, each.columns)), None
    )
    if options.pm_unit is not None and unit_scale(options.pm_unit, "mas/yr") is None:
        raise UsageError(f"--pm-unit must be an angle a year, such as mas/yr or arcsec/yr: got {options.pm_unit!r}.")
    if is_none(options.pm):
        motions: tuple[Term, ...] = ()
    elif options.pm is not None:
        motions = tuple(context.given("pm", value) for value in split_values("pm", options.pm, 2))
    else:
        motions = _pair(context, known.columns) if known else _recognised(context)
    motions = _convertible(context, frame, motions)
    # Errors and correlations come along only with the motions that they describe.
    own = next((each for each in (known, _USUAL) if each and motions and _pair(context, each.columns) == motions), None)
    unit = own.unit if own else "mas/yr"
    errors = _pair(context, own.errors) if own else ()
    is_surveys = own is not None and context.layout is not None and own is context.layout.motions
    if is_surveys and context.preset_is_later and options.pm is None:
        motions, errors = (tuple(replace(term, is_guess=True) for term in terms) for terms in (motions, errors))
    if options.pm_unit is not None and not motions and options.pm_err is None:
        raise context.error("--pm-unit is given, but there are no proper motions. Name them with --pm.")
    is_stated = is_surveys or options.pm_unit or all(term.place is None or context.own_unit(term) for term in motions)
    motions = tuple(context.in_unit(term, "mas/yr", unit, _OTHER_UNIT, options.pm_unit) for term in motions)
    if options.pm_err is not None:
        given = () if is_none(options.pm_err) else split_values("pm_err", options.pm_err, 2)
        errors = tuple(context.given("pm_err", value) for value in given)
        if any(term.constant < 0 for term in errors):
            raise UsageError(f"--pm-err cannot be negative: got {options.pm_err!r}.")
        if errors and not motions and options.err_epoch is None:
            raise context.error("--pm-err is given, but there are no proper motions. Name them with --pm.")
    # A column of errors with no unit of its own is in the same unit as the motions.
    units = [term.unit for term in motions] or [unit, unit]
    errors = tuple(
        context.in_unit(
            term, "mas/yr", "mas/yr" if term.place is None else default, "Give others with --pm-err.", options.pm_unit
        )
        for term, default in zip(errors, units, strict=False)
    )
    named = zip(CORRELATION_COLUMNS, own.correlations if own else (), strict=False)
    correlations = tuple((name, term) for name, column in named if (term := context.found(column)))
    return MotionTerms(motions, errors, correlations, unit_is_assumed=not is_stated)


def _pair(context: Context, names: tuple[str, str]) -> tuple[Term, ...]:
    first, second = map(context.found, names)
    return (first, second) if first and second else ()


def _recognised(context: Context) -> tuple[Term, ...]:
    header = context.header
    by_ucd = [header.with_ucd(rf"pos\.pm;pos\.eq\.{axis}(;meta\.main)?") for axis in ("ra", "dec")]
    terms = _pair(context, _USUAL.columns)
    prefix, dot, _ = header.full_keys[context.position.ra].rpartition(".ra")
    if dot and not context.position.alone:  # one of several SkyCoords, which must not take another's motions
        by_ucd = [[at for at in places if header.full_keys[at].startswith(f"{prefix}.")] for places in by_ucd]
        terms = ()
    if not terms and all(len(places) == 1 for places in by_ucd):
        terms = tuple(context.column(places[0]) for places in by_ucd)
        if context.options.pm_unit is None and any(_is_too_fast(context, places[0]) for places in by_ucd):
            context.note(f"{header.listed(places_of(*terms))} are not read as proper motions: no star is so fast.")
            return ()
    if not terms:
        return ()
    names, units = header.listed(places_of(*terms)), [header.units[place] for place in places_of(*terms)]
    if context.preset and context.preset.false_motions:
        context.note(f"{names} are not read as proper motions: {context.preset.false_motions}. --pm reads them anyway.")
    elif context.exported:
        context.note(
            f"{names} are not read as proper motions, since the file has the canonical names. --pm reads them."
        )
    elif context.options.pm_unit is not None:
        return terms
    elif any(unit and unit_scale(unit, "mas/yr") is None for unit in units):
        context.warn(
            f"{names} are not read as proper motions: their units, {' and '.join(units)}, are not both angles a year. "
            "--pm-unit gives another."
        )
    else:
        if not all(units):
            context.warn(
                f"{names} declare no unit, and are read as mas/yr with cos(Dec). If they are not, give --pm-unit, "
                "or --pm none."
            )
        return terms
    return ()


def _is_too_fast(context: Context, place: int) -> bool:
    """Whether a column's first values show the motions of the Solar System's bodies, which have the same UCDs."""
    scale = unit_scale(context.header.units[place], "mas/yr") or 1.0
    return bool((abs(to_numbers(context.header.sample[place]).values) > _FASTEST_MASYR / scale).any())


def _convertible(context: Context, frame: Frame, motions: tuple[Term, ...]) -> tuple[Term, ...]:
    """The motions, or none if they are Galactic, FK4 or FK5; that is an error if `--pm` named them.

    Only motions along the ICRS's own axes are stored.
    """
    header, places = context.header, places_of(*motions)
    galactic = any(
        re.fullmatch(r"(pm|mu)_?(g?l|g?b|glon|glat)(_?cosb)?", header.keys[place])
        or "galactic" in header.columns[place].ucd
        for place in places
    )
    if not motions or not (galactic or frame.system in ("fk4", "fk5")):
        return motions
    problem = f"proper motions in the {'Galactic' if galactic else frame_name(frame)} frame are not converted"
    if context.options.pm is not None:
        raise context.error(f"{problem}. Convert them to the ICRS first, or leave out --pm.")
    context.warn(f"{problem}, so {header.listed(places)} are kept as ordinary columns.")
    return ()


def read_motion_errors(cells: Cells, term: Term) -> Floats:
    """Each row's error of one component of proper motion, in mas/yr. A negative or absurd one rejects its row."""
    values = cells.numbers(term)
    wrong = (values < 0) | (values > _FASTEST_MASYR)
    return cells.checked(
        values, wrong, term.place, "has {value}, which is not a possible error", "--pm-err gives others."
    )


def plan_motions(terms: MotionTerms) -> Step | None:
    """The step that gives the proper motions with their errors and correlations, or None if there are no motions."""
    if not terms.motions:
        return None
    errors = dict(zip(MOTION_ERROR_COLUMNS, terms.errors, strict=False))
    correlations = dict(terms.correlations)

    def convert(cells: Cells) -> None:
        out = {name: read_motion_errors(cells, term) for name, term in errors.items()}
        out |= {name: cells.correlations(term) for name, term in correlations.items()}
        for name, term in zip(MOTION_COLUMNS, terms.motions, strict=True):
            values, reason = cells.numbers(term), "has {value}, which is more than 1,000 arcsec a year"
            out[name] = cells.checked(values, abs(values) > _FASTEST_MASYR, term.place, reason, _OTHER_MOTIONS)
        no_ra, no_dec = (np.isnan(out[name]) for name in MOTION_COLUMNS)
        cells.remark(no_ra & no_dec, "no proper motion in {rows}: stored as NULL.")
        cells.remark(
            no_ra ^ no_dec, "only one component of the proper motion in {rows}: both stored as NULL.", warning=True
        )
        speeds = np.hypot(*(out[name] for name in MOTION_COLUMNS)) if terms.unit_is_assumed else np.empty(0)
        if (speeds > 0).any() and not _USUAL_MASYR[0] < np.median(speeds[speeds > 0]) < _USUAL_MASYR[1]:
            names = " and ".join(term.label for term in terms.motions)
            text = f"{names} are read as mas/yr, which makes them implausible. If they are in another unit, give it"
            cells.remark(cells.good, f"{text}, as in --pm-unit arcsec/yr.", warning=True)
        cells.out |= {name: np.where(no_ra | no_dec, np.nan, values) for name, values in out.items()}

    summary = described(*terms.motions) + (f"; errors {described(*terms.errors)}" if errors else "")
    summary += f"; {len(correlations)} of the 5 correlations" if correlations else ""
    gives = (*MOTION_COLUMNS, *errors, *correlations)
    read = (*terms.motions, *terms.errors, *correlations.values())
    return Step(gives, convert, summary, consumed(read, gives), guessed(*read))
