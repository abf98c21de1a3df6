"""How a survey's conventions are written down. Names are in lower case, with `|` between alternatives."""

from dataclasses import dataclass
from typing import Literal

from xmatch_db.formats.interpretation.header import Header

Form = Literal["circle", "ellipse", "radec", "cosigma", "ivar"]


@dataclass(frozen=True)
class Errors:
    form: Form  # `radec` may have a correlation third, and `cosigma` the signed root of the covariance
    columns: tuple[str, ...]
    unit: str = "arcsec"
    level: str | None = "1sigma"  # None where the survey does not say, so that the user must
    mean_epochs: tuple[str, ...] = ()  # where the errors are not at the position's epoch
    negative_angles_from_east: bool = False

    @property
    def needed(self) -> tuple[str, ...]:
        return (*self.columns[: 1 if self.form in ("circle", "ellipse") else 2], *self.mean_epochs)


@dataclass(frozen=True)
class Motions:
    columns: tuple[str, str]
    errors: tuple[str, str] = ("", "")
    unit: str = "mas/yr"
    correlations: tuple[str, ...] = ()  # in the order of CORRELATION_COLUMNS


@dataclass(frozen=True)
class Epoch:
    column: str = ""
    fixed: float | None = None  # a year or an MJD, where the column is absent
    scale: float = 1.0
    offset: float = 0.0
    unless: str = ""  # columns which show that it dates something else


@dataclass(frozen=True)
class Kinds:
    column: str
    point: tuple[str, ...]
    extended: tuple[str, ...] | None = None  # None for every other value


@dataclass(frozen=True)
class Layout:
    """One archive's columns for one position."""

    position: tuple[str, str]
    id: str = ""
    errors: tuple[Errors, ...] = ()  # the first whose columns are there
    epoch: Epoch = Epoch()
    motions: Motions | None = None
    kinds: Kinds | None = None
    position_unit: str = "deg"

    def position_in(self, header: Header) -> tuple[int, int] | None:
        ra, dec = map(header.find, self.position)
        return None if ra is None or dec is None else (ra, dec)

    def errors_in(self, header: Header) -> Errors | None:
        return next((each for each in self.errors if None not in map(header.find, each.needed)), None)


@dataclass(frozen=True)
class Preset:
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
        return any(None not in map(header.find, signature.split()) for signature in self.signatures)
