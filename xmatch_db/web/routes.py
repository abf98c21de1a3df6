"""The JSON API."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query

from xmatch_db.admin import feed
from xmatch_db.core.errors import LimitError
from xmatch_db.core.version import __version__
from xmatch_db.results import browse
from xmatch_db.store.feed import end as feed_end
from xmatch_db.web import models
from xmatch_db.web.service import Served

_DEFAULT_ROWS = 100
_MAX_EXPLAINED_PAIRS = 500  # explaining a pair may take a query of its own

router = APIRouter(prefix="/api/v1", responses={"default": {"model": models.Problem}})


async def _limit(
    service: Served, limit: Annotated[int | None, Query(ge=1, description="100 by default.")] = None
) -> int:
    most = service.limits.max_rows
    if limit and limit > most:
        raise LimitError(f"limit is above this service's limit of {most:,} rows.")
    return limit or min(_DEFAULT_ROWS, most)


Limit = Annotated[int, Depends(_limit)]
Cursor = Annotated[str | None, Query(description="The `next` of the previous page.")]
# An id may hold slashes and dots, which a path would not keep.
SourceId = Annotated[str, Query(alias="id", description="A source's id.")]
Ra = Annotated[float, Query(ge=0, le=360)]
Dec = Annotated[float, Query(ge=-90, le=90)]
Radius = Annotated[float, Query(gt=0, allow_inf_nan=False)]
MasterId = Annotated[str, Path(description="Its id, or a released or current name.")]


@router.get("", response_model=models.About)
def about(service: Served) -> Any:
    """The service's version and limits, and the position of the change feed's last event."""
    position = service.snapshots.read(lambda tx: feed_end(tx.pg))
    uploads = asdict(service.uploads)
    matches = uploads if uploads.pop("allow_matches") else None
    return {"version": __version__, "limits": asdict(service.limits), "matches": matches, "feed_position": position}


@router.get("/catalogs", response_model=models.Catalogs)
def catalogs(service: Served, limit: Limit, cursor: Cursor = None) -> Any:
    """The catalogues and master lists."""
    return service.snapshots.read(lambda tx: browse.catalogs.listing(tx, limit, cursor))


@router.get("/catalogs/{catalog}", response_model=models.Catalog)
def catalog(service: Served, catalog: str) -> Any:
    """A catalogue's summary and columns."""
    return service.read(browse.catalogs.summary, catalog)


@router.get("/catalogs/{catalog}/sources", response_model=models.Rows)
def sources(service: Served, catalog: str, limit: Limit, cursor: Cursor = None) -> Any:
    """A page of a catalogue's rows, in order of id."""
    return service.read(browse.catalogs.sources, catalog, limit, cursor)


@router.get("/catalogs/{catalog}/source")
def source(service: Served, catalog: str, source_id: SourceId) -> models.Row:
    """One source's row."""
    return service.read(browse.catalogs.source, catalog, source_id)


@router.get("/catalogs/{catalog}/cone", response_model=models.Sources)
def cone(service: Served, catalog: str, ra_deg: Ra, dec_deg: Dec, radius_arcsec: Radius, limit: Limit) -> Any:
    """The sources in a cone, nearest first."""
    return service.read(browse.catalogs.cone, catalog, (ra_deg, dec_deg, service.radius(radius_arcsec)), limit)


@router.get("/catalogs/{catalog}/search", response_model=models.Sources, response_model_exclude_unset=True)
def search(
    service: Served,
    catalog: str,
    q: Annotated[str, Query(min_length=1, max_length=500, description="A position, an id or the start of a name.")],
    limit: Limit,
    radius_arcsec: Annotated[float | None, Query(gt=0, allow_inf_nan=False, description="30 by default.")] = None,
) -> Any:
    """The sources near a position that is given as text, or those with an id or a name."""
    radius = service.radius(radius_arcsec or min(30, service.limits.max_radius))
    return service.read(browse.catalogs.search, catalog, q, radius, limit)


@router.post("/catalogs/{catalog}/lookup", response_model=models.LookupRows)
def lookup(service: Served, catalog: str, asked: models.Lookup) -> Any:
    """The sources near each of many positions, with CSCview's probability."""
    positions = [
        each.model_dump() | ({"id": str(number)} if each.id is None else {})
        for number, each in enumerate(asked.positions, 1)
    ]
    radius = service.radius(asked.radius_arcsec)
    return service.read(browse.catalogs.lookup, catalog, positions, radius, service.limits.max_rows)


@router.get("/runs", response_model=models.Runs)
def runs(service: Served, limit: Limit, cursor: Cursor = None) -> Any:
    """A page of the stored runs."""
    return service.snapshots.read(lambda tx: browse.runs.listing(tx, limit, cursor))


@router.get("/runs/{run}", response_model=models.Run)
def run(service: Served, run: str) -> Any:
    """A run's summary, parameters and tables."""
    return service.read(browse.runs.summary, run, service.limits.max_rows)


@router.get("/runs/{run}/tables/{table}", response_model=models.RunRows)
def table(
    service: Served, run: str, table: str, limit: Limit, cursor: Cursor = None, match_class: str | None = None
) -> Any:
    """A page of one of a run's result tables, in order of id."""
    return service.read(browse.runs.rows, run, table, match_class, limit, cursor)


@router.get("/runs/{run}/matches", response_model=models.Matches)
def matches(
    service: Served,
    run: str,
    source_id: SourceId,
    limit: Limit,
    side: Annotated[str, Query(description="The source's side: left, right, right2...")] = "left",
) -> Any:
    """One source's candidates, and why each was or was not matched."""
    return service.read(browse.runs.matches, run, source_id, side, min(limit, _MAX_EXPLAINED_PAIRS))


@router.get("/lists/{master_list}", response_model=models.MasterList)
def master_list(service: Served, master_list: str) -> Any:
    """A master list's counts and settings. Its masters are a catalogue of the same name."""
    return service.read(browse.masters.summary, master_list)


@router.get("/lists/{master_list}/masters/{master}", response_model=models.Master)
def master(service: Served, master_list: str, master: MasterId) -> Any:
    """A master's properties and detections."""
    return service.read(browse.masters.master, master_list, master, service.limits.max_rows)


@router.get("/lists/{master_list}/masters/{master}/history", response_model=models.History)
def history(service: Served, master_list: str, master: MasterId) -> Any:
    """What happened to a master, and which current masters stand for it."""
    return service.read(browse.masters.history, master_list, master, service.limits.max_rows)


@router.get("/lists/{master_list}/reviews", response_model=models.Reviews)
def reviews(service: Served, master_list: str, limit: Limit, cursor: Cursor = None) -> Any:
    """The too-hard groups, open and decided."""
    return service.read(browse.masters.queue, master_list, limit, cursor)


@router.get("/lists/{master_list}/reviews/{review_id}", response_model=models.Review)
def review(service: Served, master_list: str, review_id: Annotated[int, Path(ge=0, lt=2**63)]) -> Any:
    """A too-hard group's detections, masters and decisions."""
    return service.read(browse.masters.review, master_list, review_id, service.limits.max_rows)


@router.get("/feed", response_model=models.Feed)
def events(service: Served, limit: Limit, after: Annotated[int, Query(ge=0, lt=2**63)] = 0) -> Any:
    """The change feed's events after a position, in order."""
    found = service.snapshots.read(lambda tx: feed.page(tx.pg, after, limit))
    return {"items": found, "position": found[-1]["position"] if found else after}
