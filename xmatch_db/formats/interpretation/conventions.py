"""How a survey's conventions are written down. Names are in lower case, with `|` between alternatives."""

from dataclasses import dataclass
from typing import Literal

from xmatch_db.formats.interpretation.header import Header

Form = Literal["circle", "ellipse", "radec", "cosigma", "ivar"]


@dataclass(frozen=True)
class Errors:
    """The columns in which a survey gives its position errors, with their form, unit and confidence level."""

    form: Form  # `radec` may have a correlation third, and `cosigma` the signed root of the covariance
    columns: tuple[str, ...]
    unit: str = "arcsec"
    level: str | None = "1sigma"  # None where the survey does not say, so that the user must
    mean_epochs: tuple[str, ...] = ()  # where the errors are not at the position's epoch
    negative_angles_from_east: bool = False

    @property
    def needed(self) -> tuple[str, ...]:
        """The columns without which these errors cannot be read. An ellipse can do with its major axis alone."""
        return (*self.columns[: 1 if self.form in ("circle", "ellipse") else 2], *self.mean_epochs)


@dataclass(frozen=True)
class Motions:
    """The columns in which a survey gives its proper motions in RA and Dec, their errors and their correlations."""

    columns: tuple[str, str]
    errors: tuple[str, str] = ("", "")
    unit: str = "mas/yr"
    correlations: tuple[str, ...] = ()  # in the order of CORRELATION_COLUMNS


@dataclass(frozen=True)
class Epoch:
    """Where a survey gives its positions' epoch: a column, to be scaled and offset, or one fixed date."""

    column: str = ""
    fixed: float | None = None  # a year or an MJD, where the column is absent
    scale: float = 1.0
    offset: float = 0.0
    unless: str = ""  # columns whose presence shows that `column` dates something other than the position


@dataclass(frozen=True)
class Kinds:
    """The column in which a survey classes its sources, and the values that mean point-like and extended."""

    column: str
    point: tuple[str, ...]
    extended: tuple[str, ...] | None = None  # None for every other value


@dataclass(frozen=True)
class Layout:
    """One archive's columns for one position."""

    position: tuple[str, str]
    id: str = ""
    errors: tuple[Errors, ...] = ()  # alternatives: the first whose columns the file has is read
    epoch: Epoch = Epoch()
    motions: Motions | None = None
    kinds: Kinds | None = None
    position_unit: str = "deg"

    def position_in(self, header: Header) -> tuple[int, int] | None:
        """The places of this layout's RA and Dec in a file, or None if the file lacks either."""
        ra, dec = map(header.find, self.position)
        return None if ra is None or dec is None else (ra, dec)

    def errors_in(self, header: Header) -> Errors | None:
        """The first of this layout's forms of error whose needed columns a file has, or None."""
        return next((each for each in self.errors if None not in map(header.find, each.needed)), None)


@dataclass(frozen=True)
class Preset:
    """One survey's conventions: how to recognise its files, and a layout for each way that archives serve it."""

    name: str
    title: str
    signatures: tuple[str, ...]  # each is a few names, separated by spaces, that only this survey has together
    layouts: tuple[Layout, ...]
    aliases: tuple[str, ...] = ()
    missing: tuple[float, ...] = ()
    zero_errors: str = "refuse"
    false_ids: str = ""  # columns that look like ids, but repeat
    false_motions: str = ""  # why columns that look like proper motions are not read
    refines: str = ""  # a preset whose signature this survey's files have too

    def recognises(self, header: Header) -> bool:
        """Whether a file has all the columns of any one of this survey's signatures."""
        return any(None not in map(header.find, signature.split()) for signature in self.signatures)
