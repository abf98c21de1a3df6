"""A HATS catalogue: Parquet files, one for each HEALPix partition, of which only those that are needed are read."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from xmatch_db.core.columns import Column
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.fetching import FetchOptions
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.readers.memory import read_memory
from xmatch_db.formats.remote.addresses import Address
from xmatch_db.formats.remote.base import Answer, Remote, TooLargeError, conformed, table_of
from xmatch_db.formats.remote.hats_files import Leaf, Tree
from xmatch_db.formats.remote.layout import Layout, source_of
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.formats.source import Source
from xmatch_db.science.arrays import Integers, Mask
from xmatch_db.science.chunks import Chunk
from xmatch_db.science.footprints import MAX_ORDER, Footprint, cells_of
from xmatch_db.science.regions import Discs

_INDEX_COLUMNS = ("_healpix_29", "Norder", "Dir", "Npix")
_MOST_PARTITIONS, _MOST_DISCS, _MOST_BYTES = 8, 2000, 200 << 20  # of a chunk
_SAMPLE_ROWS = 100


class Hats(Remote):
    """A client for one tree. A partition that the tree lists but does not have ends the fetch."""

    def __init__(self, address: Address, options: FetchOptions, notes: Notes) -> None:
        super().__init__(address, options, notes)
        self._tree, self._folders = Tree(self), dict[str, list[str]]()
        self._properties = self._main_properties()
        self._position = {axis: self._properties.get(f"hats_col_{axis}", axis) for axis in ("ra", "dec")}
        if (kind := self._properties.get("dataproduct_type", "object")) not in ("object", "source"):
            raise self.failure(f"it is of the kind {address.quoted(kind)}", "Give the URL of the main catalogue.")
        try:
            listed = csv.DictReader((self._text("partition_info.csv") or "").splitlines())
            order, pixel = np.array([(int(row["Norder"]), int(row["Npix"])) for row in listed]).T
            is_sound = ((order >= 0) & (order <= MAX_ORDER) & (pixel >= 0) & (pixel >> 2 * order < 12)).all()
        except (KeyError, ValueError, TypeError, csv.Error):
            is_sound = False
        if not is_sound:
            raise self.failure("its partition_info.csv is missing or cannot be read", "Check the URL.")
        self._order, self._pixel = order, pixel
        self._ranges = np.column_stack([pixel, pixel + 1]) << 2 * (MAX_ORDER - order[:, None])
        if (np.sort(self._ranges[:, 1])[:-1] > np.sort(self._ranges[:, 0])[1:]).any():
            raise self.failure("its partition_info.csv lists partitions that overlap", "Tell its publisher.")

    def _text(self, path: str) -> str | None:
        try:
            return self.patiently(lambda: self._tree.read_text(path)).decode("utf-8-sig", "replace")
        except FileNotFoundError:
            return None

    def _main_properties(self) -> dict[str, str]:
        """The properties of the catalogue. If the URL is a collection's, the tree moves to its main catalogue."""
        if collection := self._text("collection.properties"):
            main = _properties(collection).get("hats_primary_table_url", "")
            inside = main.removeprefix(f"{self._tree.url}/").removeprefix("./").strip("/")
            if not re.fullmatch(r"\w[\w.+-]*(/\w[\w.+-]*)*", inside):
                raise self.failure(f"its main table {self.address.quoted(main)} is elsewhere", "Give that table's URL.")
            self._tree.url += f"/{inside}"
        if not (text := self._text("hats.properties") or self._text("properties")):
            raise self.failure("there is no hats.properties that may be read", "Check the URL.")
        return _properties(text)

    def describe(self, near: Discs) -> tuple[Source, dict[str, Any], Sequence[str]]:
        """The columns, from the footer of a partition that is needed anyway."""
        metadata = self.patiently(lambda: self._any_footer(near))
        schema = metadata.schema.to_arrow_schema().with_metadata(metadata.metadata or {})
        with scratch_folder() as scratch:  # the reader of files knows every way in which Parquet gives units
            pq.write_table(schema.empty_table(), scratch / "empty.parquet")
            with open_source(scratch / "empty.parquet", Notes(silent=True)) as read:
                source = source_of(self.address.label, read.columns, read.frames, list, 0)
        names = [column.name for column in source.columns]
        defaults = [name for name in self._properties.get("hats_cols_default", "").split() if name in names] or names
        stated = self._position | {"position_unit": "deg"}
        return source, stated, [name for name in defaults if name not in _INDEX_COLUMNS]

    def _any_footer(self, near: Discs) -> Any:
        for partition in self._first_partition(near):
            return self._leaves(partition)[0].metadata
        with suppress(FileNotFoundError):
            return self._tree.leaf("dataset/_common_metadata").metadata
        return self._leaves(self._nearest_partition(near))[0].metadata

    def _first_partition(self, near: Discs) -> Integers:
        """The first partition that holds a disc's centre, if any does."""
        return np.flatnonzero(_meet(self._ranges, _points(near)))[:1]

    def _nearest_partition(self, near: Discs) -> int:
        """The first partition that holds a disc's centre, or else the next to the first centre in HEALPix order."""
        apart = np.abs(self._ranges - _points(near).ranges[0, 0]).min(axis=1)
        return int(next(iter(self._first_partition(near)), apart.argmin()))

    def sample(self, columns: Sequence[Column], near: Discs) -> pa.Table:
        """The first rows of a row group: if possible, of one that is needed anyway."""

        def first_rows() -> pa.Table:
            chosen = np.array([self._nearest_partition(near)])
            anywhere = Footprint(self._ranges[chosen])
            for leaf, group in chain(self._groups(chosen, _points(near)), self._groups(chosen, anywhere)):
                return _plain(leaf.read(group, [column.name for column in columns])[:_SAMPLE_ROWS], columns)
            return pa.schema([(column.name, column.arrow_type) for column in columns]).empty_table()

        return self.patiently(first_rows)

    def count(self, layout: Layout, disc: Discs) -> tuple[int, float]:
        """The rows in the part of a disc that lies in its centre's partition, so that no other partition is read."""
        partitions = self._first_partition(disc)
        if not len(partitions):
            return 0, float(disc.areas_deg2[0])
        sky = disc.footprint() & Footprint(self._ranges[partitions])

        def counted() -> int:
            found = [leaf.read(group, [layout.ra, layout.dec]) for leaf, group in self._groups(partitions, sky)]
            return sum(int(disc.hold(*np.nan_to_num(layout.positions_deg(rows))).sum()) for rows in found)

        return self.patiently(counted), sky.area_deg2 or float(disc.areas_deg2[0])

    def answer(self, layout: Layout, chunk: Chunk) -> Answer:
        """The rows of a chunk. A row group's other columns are read only if its positions show that it has some."""
        if len(chunk.discs) > _MOST_DISCS and not chunk.is_least and len(chunk.asked) > 1:
            raise TooLargeError(f"it has {len(chunk.discs):,} discs")
        sky = chunk.box.bounding_disc.footprint(1) & (chunk.discs.footprint(1) if chunk.cells is None else chunk.cells)
        partitions = np.flatnonzero(_meet(self._ranges, sky))
        if len(partitions) > _MOST_PARTITIONS and not chunk.is_least:
            raise TooLargeError(f"it has {len(partitions):,} partitions")
        names = [column.name for column in layout.columns]
        deciding = [layout.ra, layout.dec, *(layout.motions if chunk.only_fast else ())]
        tables, groups, rows_read = [layout.no_rows()], dict[str, list[int]](), 0
        for leaf, group in self._groups(partitions, sky):
            rows = leaf.read(group, deciding)
            wanted = chunk.holds(*layout.positions_deg(rows)) & (layout.are_fast(rows) if chunk.only_fast else True)
            if wanted.any():
                tables.append(_plain(leaf.read(group, names).filter(wanted), layout.columns))
            if sum(each.nbytes for each in tables) > _MOST_BYTES and not chunk.is_least:
                raise TooLargeError("its rows are too many to hold at once", _MOST_PARTITIONS)
            groups.setdefault(leaf.path, []).append(group)
            rows_read += len(rows)
        found = pa.concat_tables(tables)
        return Answer(found, {"row_groups": groups, "read": rows_read, "received": len(found)})

    def _groups(self, partitions: Integers, sky: Footprint) -> Iterator[tuple[Leaf, int]]:
        """The row groups of some partitions, less those whose HEALPix column shows that they miss this sky."""
        name = self._properties.get("hats_col_healpix", "_healpix_29")
        order = self._properties.get("hats_col_healpix_order", "29")
        shift = 2 * (MAX_ORDER - int(order)) if order.isdecimal() and int(order) <= MAX_ORDER else None
        for leaf in (leaf for partition in partitions for leaf in self._leaves(partition)):
            metadata = leaf.metadata
            place = next((at for at, each in enumerate(metadata.schema) if each.path == name), None)
            for number, group in enumerate(map(metadata.row_group, range(metadata.num_row_groups))):
                known: Any = None if place is None else group.column(place).statistics
                is_known = known and shift is not None and known.has_min_max and isinstance(known.min, int)
                if group.num_rows and (not is_known or _meet(np.array([[known.min, known.max + 1]]) << shift, sky)[0]):
                    yield leaf, number

    def _leaves(self, partition: int) -> list[Leaf]:
        order, pixel = self._order[partition], self._pixel[partition]
        path = f"dataset/Norder={order}/Dir={pixel // 10_000 * 10_000}/Npix={pixel}"
        suffix = self._properties.get("hats_npix_suffix", ".parquet")
        with suppress(FileNotFoundError):
            if suffix == "/" and path not in self._folders:
                self._folders[path] = list(filter(_is_data, self._tree.names_in(path)))
            paths = [f"{path}/{name}" for name in self._folders[path]] if suffix == "/" else [path + suffix]
            leaves = list(map(self._tree.leaf, paths))
            if [leaf.metadata for leaf in leaves]:
                return leaves
        what = "has no files, or cannot be listed" if suffix == "/" else "is missing or forbidden"
        raise self.failure(f"the partition {self.address.quoted(path + suffix)} {what}", "Tell its publisher.")


def _properties(text: str) -> dict[str, str]:
    """The keys and values of a Java properties file."""
    found = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*[=:][ \t]*(.*)$", text)
    return {key: re.sub(r"\\(.)", r"\1", value.strip()) for key, value in found}


def _is_data(name: str) -> bool:
    return not (name.startswith((".", "_")) or name.endswith((".crc", ".md5", ".html")) or "?" in name)


def _points(discs: Discs) -> Footprint:
    cells = np.unique(cells_of(discs.ra_deg, discs.dec_deg))
    return Footprint(np.column_stack([cells, cells + 1]))


def _meet(ranges: Integers, sky: Footprint) -> Mask:
    """Which ranges of cells share any with a footprint."""
    starts, ends = sky.ranges.T
    return np.searchsorted(ends, ranges[:, 0], side="right") < np.searchsorted(starts, ranges[:, 1])


def _plain(rows: pa.Table, columns: Sequence[Column]) -> pa.Table:
    """Rows as the reader of files would give them: with NaN as null, and with the types that can be stored."""
    return conformed(table_of(read_memory(rows, Notes(silent=True))), columns)
