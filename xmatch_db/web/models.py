"""The shapes of the JSON API's requests and answers. FastAPI publishes these docstrings in the OpenAPI document.

An id that is declared as `str` is sent as a string even if it is stored as an integer, since JavaScript would round it.
"""

from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Row = Annotated[dict[str, Any], Field(description="By column. A bigint is a string, and NaN is null.")]
Next = Annotated[str | None, Field(description="Pass it as `cursor` for the next page. Null on the last.")]


class Model(BaseModel):
    """The base of every answer. Fields that are not declared are passed on."""

    model_config = ConfigDict(coerce_numbers_to_str=True, extra="allow")


class Problem(Model):
    """The answer to a request that was refused or failed."""

    error: str = Field(description="The cause, and the remedy.")


class About(Model):
    """The service's version and limits."""

    version: str
    limits: dict[str, int | float]
    matches: dict[str, int | float] | None = Field(description="The limits on uploads, or null if it takes none.")
    feed_position: str = Field(description="Where the feed ends now.")


class Job(Model):
    """The match of an uploaded table."""

    id: str = Field(description="Whoever has it can read and delete the job.")
    status: str = Field(description="queued, running, done, failed or cancelled")
    file: str
    catalogs: list[str]
    method: str
    progress: str | None = Field(description="What it is doing, or waiting for.")
    progress_done: int | None
    progress_total: int | None = Field(description="The size of that step, if it is known.")
    submitted_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime
    error: str | None
    warnings: list[str]
    has_report: bool
    summary: dict[str, Any] | None = Field(description="Once it is done: counts, the verdict and the first rows.")


class Column(Model):
    """A table's column."""

    name: str
    type: str
    unit: str
    description: str
    ucd: str


class CatalogEntry(Model):
    """A catalogue or master list, in brief."""

    name: str
    kind: str = Field(description="catalog, attached or master_list")
    row_count: int
    area_deg2: float
    loaded_at: datetime


class Catalog(CatalogEntry):
    """A catalogue or master list, with its columns."""

    columns: list[Column]
    warnings: list[str]


class Catalogs(Model):
    """A page of catalogues and master lists."""

    items: list[CatalogEntry]
    next: Next


class RunEntry(Model):
    """A run, which is a stored match, in brief."""

    name: str
    run_id: str = Field(description="Changes when the run is replaced.")
    method: str
    status: str
    catalogs: list[str]
    counts: dict[str, int]
    finished_at: datetime | None


class Table(Model):
    """One of a run's result tables."""

    name: str
    columns: list[Column]


class Run(RunEntry):
    """A run, with its parameters and result tables."""

    sides: list[str]
    tables: list[Table] = Field(description="The result tables. The first is the run's main table.")
    parameters: dict[str, Any]
    warnings: list[str]


class Runs(Model):
    """A page of runs."""

    items: list[RunEntry]
    next: Next


class Rows(Model):
    """A page of a table's rows."""

    items: list[Row]
    next: Next


class RunRows(Rows):
    """A page of the rows of a run's result table."""

    run_id: str


class Position(Model):
    """An ICRS position."""

    ra_deg: float
    dec_deg: float


class Placed(Position):
    """A position, with its place on a flat chart."""

    east_arcsec: float | None = Field(None, description="On a chart around the answer's centre.")
    north_arcsec: float | None = None
    turn_deg: float | None = Field(None, description="Add it to a position angle to draw that on the chart.")


class Source(Placed):
    """A source and its position."""

    source_id: str


class Sources(Model):
    """The sources that a search found."""

    centre: Position | None = Field(description="Null if the sources were found by name.")
    items: list[Source]
    truncated: bool = Field(description="More were found than `limit`.")


class MatchedSource(Source):
    """A source in a run's candidate pairs."""

    side: str
    catalog: str
    error_assumed: bool = Field(False, description="The source has no error, so the run's assumed one is shown.")
    moved: Placed | None = Field(None, description="Where its proper motion takes it, at its partner's epoch.")


class Pair(Model):
    """A candidate pair, and why it was or was not matched."""

    ids: list[str | None] = Field(description="One for each side.")
    separation_arcsec: float | None
    measure: float | None = Field(description="What the run's method ranks the pair by.")
    matched: bool
    values: Row
    why: str


class Measure(Model):
    """What a method ranks its pairs by: a probability, a score or the separation."""

    name: str
    is_probability: bool


class Matches(Model):
    """One source's candidate pairs in a run, and the pairs that compete with them."""

    run_id: str
    method: str
    measure: Measure
    catalogs: list[str]
    sides: list[str]
    candidates: list[Pair] = Field(description="Nearest first.")
    rivals: list[Pair] = Field(description="The other pairs that the candidates are in.")
    truncated: bool
    sources: list[MatchedSource]
    notes: list[str]
    warnings: list[str]


class Asked(BaseModel):
    """The base of every request body. Unknown fields, NaN and infinity are refused."""

    model_config = ConfigDict(coerce_numbers_to_str=True, extra="forbid", allow_inf_nan=False)


class LookupPosition(Asked):
    """One position to look up."""

    id: str | None = Field(None, pattern=r"^[^\x00]*$", description="By default its place in the list, from 1.")
    ra_deg: float = Field(ge=0, le=360)
    dec_deg: float = Field(ge=-90, le=90)
    err_arcsec: float | None = Field(None, ge=1e-12, le=648_000, description="1 sigma.")


class Lookup(Asked):
    """The positions to look up, and the radius to search around each."""

    radius_arcsec: float = Field(gt=0)
    positions: list[LookupPosition]


class LookupRow(Position):
    """A source near one of the positions that were looked up."""

    input_id: str
    source_id: str
    separation_arcsec: float
    probability: float | None = Field(description="CSCview's, which is not a posterior.")


class LookupRows(Model):
    """The sources that a lookup found."""

    items: list[LookupRow]


class MasterList(Model):
    """A master list's counts and settings."""

    name: str
    masters: int
    open_reviews: int
    settings: dict[str, Any]


class MasterName(Model):
    """A master source's id and name."""

    master_id: str
    name: str


class Detection(Placed):
    """A source as one observation detected it, and its links to masters."""

    number: int
    obi: str
    source_id: str
    err_ellipse_r0: float = Field(description="95%, in arcsec.")
    err_ellipse_r1: float
    err_ellipse_ang: float
    epoch_jyear: float | None
    original_ra_deg: float | None = Field(description="Before its ObI was tied to the list's reference, if it has one.")
    original_dec_deg: float | None
    reference_id: str | None = Field(description="The reference star by whose motion it was carried.")
    link_class: str
    merged: bool
    master_ids: list[str]
    review_id: str | None


class Master(MasterName):
    """A master source, with its properties and detections."""

    current: list[MasterName] = Field(description="Itself or, once it is retired, its current successors.")
    properties: Row | None
    detections: list[Detection]
    masters: list[Source] = Field(description="Every master that these detections are linked to.")


class MasterEvent(MasterName):
    """One change to a master source."""

    event: str
    action: str
    obis: list[str]
    successors: list[str]
    happened_at: datetime


class History(Model):
    """What happened to a master source, and the current masters that stand for it."""

    master_id: str
    events: list[MasterEvent]
    current: list[MasterName]


class ReviewEntry(Position):
    """A too-hard group in brief: overlapping detections that the rules could not settle."""

    review_id: str
    status: str
    detections: int
    master_ids: list[str]


class Reviews(Model):
    """A page of too-hard groups."""

    items: list[ReviewEntry]
    next: Next


class Review(Model):
    """A too-hard group, with its detections, masters and decisions."""

    review_id: str
    status: str
    detections: list[Detection]
    masters: list[Source]
    decisions: list[dict[str, Any]]


class Event(Model):
    """One committed change in the change feed."""

    position: str
    event: str
    name: str
    master_id: str | None
    details: dict[str, Any]
    committed_at: datetime


class Feed(Model):
    """A page of the change feed."""

    items: list[Event]
    position: str = Field(description="Pass it as `after` next time.")
