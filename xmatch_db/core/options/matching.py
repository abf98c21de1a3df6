"""The options of `match`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from xmatch_db.core.errors import UsageError
from xmatch_db.core.methods import METHODS
from xmatch_db.core.options import INDEX_KINDS, Options, Values, flag, number, option
from xmatch_db.core.options.columns_named import agreement, condition, radius_column

HALF_TURN_ARCSEC = 180 * 3600


@dataclass
class MatchOptions(Options):
    """How to match. A method names those that only it takes, in its `own_options`."""

    method: str = option("bayes", "|".join(METHODS), "How to match.", choices=METHODS)
    radius: float | str | None = option(
        None, "ARCSEC", "nearest: the largest separation. left.COLUMN or right.COLUMN gives each row its own."
    )
    min_radius: float | None = option(None, "ARCSEC", "nearest: the least separation.")
    neighbours: int | None = option(
        None, "N", "nearest: list each left source's N nearest, with or without --radius.", number=int
    )
    within: Values | None = option(
        None, "LEFT_COLUMN,RIGHT_COLUMN,TOLERANCE", "nearest: these two values must agree too, as times or redshifts."
    )
    where: str | Sequence[str] | None = option(
        None, "CONDITION...", "Only these rows take part, as in 'right.mag < 14'; may repeat."
    )
    find: str | None = option(
        None,
        "best|all|unique",
        "nearest: each left source's nearest (the default), every pair, or one pair a source.",
        choices=("best", "all", "unique"),
    )
    fields: str | None = option(
        None,
        "connected",
        "bayes, counterpart: each connected part of the left footprint is a field.",
        choices=("connected",),
    )
    left_err: float | None = option(None, "ARCSEC", "1 sigma error for left sources that have none.", number=float)
    right_err: float | None = option(None, "ARCSEC", "1 sigma error for right sources that have none.", number=float)
    motion: str = option(
        "propagate",
        "propagate|broaden|ignore",
        "Use proper motions, treat all as unknown, or disregard epochs.",
        choices=("propagate", "broaden", "ignore"),
    )
    point_sources: bool = option(False, "", "Leave out extended sources.")
    point_types: Values | None = option(None, "TYPE,...", "The source types that count as point sources.")
    many_to_one: bool = option(False, "", "counterpart: several left sources may share one right source.")
    prior: Values | None = option(None, "COLUMN,...", "counterpart: learn a prior from these right columns, or A-B.")
    errors: str | None = option(
        None,
        "fitted|stated",
        "counterpart: fit the errors to the pairs (the default), or trust them as stated.",
        choices=("fitted", "stated"),
    )
    fit_astrometry: bool | None = option(None, "", "counterpart: the same as --errors fitted.")
    false_rate: bool = option(False, "", "Also match shifted positions, to count the false matches at each threshold.")
    set: Values | Mapping[str, float] | None = option(None, "NAME=VALUE,...", "Change the method's constants.")
    index: str | None = option(
        None, "KIND", "Join on zones, q3c or pgsphere; the fastest held by default.", choices=("auto", *INDEX_KINDS)
    )
    workers: int | None = option(
        None, "N", "Worker processes. Default: one a core, up to 8; threads for a short job.", number=int
    )
    scheduler: str | None = option(None, "ADDRESS", "Run the tiles on this Dask scheduler's workers.")
    read_from: str | Sequence[str] | None = option(None, "URL...", "Take cone joins from a read replica; may repeat.")
    tile_rows: int = option(50_000, "N", "Sources in a sky tile.", number=int)
    max_pairs: int | None = option(
        None, "N", "Refuse a job with more candidate pairs; 50 million and 10 a source by default.", number=int
    )
    resume: bool = option(False, "", "Go on from the finished tiles of a run that was stopped.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fit_astrometry is not None and self.errors not in (None, "fitted" if self.fit_astrometry else "stated"):
            raise UsageError(f"--fit-astrometry contradicts --errors {self.errors}: give only one.")
        if self.fit_astrometry is not None and not self.fit_astrometry:  # which any method may be given
            self.fit_astrometry, self.errors = None, "stated" if self.method == "counterpart" else self.errors
        self.radius_column = radius_column(self.radius)
        if self.radius is not None and not self.radius_column:
            self.radius = number("--radius", self.radius)
        for name in ("radius", "left_err", "right_err"):
            if isinstance(arcsec := getattr(self, name), float):
                number(flag(name), arcsec, low=1e-9, high=HALF_TURN_ARCSEC)
        if self.min_radius is not None:
            most = self.radius if isinstance(self.radius, float) else HALF_TURN_ARCSEC
            self.min_radius = number("--min-radius", self.min_radius, high=most, closed=True)
        self.agreement = None if self.within is None else agreement(self.within)
        where = self.where if isinstance(self.where, list | tuple | None) else [self.where]
        self.conditions = [condition(each) for each in where or ()]
