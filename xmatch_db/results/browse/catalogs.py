"""What the service tells of catalogues and their sources."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

from xmatch_db.core.columns import DOUBLE, ERROR_COLUMNS, Column
from xmatch_db.core.errors import NotFoundError
from xmatch_db.core.names import column_name
from xmatch_db.core.records import CatalogRecord
from xmatch_db.results import describe
from xmatch_db.results.browse.charts import placed
from xmatch_db.results.browse.pages import Answer, named_page, portable, table_page, within_limit
from xmatch_db.results.browse.positions import position_in_name, typed_position
from xmatch_db.store import browse, registry, tables
from xmatch_db.store.browse import Row, Test
from xmatch_db.store.masters import lists
from xmatch_db.store.transaction import Transaction

_SEPARATION = Column("separation_arcsec", DOUBLE, "arcsec", "Distance from the cone's centre", "pos.angDistance")
_NAME_COLUMNS = ("name", "designation")
_MAX_SCANNED_ROWS = 200_000  # for a name in a column that has no index
_LONG_ID_DIGITS = 10  # Gaia DR3 4295806720 names that id, but NGC 188 does not name row 188


def listing(tx: Transaction, limit: int, cursor: str | None) -> Answer:
    """A page of the catalogues, by name."""
    shown = ("name", "kind", "row_count", "area_deg2", "loaded_at")
    summaries = map(describe.of_catalog, registry.catalogs(tx))
    return named_page([{key: each[key] for key in shown} for each in summaries], "catalogs", limit, cursor)


def summary(tx: Transaction, name: str) -> Answer:
    """What `show` says of a catalogue, without the folders of the files that it came from."""
    catalog = registry.get_catalog(tx, name)
    return describe.of_catalog(catalog) | {"origin": [PurePath(each).name for each in catalog.origin]}


def sources(tx: Transaction, name: str, limit: int, cursor: str | None) -> Answer:
    """A page of a catalogue's rows, in id order."""
    catalog = registry.get_catalog(tx, name)
    # A master list changes all the time, but its ids last, and the feed says what changed.
    version = name if catalog.kind == lists.KIND else catalog.revision
    return table_page(
        partial(browse.sources_from, tx.pg, catalog), catalog.columns, "source_id", version, limit, cursor
    )


def source(tx: Transaction, name: str, source_id: str) -> Row:
    """All the columns of one source."""
    catalog = registry.get_catalog(tx, name)
    for row in with_ids(tx, catalog, [catalog.columns[0].id_from(source_id)], catalog.columns):
        return portable(row, catalog.columns)
    raise NotFoundError(f"There is no source {source_id} in {name}. Check the id.")


def with_ids(tx: Transaction, catalog: CatalogRecord, ids: Sequence[Any], columns: Sequence[Column]) -> list[Row]:
    """Some columns of the sources that have these ids."""
    return browse.with_ids(tx.pg, catalog, ids, columns)


def _rows(tx: Transaction, catalog: CatalogRecord, columns: Sequence[Column], test: Test, limit: int) -> list[Row]:
    return browse.rows(tx.pg, tables.catalog_table(catalog.name), columns, [test], [test[0]], limit)


def brief_columns(catalog: CatalogRecord, *more: str) -> list[Column]:
    """The columns that are enough to name a source and draw it, and any `more` that the catalogue has."""
    wanted = {"source_id", "ra_deg", "dec_deg", *ERROR_COLUMNS, *more}
    return [each for each in catalog.columns if each.name in wanted or (each.name, each.type) == ("name", "text")]


def cone_table(
    tx: Transaction, name: str, where: Sequence[float], column_count: int | None, limit: int
) -> tuple[list[Column], list[tuple[Any, ...]]]:
    """The columns and rows of a cone search: id, RA, Dec, others up to `column_count`, then the separation."""
    catalog = registry.get_catalog(tx, name)
    columns = catalog.columns[:column_count]
    separation = replace(_SEPARATION, name=column_name(_SEPARATION.name, [each.name for each in catalog.columns]))
    return [*columns, separation], browse.cone(tx.pg, catalog, columns, where, limit) if limit else []


def cone(tx: Transaction, name: str, where: Sequence[float], limit: int) -> Answer:
    """The sources in a cone, nearest first and placed for a chart. `where` is RA, Dec [deg] and radius [arcsec]."""
    catalog = registry.get_catalog(tx, name)
    columns = [*brief_columns(catalog), _SEPARATION]
    found = browse.cone(tx.pg, catalog, columns[:-1], where, limit + 1)
    rows = [dict(zip((column.name for column in columns), row, strict=True)) for row in found[:limit]]
    centre = {"ra_deg": where[0], "dec_deg": where[1]}
    return {"centre": centre, "items": placed(rows, centre), "truncated": len(found) > limit}


def search(tx: Transaction, name: str, text: str, radius_arcsec: float, limit: int) -> Answer:
    """The sources around a typed position, or with a typed name. A name that no source has may spell a position."""
    position = typed_position(text)
    if position is None:
        found = _by_name(tx, registry.get_catalog(tx, name), text, limit + 1)
        if found or (position := position_in_name(text)) is None:
            return {"centre": None, "items": found[:limit], "truncated": len(found) > limit}
    return cone(tx, name, (*position, radius_arcsec), limit)


def _by_name(tx: Transaction, catalog: CatalogRecord, text: str, limit: int) -> list[Row]:
    is_list, is_small, tidy = catalog.kind == lists.KIND, catalog.row_count <= _MAX_SCANNED_ROWS, " ".join(text.split())
    columns = brief_columns(catalog, *_NAME_COLUMNS)
    ids: list[Any] = [text, tidy]
    if catalog.id_type != "text":
        number = tidy.rpartition(" ")[2]
        ids = [catalog.columns[0].id_from(number if len(number) >= _LONG_ID_DIGITS else tidy)]
    if held := lists.find(tx, catalog.name):
        ids += [each["master_id"] for each in lists.history(tx, held, tidy)[1]]  # a retired name leads to its heirs
    found = with_ids(tx, catalog, ids, columns)
    for column in columns if tidy else []:
        is_indexed = column.name == ("name" if is_list else "source_id") and catalog.kind != "attached"
        if column.type == "text" and (is_indexed or is_small):
            found += _rows(tx, catalog, columns, (column.name, "begins", tidy), limit)
    return list({row["source_id"]: row for row in found}.values())


def lookup(tx: Transaction, name: str, positions: Sequence[Row], radius_arcsec: float, max_rows: int) -> Answer:
    """The sources near each of some positions, with CSCview's probability."""
    catalog = registry.get_catalog(tx, name)
    found = browse.lookup(tx.pg, catalog.name, positions, radius_arcsec, max_rows + 1)
    return {"items": within_limit(found, max_rows, "Send fewer positions, or use a smaller radius.")}
