"""What the stored catalogues already hold of a remote source."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord
from xmatch_db.formats.remote.layout import Layout
from xmatch_db.science.footprints import Footprint
from xmatch_db.science.regions import Discs, Region
from xmatch_db.store import fetches, originals, registry
from xmatch_db.store.batches import read_batches
from xmatch_db.store.fetches import FetchRecord
from xmatch_db.store.locks import try_lock
from xmatch_db.store.transaction import Transaction


@dataclass(frozen=True)
class Holding:
    """A catalogue that was fetched, with its fetches in order."""

    record: CatalogRecord
    fetches: list[FetchRecord]

    @classmethod
    def of(cls, tx: Transaction, record: CatalogRecord, source: str) -> "Holding | None":
        """The catalogue's fetches, if it came from this source."""
        found = fetches.of_catalog(tx.pg, record.name)
        return cls(record, found) if found and found[0].source == source else None

    @property
    def is_intact(self) -> bool:
        """Whether nothing but fetches has changed its rows."""
        return self.fetches[-1].revision == self.record.revision

    @property
    def rows_left_out(self) -> int:
        """How many of the fetched rows were not loaded."""
        return sum(each.row_count for each in self.fetches) - self.record.row_count

    @property
    def request(self) -> dict[str, Any]:
        """The columns and the column options that it was fetched with."""
        return self.fetches[0].request

    @cached_property
    def layout(self) -> Layout:
        """Its remote columns, with what the latest fetch knew of them."""
        return Layout.from_json(self.fetches[-1].layout)

    @cached_property
    def region(self) -> Region:
        """All that it was fetched for."""
        region = Region()
        for each in self.fetches:
            discs, fast = Discs.from_bytes(each.discs), Discs.from_bytes(each.fast_discs)
            region |= Region(discs, Footprint.from_bytes(each.ranges), fast)
        return region

    def sized_discs(self, sources: float) -> Discs:
        """The discs that were sized to hold at least so many sources, the latest first."""
        sized = [each for each in reversed(self.fetches) if each.density_sources >= sources]
        return Discs.joined(Discs.from_bytes(each.discs) for each in sized)

    def rows(self, tx: Transaction) -> Iterator[pa.Table]:
        """Its rows as the server gave them."""
        given, schema = originals.of(self.record, Notes(silent=True)), self.layout.no_rows().schema
        with closing(read_batches(tx.pg, given.relation, given.aliased, ["source_id"])) as batches:
            for batch in batches:
                yield pa.table(batch.columns, schema.names).cast(schema)


def idle_catalogs(tx: Transaction, source: str) -> list[str]:
    """Lock the catalogues that were fetched from a source, and name them. One that is being changed is passed over."""
    return [name for name in fetches.catalogs_of_source(tx.pg, source) if try_lock(tx.pg, name, "xact_lock_shared")]


def lenders(tx: Transaction, source: str, request: dict[str, Any], name: str) -> list[Holding]:
    """The catalogues other than `name` whose rows can be copied: those fetched alike, and whole. They are locked."""
    found = []
    for other in idle_catalogs(tx, source):
        for record in registry.catalogs(tx, other) if other != name else ():
            holding = Holding.of(tx, record, source)
            if holding and holding.is_intact and holding.request == request:
                is_whole = not holding.rows_left_out
                found += [holding] * (is_whole and len(record.given_columns) == len(holding.layout.columns))
    return found
