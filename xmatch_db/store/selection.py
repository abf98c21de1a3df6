"""A catalogue as one match sees it: the rows that take part, the columns it needs, and each source's search width."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from psycopg import sql

from xmatch_db.core.columns import CANONICAL, DOUBLE, ERROR_COLUMNS, MOTION_COLUMNS, Column, ColumnType
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.astrometry.geometry import UNSTATED_ARCSEC
from xmatch_db.science.parallax import MAX_ARCSEC
from xmatch_db.science.zones import ZONES_PER_DEG
from xmatch_db.store import arrays_io, tables
from xmatch_db.store.bundled import identifiers, literal, query
from xmatch_db.store.ids import Ids
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.indexes.pgsphere import POINT
from xmatch_db.store.layout import Layout
from xmatch_db.store.server import Connection, one_row, scalar

POSITION_COLUMNS = ("ra_deg", "dec_deg")
OWN_RADIUS = "own_radius_arcsec"  # the name of the extra column that a `Width` can add
_FIRST_ROWS = 1000
_ONE_IN_PAGE = 64  # a page's rows are neighbours on the sky, so a sample should take only one or two of them
_MIN_ROUGH_ONE_IN = 256


@dataclass(frozen=True)
class Drift:
    """How far a source may move to meet a partner of any epoch in a range."""

    earliest_jyear: float
    latest_jyear: float
    broadening_masyr: float  # added to each σ, for a source with no motion
    assumed_jyear: float | None = None  # for a source with no epoch, which otherwise stays where it is
    slack_yr: float = 0.0  # added to the time for which a source moves
    with_parallax: bool = False  # from the extra column `parallax_arcsec`


class Extra(NamedTuple):
    """A column of numbers or flags beyond the canonical ones, fetched as a float under a name of our choice."""

    name: str
    column: Column
    factor: float = 1.0  # that converts its unit
    originals: str = ""  # the SQL of `Originals.relation`, if the column is there and not in the catalogue's table
    ids: Ids = Ids("bigint")  # how to find a row of `originals`

    def value(self) -> sql.Composable:
        """The column's value, unconverted, in a row of the catalogue's table, which has the alias `own`."""
        if not self.originals:
            return sql.Identifier("own", self.column.name)
        parts = {"rows": sql.SQL(self.originals), "same_source": self.ids.same_row("given", "own")}
        return query("selection", "as_given", column=sql.Identifier(self.column.name), **parts)


@dataclass(frozen=True)
class Width:
    """A source's share of a pair's largest separation: base + sigmas × semi-major axis + drift + own radius."""

    base_arcsec: float = 0.0
    sigmas: float = 0.0
    with_raw_size: bool = False
    drift: Drift | None = None
    unstated_arcsec: float = 0.0  # the semi-major axis of a source whose error is to be learned
    drift_sigmas: float | None = None  # for the uncertainty of the drift, if that is not `sigmas`
    largest_own_arcsec: float | None = None  # if given, each source adds its own radius, which is at most this

    def expression(self) -> sql.Composable:
        """The width in arcsec, as SQL on the canonical columns."""
        size = "greatest(err_major_arcsec, raw_major_arcsec)" if self.with_raw_size else "err_major_arcsec"
        drift: sql.Composable | float = 0.0
        if self.drift:
            sigmas = self.sigmas if self.drift_sigmas is None else self.drift_sigmas
            parallax = query("selection", "parallax", most_arcsec=MAX_ARCSEC) if self.drift.with_parallax else 0.0
            drift = query("selection", "drift", sigmas=sigmas, parallax_arcsec=parallax, **vars(self.drift))
        size_arcsec: sql.Composable | float = sql.SQL(size) if self.sigmas else 0.0
        if self.unstated_arcsec:
            size_arcsec = query("selection", "learned", stand_in=UNSTATED_ARCSEC, arcsec=self.unstated_arcsec)
        parts = {"base_arcsec": self.base_arcsec, "sigmas": self.sigmas, "size_arcsec": size_arcsec}
        own_arcsec = 0.0 if self.largest_own_arcsec is None else sql.Identifier(OWN_RADIUS)
        return query("selection", "width", drift_arcsec=drift, own_arcsec=own_arcsec, **parts)


class Census(NamedTuple):
    """How many of a selection's sources have errors, epochs and motions, and the extremes of each."""

    rows: int
    with_error: int
    with_epoch: int
    with_motion: int
    with_motion_and_epoch: int
    earliest_jyear: float  # from here on, None where no row has a value
    latest_jyear: float
    narrowest_arcsec: float
    widest_error_arcsec: float
    widest_raw_arcsec: float
    fastest_masyr: float
    loosest_motion_masyr: float

    @property
    def is_finite(self) -> bool:
        """Whether no value is NaN or infinite. Only an edit in SQL can leave one."""
        return all(value is None or math.isfinite(value) for value in self)

    def filled(self, error_arcsec: float) -> "Census":
        """The census after every missing error has been given this value."""
        return self._replace(
            with_error=self.rows,
            narrowest_arcsec=min(self.narrowest_arcsec or error_arcsec, error_arcsec),
            widest_error_arcsec=max(self.widest_error_arcsec or error_arcsec, error_arcsec),
        )

    def with_extremes(self, extremes: Mapping[str, Any]) -> "Census":
        """The same counts, with other values for some of the extremes."""
        return self._replace(**extremes)

    def scaled(self, rows: int) -> "Census":
        """The census of so many `rows` like these. What some sources have and others lack, stays so."""

        def count(part: int) -> int:
            if part in (0, self.rows):
                return rows if part else 0
            return max(min(round(part * rows / self.rows), rows - 1), 1)

        return self._replace(rows=rows, **{name: count(getattr(self, name)) for name in self._fields[1:5]})


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What is kept of a large attached table, in place of a scan. Positions are RA and Dec, shaped (source, 2)."""

    census: Census
    sample: Floats  # the positions of a few thousand sources, taken at random
    outliers: Floats  # those of every source with an error, size or motion beyond the extremes of `bulk`
    bulk: Census
    source_types: list[str] | None  # None if there are too many


class Tile(NamedTuple):
    """A tile of the sky: a half-open range of declination."""

    dec_min_deg: float
    dec_max_deg: float

    @property
    def is_solid(self) -> bool:
        """Whether a pass along each zone reads little beside it. What stands in for a tile may have gaps."""
        return True


@dataclass(frozen=True)
class Selection:
    """The rows and columns of a catalogue that a query takes, with each source's search width."""

    catalog: str
    id_type: ColumnType
    stored: tuple[str, ...]  # the canonical columns that it has; the others read as NULL
    wanted: tuple[str, ...] = ()  # fetched beside the id, position and width
    fill_error_arcsec: float | None = None
    needs_error: bool = False
    source_types: tuple[str, ...] | None = None  # rows with no type are kept too
    width: Width = Width()
    wider_than_arcsec: float | None = None
    tiles_by_zone: bool = False  # for a table that lacks our block-range index, but has zones
    one_in: int = 1  # keeps a sample, by a hash of the ids
    extras: tuple[Extra, ...] = ()
    comparisons: tuple[str, ...] = ()  # from `store.comparisons`; a row must meet them all
    source: str = field(default="", repr=False)  # a subquery of some of the table's rows, to be read in its place
    layout: Layout | None = field(default=None, repr=False)  # of an attached table
    # Given where the table is far larger than what it is matched with. Counts of its rows are then estimates.
    excerpt: Excerpt | None = field(default=None, repr=False)

    @classmethod
    def of(cls, catalog: CatalogRecord) -> "Selection":
        """All the rows of a registered catalogue."""
        by_zone = catalog.kind != "table" and "zones" in catalog.indexes
        return replace(cls.of_table(catalog.name, catalog.columns), tiles_by_zone=by_zone, layout=Layout.of(catalog))

    @classmethod
    def of_table(cls, name: str, columns: Sequence[Column]) -> "Selection":
        """All the rows of a table in the schema `catalogs`, which need not be registered yet."""
        types = {column.name: column.type for column in columns}
        return cls(name, types["source_id"], tuple(each for each in CANONICAL if each in types))

    def without_motions(self) -> "Selection":
        """The same rows, as if they had no proper motions."""
        return replace(self, stored=tuple(name for name in self.stored if name not in MOTION_COLUMNS))

    def table(self) -> sql.Composable:
        """The table or subquery that the rows come from."""
        if self.source:
            return sql.SQL(self.source)
        named = " ".join([*self.comparisons, *(each.value().as_string() for each in self.extras)])
        return tables.catalog_table(f"{self.catalog}$given" if '"own"."given$' in named else self.catalog)

    def at(self, places: Floats) -> "Selection":
        """Only those sources of an attached table that lie exactly at these positions, found by its cone index."""
        assert self.layout
        return replace(self, source=self.layout.rows_at(self.table(), places).as_string(), layout=None, excerpt=None)

    def in_partition(self, part: int) -> "Selection":
        """Only the sources in one range of an attached table's partitions."""
        assert self.layout and self.layout.partitions
        condition = self.layout.partitions.condition(part, "own").as_string()
        return replace(self, comparisons=(*self.comparisons, condition), layout=replace(self.layout, partitions=None))

    def searched_by(self, index: ConeIndex) -> ConeIndex:
        """One of the catalogue's kinds of index, in the form that suits this selection."""
        if not self.layout:
            return index
        index = self.layout.fitted(index)
        return index.sparing(self.layout.spacing_deg) if self.excerpt else index

    def stored_values(self) -> sql.Composed:
        """The list of a SELECT that gives every canonical and extra column, from a table with the alias `own`."""
        values = {name: self._value(name) for name in CANONICAL} | self._extra_values()
        if self.layout and self.layout.has_point:
            values[POINT] = sql.Identifier(POINT)
        return sql.SQL(", ").join(sql.SQL("{} AS {}").format(v, sql.Identifier(n)) for n, v in values.items())

    def _value(self, name: str) -> sql.Composable:
        value = sql.Identifier(name) if name in self.stored else sql.SQL("NULL::" + CANONICAL[name].type)
        if name in ERROR_COLUMNS and self.fill_error_arcsec:
            fill = 0.0 if name == "err_pa_deg" else self.fill_error_arcsec
            return sql.SQL("coalesce({}, {})").format(value, literal(fill))
        return value

    def _extra_values(self) -> dict[str, sql.Composable]:
        return {
            each.name: sql.SQL("{}" + "::int" * (each.column.type == "boolean") + "::float8 * {}").format(
                each.value(), literal(each.factor)
            )
            for each in self.extras
        }

    def _hash(self, variant: str = "") -> sql.SQL:
        return sql.SQL(("hashtext" if self.id_type == "text" else "hashint8") + variant)

    def _sampled(self) -> sql.Composed:
        return query("selection", "sampled", hash=self._hash("extended"), one_in=self.one_in)

    def relation(self) -> sql.Composed:
        """The selection as a subquery. The planner flattens it, so the table's indexes still apply."""
        return sql.Composed([sql.SQL(self._relation)])

    @cached_property
    def _relation(self) -> str:  # putting it together takes a millisecond or two, and every tile asks several times
        conditions: list[sql.Composable] = [sql.SQL("err_major_arcsec IS NOT NULL" if self.needs_error else "true")]
        if self.source_types is not None:
            conditions.append(sql.SQL("(source_type IS NULL OR source_type = ANY({}))").format(list(self.source_types)))
        if self.wider_than_arcsec is not None:
            conditions.append(sql.SQL("width_arcsec > {}").format(literal(self.wider_than_arcsec)))
        if self.one_in > 1:
            conditions.append(self._sampled())
        return query(
            "selection",
            "rows",
            table=self.table(),
            comparisons=sql.SQL(" AND ".join(self.comparisons) or "true"),
            columns=self.stored_values(),
            width=self.width.expression(),
            where=sql.SQL(" AND ").join(conditions),
        ).as_string()

    def fetched_columns(self) -> dict[str, ColumnType]:
        """The names and types of the columns that are read from the server."""
        held = self.stored + (ERROR_COLUMNS if self.fill_error_arcsec else ())
        names = [*POSITION_COLUMNS, *(name for name in self.wanted if name in held)]
        types = {name: CANONICAL[name].type for name in names} | dict.fromkeys(self._extra_values(), DOUBLE)
        return {"source_id": self.id_type, "width_arcsec": DOUBLE} | types

    def completed(self, rows: Rows) -> Rows:
        """Fetched rows, with the wanted columns that the catalogue lacks as missing values."""
        count = len(rows["ra_deg"])
        return {
            n: np.full(count, b"" if CANONICAL[n].type == "text" else np.nan) for n in self.wanted if n not in rows
        } | rows

    def no_rows(self) -> Rows:
        """An empty batch, with the columns that a fetched one has."""
        kinds = {"text": "S1", "bigint": "i8", DOUBLE: "f8"}
        return self.completed({name: np.empty(0, kinds[kind]) for name, kind in self.fetched_columns().items()})

    def _query(self, name: str, **parts: object) -> sql.Composed:
        return query("selection", name, selection=self.relation(), **parts)

    def _holder(self, connection: Connection) -> Connection:
        return tables.holder(connection, self.catalog)

    def census(self, connection: Connection) -> Census:
        """Take the census by a scan, or estimate its counts from the excerpt. Its extremes are then the table's."""
        if not self.excerpt:
            return Census(
                *one_row(self._holder(connection), self._query("census", values=query("selection", "census_values")))
            )
        whole = self.excerpt.census
        rows = whole.with_error if self.needs_error else whole.rows
        if self.comparisons or self.source_types is not None or self.one_in > 1:
            # A sample with none does not show that the table has none.
            sampled = max(self.at(self.excerpt.sample).census(connection).rows, 0.5)
            rows = min(math.ceil(whole.rows * sampled / len(self.excerpt.sample)), rows)
        return whole.scaled(rows)._replace(with_error=rows) if self.needs_error else whole.scaled(rows)

    def widest_possible_arcsec(self, connection: Connection, census: Census) -> float:
        """A width that no source exceeds, worked out from the census without a scan."""
        extremes = census._asdict() | {"largest_parallax_arcsec": MAX_ARCSEC}
        extremes["largest_own_arcsec"] = self.width.largest_own_arcsec
        if self.width.unstated_arcsec:
            extremes["widest_error_arcsec"] = max(census.widest_error_arcsec, self.width.unstated_arcsec)
        return scalar(connection, self._query("widest_possible", width=self.width.expression(), **extremes))

    def count_with_parallax(self, connection: Connection, least_arcsec: float) -> int:
        """How many sources have an extra column `parallax_arcsec` that is larger than this and than their error."""
        if self.excerpt:
            sampled = self.at(self.excerpt.sample).count_with_parallax(connection, least_arcsec)
            return round(sampled * self.excerpt.census.rows / len(self.excerpt.sample))
        parallax = query("selection", "parallax", most_arcsec=MAX_ARCSEC)
        return scalar(
            self._holder(connection), self._query("with_parallax", parallax_arcsec=parallax, least_arcsec=least_arcsec)
        )

    def count_and_largest(self, connection: Connection, extra: str) -> tuple[int, float]:
        """The number of sources, and the largest value of the extra column of this name, or 0 if there is none."""
        count, largest = one_row(
            self._holder(connection), self._query("count_and_largest", extra=sql.Identifier(extra))
        )
        return count, largest

    def largest_axis_error_arcsec(self, connection: Connection, census: Census) -> float:
        """The largest σ in RA or in Dec, of all the sources or else of those in the excerpt."""
        connection = self._holder(connection)
        read = self.at(np.concatenate([self.excerpt.outliers, self.excerpt.sample])) if self.excerpt else self
        # No σ exceeds its semi-major axis, so what the first rows give spares most others the trigonometry.
        first = scalar(connection, read._query("largest_axis_error", above_arcsec=0.0, limit=_FIRST_ROWS)) or 0.0
        if first >= (census.widest_error_arcsec or 0.0):
            return first
        return max(first, scalar(connection, read._query("largest_axis_error", above_arcsec=first, limit=None)) or 0.0)

    def distinct_source_types(self, connection: Connection) -> list[str]:
        """The values of `source_type` that occur, sorted. With an excerpt, those of the whole table."""
        if self.excerpt and self.excerpt.source_types is not None:
            return self.excerpt.source_types
        return sorted(value for (value,) in self._holder(connection).execute(self._query("source_types")))

    def sample(self, connection: Connection, one_in: int) -> tuple[float, Rows]:
        """The largest width, and the positions and widths of about one source in `one_in`, or else of the excerpt's."""
        if self.excerpt:
            return self.at(self.excerpt.sample).sample(connection, 1)
        widest, sample = one_row(self._holder(connection), self._query("widths", hash=self._hash(), one_in=one_in))
        values: Floats = np.array(sample or [], float).reshape(-1, 3)
        return widest, dict(zip((*POSITION_COLUMNS, "width_arcsec"), values[np.argsort(values[:, 0])].T, strict=True))

    def rough_sample(self, connection: Connection, one_in: int) -> Rows | None:
        """Rows like those of `sample`, from a few of a loaded table's pages. None if too many would be needed."""
        if one_in < _MIN_ROUGH_ONE_IN or self.source:
            return None
        percent = 100 * _ONE_IN_PAGE / one_in
        pages = query("selection", "some_pages", table=self.table(), percent=percent).as_string()
        return replace(self, source=pages).sample(connection, _ONE_IN_PAGE)[1]

    def pinned(self, connection: Connection) -> "Selection":
        """The same sample of one in some rows of a loaded table, found by one scan and then read by address.

        It holds only for as long as the transaction lasts, and the table is not edited.
        """
        statement = query("selection", "addresses", table=self.table(), sampled=self._sampled())
        addresses = scalar(self._holder(connection), statement)
        rows = query("attach", "at_addresses", table=self.table(), addresses=addresses)
        return replace(self, source=rows.as_string())

    def read(self, connection: Connection, tile: Tile, only: tuple[str, ...] = ()) -> Rows:
        """The sources of a tile: `only` some columns, or all that are wanted."""
        types = {name: self.id_type if name == "source_id" else CANONICAL[name].type for name in only}
        columns = types or self.fetched_columns()
        select = self._around(tile)._query("tile", columns=identifiers(columns), **tile._asdict())
        if self.tiles_by_zone:
            select += sql.SQL(" ") + self._query("and_zones", zones_per_deg=float(ZONES_PER_DEG), **tile._asdict())
        connection = self._holder(connection)
        tables.need_index(connection, self.catalog, "stripes")
        rows = arrays_io.fetch(connection, select, columns)
        return rows if only else self.completed(rows)

    def _around(self, tile: Tile) -> "Selection":
        """A selection that has the same sources in a tile, and that can be read without a scan."""
        if self.excerpt and self.wider_than_arcsec is not None:  # only outliers are wider than a search's cap
            dec_deg = self.excerpt.outliers[:, 1]
            return self.at(self.excerpt.outliers[(dec_deg >= tile.dec_min_deg) & (dec_deg < tile.dec_max_deg)])
        return replace(self, source=self.layout.rows_around(self.table(), *tile).as_string()) if self.layout else self


def kept_census(connection: Connection, catalog: str) -> Census | None:
    """The census of the last load, unless the rows may have changed since."""
    footprints = tables.registry_table(connection, "footprints")
    found = scalar(connection, query("selection", "kept_census", footprints=footprints), catalog)
    return Census(**found) if found else None
