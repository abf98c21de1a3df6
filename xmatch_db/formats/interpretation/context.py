"""What every part of a plan starts from."""

import math
from dataclasses import dataclass, field, replace

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import Value, flag
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation.cells import Term
from xmatch_db.formats.interpretation.conventions import Layout, Preset
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.position_columns import Position
from xmatch_db.formats.interpretation.precedent import Precedent
from xmatch_db.formats.interpretation.presets import STORED
from xmatch_db.formats.units import parse_unit, tidy_unit

_MAS = {
    "uas": 1e-3,
    "mas": 1.0,
    "arcsec": 1e3,
    "arcmin": 6e4,
    "deg": 3.6e6,
    "hourangle": 5.4e7,
    "rad": 6.48e8 / math.pi,
}


def unit_scale(unit: str, target: str) -> float | None:
    """The factor from `unit` to `target`, both angles or angles a year; None if `unit` is of another kind."""
    (angle, _, per), (target_angle, _, target_per) = (tidy_unit(each).partition(" / ") for each in (unit, target))
    if angle in _MAS and target_angle in _MAS and per == target_per:
        return _MAS[angle] / _MAS[target_angle]
    parsed = parse_unit(unit)
    return float(parsed.to(target)) if parsed is not None and parsed.is_equivalent(target) else None


def time_scale(unit: str) -> float | None:
    """The arcseconds of right ascension in a unit of time, such as 15 for `s`; None if `unit` is no such unit."""
    if unit_scale(unit, "arcsec") is not None or (seconds := unit_scale(unit, "s")) is None:
        return None
    return 15 * seconds if seconds <= 3600 else None


def is_none(value: object) -> bool:
    """Whether an option's value is the word `none`, as in `--pm none`. An option that was not given is not."""
    return isinstance(value, str) and value.strip().lower() == "none"


@dataclass(frozen=True)
class Context:
    """What is known before the steps are planned: the header, the options, the position, and any survey's preset."""

    header: Header
    options: ColumnOptions
    notes: Notes
    position: Position
    preset: Preset | None
    layout: Layout | None
    exported: bool  # the file has been through ingest before, so only canonical names are recognised
    precedent: Precedent = field(default_factory=Precedent)

    @property
    def preset_is_later(self) -> bool:
        """Whether the preset came after the first edition, and was recognised and not named."""
        return self.preset is not None and self.preset.edition > 1 and self.options.preset is None

    @property
    def layouts(self) -> tuple[Layout, ...]:
        """The layouts in which to look for columns, best first: the canonical names, then the survey's."""
        return (STORED, self.layout) if self.layout else (STORED,)

    def note(self, message: str) -> None:
        """Give the user a note, headed by the file's short name."""
        self.notes.note(f"{self.header.short_origin}: {message}")

    def warn(self, message: str) -> None:
        """Give the user a warning, headed by the file's path."""
        self.notes.warn(f"{self.header.origin}: {message}")

    def error(self, message: str) -> InputError:
        """An `InputError` to raise, headed by the file's path."""
        return InputError(f"{self.header.origin}: {message}")

    def column(self, place: int) -> Term:
        """The column at `place` as a term, with the survey's markers of a missing value."""
        return Term(self.header.names[place], place, missing=self.preset.missing if self.preset else ())

    def found(self, names: str) -> Term | None:
        """The term for the first of these names, separated by `|`, that the file has; else None."""
        place = self.header.find(names)
        return None if place is None else self.column(place)

    def surveyed(self, names: str, layout: Layout) -> Term | None:
        """Like `found`, for a column that `layout` lists. What only a later edition reads is a guess."""
        term = self.found(names)
        return replace(term, is_guess=True) if term and layout is self.layout and self.preset_is_later else term

    def given(self, option: str, value: Value) -> Term:
        """The column or the constant that an option gives."""
        try:
            constant = float(value)
        except TypeError:
            raise UsageError(f"{flag(option)} takes a column's name or a number: got {value!r}.") from None
        except ValueError:
            return self.column(self.header.require(flag(option), str(value)))
        if not math.isfinite(constant):
            raise UsageError(f"{flag(option)} takes a column's name or a finite number: got {value!r}.")
        return Term(f"{constant:g}", constant=constant)

    def own_unit(self, term: Term, *, per_year: bool = False) -> str:
        """The unit that a column declares, or else that its name ends with."""
        if term.place is None:
            return ""
        angle = self.header.angle_in_name(term.place)
        return self.header.units[term.place] or (f"{angle}/yr" if angle and per_year else angle)

    def in_unit(self, term: Term, target: str, default: str, remedy: str, forced: str | None = None) -> Term:
        """The term scaled to `target`: from the forced unit, else the file's own, else the default."""
        unit = forced or self.own_unit(term, per_year=target.endswith("/yr")) or default
        if term.is_guess and not forced and unit_scale(unit, target) is None:
            unit = default  # some versions of a tool misspell the unit, or write pixel for degrees
        scale = unit_scale(unit, target)
        if scale is None:
            raise self.error(f"{term.label} is in {unit!r}, which cannot be turned into {target}. {remedy}")
        return replace(term, scale=scale, unit=unit.replace(" / ", "/"))


def described(*terms: Term) -> str:
    """The terms and their units in words, such as `ra_error, dec_error in mas`."""
    if len({term.unit for term in terms}) == 1:
        return f"{', '.join(term.label for term in terms)} in {terms[0].unit}"
    return ", ".join(f"{term.label} in {term.unit}" for term in terms)
