"""Epochs as Julian years."""

import math
import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import Value, flag
from xmatch_db.formats.interpretation.cells import Cells, Step, Term, consumed, guessed
from xmatch_db.formats.interpretation.context import Context, is_none
from xmatch_db.formats.interpretation.values import to_numbers, to_text
from xmatch_db.formats.readers.frames import byear_to_jyear
from xmatch_db.formats.source import Frame
from xmatch_db.science.arrays import Floats, Mask

_J2000_JD, _J2000_MJD, _J2000 = 2451545.0, 51544.5, datetime(2000, 1, 1, 12, tzinfo=UTC)
_JULIAN_YEAR_DAYS = 365.25
_POSSIBLE_YEARS, _USUAL_YEARS = (1000, 3500), (1850, 2100)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPREADSHEET_DAYS = (18_264, 47_892)  # 1950 to 2031 as a spreadsheet counts, and 1908 to 1990 as an MJD
_FORMS = "An epoch is an ISO date such as 2016-01-31, a Julian year, an MJD or a JD."
_EPOCH_IN_NAME = re.compile(r"(?<![a-z])ep(?:och)?_?j?((?:19|20)\d\d(?:[._]\d\d?)?)(?!\d)")
_EPOCH_IN_TEXT = re.compile(r"\bEp(?:och)?\s*=?\s*J?((?:19|20)\d\d(?:\.\d+)?)", re.IGNORECASE)


def number_to_jyear(values: Floats) -> Floats:
    """Julian years from numbers: those below 3,000 are years already, above 2,000,000 JDs, and between them MJDs."""
    days = values - np.where(values > 2e6, _J2000_JD, _J2000_MJD)
    return np.where(values < 3000, values, 2000 + days / _JULIAN_YEAR_DAYS)


def text_to_jyear(text: str) -> float:
    """The Julian year of an ISO date, `2016 Jan 31`, `J2016.0` or `B1950`; else NaN, as for ambiguous 01/02/2016."""
    if named := re.fullmatch(r"([JB]) ?(\d{4}(?:\.\d*)?)", text.upper()):
        return float(named[2]) if named[1] == "J" else byear_to_jyear(float(named[2]))
    words = re.fullmatch(r"(\d+)[- ]([a-z]{3})[a-z]*\.?[- ](\d+)", text.lower())
    if words and words[2] in _MONTHS:
        day, year_text = sorted((words[1], words[3]), key=len)
        text = f"{year_text}-{_MONTHS.index(words[2]) + 1}-{day}"
    text = re.sub(
        r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)", lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", text
    )
    try:
        moment = datetime.fromisoformat(text.removesuffix(" UTC"))
    except ValueError:
        return math.nan
    return 2000 + (moment.replace(tzinfo=moment.tzinfo or UTC) - _J2000).total_seconds() / 86400 / _JULIAN_YEAR_DAYS


def _outside(years: Floats, limits: tuple[int, int]) -> Mask:
    return (years < limits[0]) | (years > limits[1])


def read_epochs(cells: Cells, term: Term) -> Floats:
    """Each row's epoch as a Julian year, from years, MJDs, JDs or dates. An impossible epoch rejects its row."""
    if term.place is None:
        years = cells.numbers(term)
    else:
        array = cells.arrays[term.place]
        values, dates = cells.parsed(term.place)
        years = number_to_jyear(cells.scaled(term, values))
        if dates.any():
            encoded = to_text(array.filter(dates)).dictionary_encode()
            years[dates] = np.array([text_to_jyear(text) for text in encoded.dictionary.to_pylist()])[encoded.indices]
        label = term.label.lower()
        if "date" in label or ("jd" not in label and not (values % 1 > 0).any()):
            cells.remark(
                ~np.isnan(values) & ~_outside(values, _SPREADSHEET_DAYS),
                f"{term.label} is read as an MJD before 1990 in {{rows}}. If a spreadsheet turned dates into these "
                "numbers, the epochs are 41 years early: save them as ISO dates.",
                warning=True,
            )
        wrong = _outside(years, _POSSIBLE_YEARS)
        remedy = f"{_FORMS} --epoch gives another column, one epoch for all rows, or none."
        cells.reject(dates & np.isnan(years), term.place, "has {value}, which is no number or year-first date", remedy)
        years = cells.checked(years, wrong, term.place, "has {value}, which is not a possible epoch", remedy)
    text = f"the epoch ({term.label}) is before {_USUAL_YEARS[0]} or after {_USUAL_YEARS[1]} in {{rows}}. {_FORMS}"
    cells.remark(_outside(years, _USUAL_YEARS), text, warning=True)
    return years


def given_epoch(context: Context, option: str, value: Value) -> Term:
    """The term for an option such as `--epoch`, whose value is a column's name or one epoch for all rows."""
    text = str(value).strip()
    try:
        year = float(number_to_jyear(np.array(float(text))))
    except ValueError:
        if context.header.look_up(text) is not None or not re.match(r"[JBjb]?\d+([-/. ]|$)", text):
            return context.column(context.header.require(flag(option), text))
        year = text_to_jyear(text)
    if not _POSSIBLE_YEARS[0] <= year <= _POSSIBLE_YEARS[1]:
        raise UsageError(f"{flag(option)} {text} is not a possible epoch. {_FORMS}")
    return _fixed(year)


def plan_epoch(context: Context, frame: Frame, *, has_motions: bool) -> Step | None:
    """The step that gives `epoch_jyear`, from `--epoch` or else from the file. None if no epoch is read."""
    option = context.options.epoch
    if is_none(option):
        return None
    term = recognised_epoch(context, frame, has_motions) if option is None else given_epoch(context, "epoch", option)
    if term is None:
        if has_motions:
            context.note("there are proper motions but no epoch to move them from. --epoch gives one.")
        elif places := context.header.matching(r"(ref_|obs_?|mean_?)?(epoch|mjd|jd|date)(_?obs|_?mean)?"):
            context.note(
                f"no epoch is read. If {context.header.listed(places)} is the position's epoch, name it with --epoch."
            )
        return None

    def convert(cells: Cells) -> None:
        cells.out["epoch_jyear"] = read_epochs(cells, term)
        cells.remark(np.isnan(cells.out["epoch_jyear"]), "no epoch in {rows}: stored as NULL.")

    summary = term.label + ("" if term.place is None else ", row by row")
    return Step(("epoch_jyear",), convert, summary, consumed([term], ["epoch_jyear"]), guessed(term))


def _fixed(year: float, why: str = "") -> Term:
    return Term(f"J{round(year, 4)}{why}", constant=year)


def recognised_epoch(context: Context, frame: Frame, has_motions: bool) -> Term | None:
    """The epoch to use without `--epoch`, or None.

    A known column comes first, then an epoch that the file declares, then the survey's fixed one.
    """
    header, is_later = context.header, context.precedent.edition > 1
    name = header.full_keys[context.position.ra]
    if is_later and (named := _EPOCH_IN_NAME.search(name)):
        return _fixed(float(named[1].replace("_", ".")), f", as the name {header.names[context.position.ra]} states")
    if name.endswith(".ra") and (term := context.found(name.removesuffix("ra") + "obstime")):  # of a SkyCoord
        return replace(term, is_guess=True)
    for layout in context.layouts:
        if (term := context.surveyed(layout.epoch.column, layout)) and header.find(layout.epoch.unless) is None:
            return replace(term, scale=layout.epoch.scale, offset=layout.epoch.offset)
    if context.exported:
        return None
    has_own_rules = context.preset is not None and not context.preset_is_later
    if not has_own_rules and (term := _column_of_years(context)):
        return term
    stated = _EPOCH_IN_TEXT.search(context.header.columns[context.position.ra].description)
    declared = float(stated[1]) if stated else frame.epoch_jyear
    # Services write J2000 as a matter of course. It means something only where motions took the sources there.
    if declared is not None and (declared != 2000 or has_motions) and _USUAL_YEARS[0] <= declared <= _USUAL_YEARS[1]:
        return _fixed(declared, ", as the file declares")
    survey = context.layout.epoch if context.layout else None
    if survey and survey.fixed and (has_motions or not survey.needs_motions):
        return _fixed(float(number_to_jyear(np.array(survey.fixed))), ", the survey's")
    return _column_of_dates(context) if is_later and not has_own_rules else None


def _column_of_dates(context: Context) -> Term | None:
    """The column `ref_epoch` or `epoch`, if it holds calendar dates and the file has only one position."""
    header = context.header
    place = header.find("ref_epoch|epoch")
    if place is None or header.columns[place].type != "text" or context.position.rivals:
        return None
    written = to_text(header.sample[place]).drop_null()[:100].to_pylist()
    are_dates = written and all(re.match(r"\d+[-/ ]", text) and text_to_jyear(text) > 0 for text in written)
    return replace(context.column(place), is_guess=True) if are_dates else None


def _column_of_years(context: Context) -> Term | None:
    """The column `ref_epoch` or `epoch`, if it holds plausible years and the file has only one position.

    A column called `epoch` may also count visits, or time a variable's maximum, so only years are taken unasked.
    """
    header = context.header
    place = header.find("ref_epoch|epoch")
    if place is None or not context.position.alone:
        return None
    values, unreadable = to_numbers(header.sample[place], decimal_comma=header.source.decimal_comma)
    return None if unreadable.any() or _outside(values, _USUAL_YEARS).any() else context.column(place)
