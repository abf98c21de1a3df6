"""How a survey's conventions are written down. Names are in any letter case, with `|` between alternatives."""

from dataclasses import dataclass, field
from typing import Literal

from xmatch_db.core.options.loading import tidy_level
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.precedent import EDITION

Form = Literal["circle", "ellipse", "radec", "covariance", "cosigma", "ivar"]


@dataclass(frozen=True)
class Errors:
    """The columns in which a survey gives its position errors, with their form, unit and confidence level."""

    form: Form  # `radec` may have a correlation third, and `cosigma` the signed root of the covariance
    columns: tuple[str, ...]
    unit: str = "arcsec"
    level: str = "1sigma"  # `unknown` where the survey does not say, so that the user must
    mean_epochs: tuple[str, ...] = ()  # where the errors are not at the position's epoch
    negative_angles_from_east: bool = False
    ra_lacks_cos_dec: bool = False  # the error in RA is a difference of that coordinate, not an angle on the sky
    usually_below_arcsec: float | None = None  # a larger median shows that columns with no unit are in another one

    def __post_init__(self) -> None:
        counts = {"circle": (1,), "ellipse": (3,), "ivar": (2,)}.get(self.form, (2, 3))
        if len(self.columns) not in counts:
            raise ValueError(f"errors of the form {self.form} take {' or '.join(map(str, counts))} columns")
        if self.level != "unknown":
            object.__setattr__(self, "level", tidy_level("'level'", self.level))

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
    needs_motions: bool = False  # the fixed date means something only where motions took the sources there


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
    id_needs_units: bool = False  # `id` is taken only from a file that declares its position's unit
    spare_id: str = ""  # taken if the preset is named or the guessed id is unfit, and otherwise only suggested
    errors: tuple[Errors, ...] = ()  # alternatives: the first whose columns the file has is read
    epoch: Epoch = Epoch()
    motions: Motions | None = None
    kinds: Kinds | None = None
    position_unit: str = "deg"
    note: str = ""
    warnings: dict[str, str] = field(default_factory=dict)  # for a file in which the column that is the key varies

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
    layouts: tuple[Layout, ...]
    signatures: tuple[str, ...] = ()  # each is a few names, separated by spaces, that only this survey has together
    aliases: tuple[str, ...] = ()
    missing: tuple[float, ...] = ()
    zero_errors: Literal["refuse", "largest", "null"] = "refuse"
    false_ids: str = ""  # columns that look like ids, but repeat
    false_motions: str = ""  # why columns that look like proper motions are not read
    refines: str = ""  # a preset whose signature this survey's files have too
    edition: int = EDITION  # of the rules that first had it: see `precedent.EDITION`

    def __post_init__(self) -> None:
        if not self.layouts:
            raise ValueError("the preset needs at least one of [[layouts]]")

    def recognises(self, header: Header) -> bool:
        """Whether a file has all the columns of any one of this survey's signatures."""
        return any(None not in map(header.find, signature.split()) for signature in self.signatures)
