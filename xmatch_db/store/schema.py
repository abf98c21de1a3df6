"""The registry's tables. A change here needs a migration, and a test compares the two."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

metadata = sa.MetaData(
    schema="xmatch",
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
        "ck": "%(table_name)s_%(constraint_name)s",
    },
)

TIME = sa.DateTime(timezone=True)


def commented(name: str, kind: Any, comment: str, *extras: Any, nullable: bool = False, **more: Any) -> sa.Column[Any]:
    """A SQLAlchemy column with a comment, and NOT NULL unless `nullable` is set."""
    return sa.Column(name, kind, *extras, comment=comment, nullable=nullable, **more)


def _maker() -> sa.Column[Any]:
    default = sa.text("COALESCE(NULLIF(current_setting('xmatch.maker'::text, true), ''::text), (SESSION_USER)::text)")
    comment = "The user who made it; null if that was before makers were recorded"
    return commented("made_by", sa.Text, comment, nullable=True, server_default=default, info={"since": "0004"})


def _of_catalog() -> sa.ForeignKey:
    # Deferred, since a load records its rejects before it knows the catalogue's size.
    return sa.ForeignKey("catalogs.name", ondelete="CASCADE", deferrable=True, initially="DEFERRED")


catalogs = sa.Table(
    "catalogs",
    metadata,
    commented("name", sa.Text, "The rows are in catalogs.<name>", primary_key=True),
    commented("kind", sa.Text, "table (ingested), attached (a view of an existing table) or master_list"),
    commented("row_count", sa.BigInteger, "Sources stored [count]"),
    commented("area_deg2", sa.Double, "Sky covered [deg2]"),
    commented("area_origin", sa.Text, "How the area is known: declared, moc or estimated"),
    commented("indexes", ARRAY(sa.Text), "Cone indexes held: zones, q3c, pgsphere"),
    commented("origin", ARRAY(sa.Text), "The files loaded"),
    commented("column_mapping", JSONB, "What was read as the id, position, errors and so on"),
    commented("options", JSONB, "The column options given, which an append inherits"),
    commented("columns", JSONB, "Name, type, unit, description and UCD of each column"),
    commented("named_by_user", sa.Boolean, "False if named after its file, so that a match may load it again"),
    commented("fingerprint", sa.Text, "SHA-256 of the file that a match loaded", nullable=True),
    commented("revision", sa.Text, "Changes whenever the rows do"),
    commented("loaded_at", TIME, "When the rows last changed"),
    commented("warnings", ARRAY(sa.Text), "What the last load warned of"),
    _maker(),
    sa.CheckConstraint("area_origin IN ('declared', 'moc', 'estimated')", name="area_origin_known"),
    sa.CheckConstraint("kind IN ('table', 'attached', 'master_list')", name="kind_known"),
    comment="The loaded catalogues",
)

footprints = sa.Table(
    "footprints",
    metadata,
    commented("catalog", sa.Text, "The catalogue's name", _of_catalog(), primary_key=True),
    commented("ranges", sa.LargeBinary, "Half-open ranges of nested HEALPix cells at order 29, as big-endian int64"),
    commented("occupancy_order", sa.SmallInteger, "The HEALPix order of the cells in occupancy", nullable=True),
    commented("occupancy", sa.LargeBinary, "Occupied cells, then their counts, as little-endian int64", nullable=True),
    commented("census", JSONB, "Counts and extremes of errors, epochs and motions", nullable=True),
    commented(
        "measures",
        JSONB,
        "Of an attached table: its census, partitions, sample and outliers",
        nullable=True,
        info={"since": "0005"},
    ),
    commented(
        "marks",
        JSONB,
        "Of an attached table: its files, sizes and writes at that time",
        nullable=True,
        info={"since": "0005"},
    ),
    comment="Each catalogue's MOC or, without one, the sky that its positions cover",
)

rejects = sa.Table(
    "rejects",
    metadata,
    commented("catalog", sa.Text, "The catalogue's name", _of_catalog()),
    commented("origin", sa.Text, "The file"),
    commented("row_number", sa.BigInteger, "The row in that file, from 1, not counting the header"),
    commented("column_name", sa.Text, "The column at fault", nullable=True),
    commented("reason", sa.Text, "What is wrong"),
    commented("row_values", JSONB, "The row's values"),
    sa.Index("rejects_by_catalog", "catalog"),
    comment="Rows that --skip-bad-rows left out",
)

runs = sa.Table(
    "runs",
    metadata,
    commented("run_id", sa.BigInteger, "Numbers each attempt", sa.Identity(), primary_key=True),
    commented("name", sa.Text, "The results are in results.<name>_<table>"),
    commented("method", sa.Text, "The match method"),
    commented("status", sa.Text, "running, failed or done. A done run stays until its replacement is done"),
    commented("catalogs", ARRAY(sa.Text), "The catalogues matched, left first"),
    commented("catalog_revisions", ARRAY(sa.Text), "Their revisions at the time"),
    commented("named_by_user", sa.Boolean, "False for a default name, which the same match may take again"),
    commented("parameters", JSONB, "Every option and constant; names give the units"),
    commented("version", sa.Text, "The version of xmatch-db"),
    commented("started_at", TIME, "When it began"),
    commented("finished_at", TIME, "When it ended", nullable=True),
    commented("counts", JSONB, "Sources, pairs and matches [count]"),
    commented("statistics", JSONB, "The method's other figures; names give the units"),
    commented("tables", JSONB, "Each result table and its columns, the main one first"),
    commented("notes", ARRAY(sa.Text), "What the run chose or left out"),
    commented("warnings", ARRAY(sa.Text), "What may make the results misleading"),
    commented("error", sa.Text, "Why it failed", nullable=True),
    _maker(),
    sa.CheckConstraint("status IN ('running', 'failed', 'done')", name="status_known"),
    sa.Index("runs_one_done_per_name", "name", unique=True, postgresql_where=sa.text("status = 'done'")),
    comment="The matches that were run",
)

first_owner = sa.Table(
    "first_owner",
    metadata,
    commented("name", sa.Text, "The user", primary_key=True),
    comment="Who set the database up. After a move, what they made counts as the new owner's",
    info={"since": "0004"},
)

run_fields = sa.Table(
    "run_fields",
    metadata,
    commented("run_id", sa.BigInteger, "The run", sa.ForeignKey("runs.run_id", ondelete="CASCADE"), primary_key=True),
    commented("run", sa.Text, "The run's name"),
    commented("field", sa.Text, "The field", primary_key=True),
    commented("pair_set", sa.SmallInteger, "1: error ellipses; 2: the better of those and raw sizes", primary_key=True),
    commented("left_count", sa.Double, "Left sources in the common area [count]"),
    commented("right_count", sa.Double, "Right sources in the common area [count]"),
    commented("pair_count", sa.BigInteger, "Pairs that the set keeps [count]"),
    commented("area_deg2", sa.Double, "The common area [deg2]"),
    commented("prior", sa.Double, "The prior of the last round [probability]", nullable=True),
    commented("rounds", sa.Integer, "Rounds of the prior iteration [count]"),
    commented("probability_sum", sa.Double, "The expected number of true pairs [count]"),
    commented("threshold", sa.Double, "A pair must exceed this to be accepted; 1 rejects all [probability]"),
    comment="The prior and threshold of each field and set of a Bayesian run",
)

run_tiles = sa.Table(
    "run_tiles",
    metadata,
    commented("run_id", sa.BigInteger, "The run", sa.ForeignKey("runs.run_id", ondelete="CASCADE"), primary_key=True),
    commented("tile", sa.Text, "A digest of the tile's task", primary_key=True),
    commented("fetched_pairs", sa.BigInteger, "Pairs that its cone joins gave [count]"),
    commented("lowest_dec_deg", sa.Double, "The southernmost source in its pairs [deg]"),
    commented("layout", JSONB, "The type and the place in arrays of each column"),
    commented("arrays", sa.LargeBinary, "The scored pairs"),
    comment="Work in progress: the finished tiles of runs that are not done, kept for --resume",
    prefixes=["UNLOGGED"],
)

_SINCE_0006 = {"since": "0006"}

catalog_changes = sa.Table(
    "catalog_changes",
    metadata,
    commented("change_id", sa.BigInteger, "Rises with each change to a catalogue", sa.Identity(), primary_key=True),
    commented("catalog", sa.Text, "The catalogue's name", sa.ForeignKey("catalogs.name", ondelete="CASCADE")),
    commented("revision", sa.Text, "The catalogue's revision before the change"),
    commented(
        "squares",
        ARRAY(sa.Integer),
        "Squares of 1 arcmin in RA and Dec that rows left or entered; null if unknown",
        nullable=True,
    ),
    commented("removed_ids", ARRAY(sa.Text), "The rows that were deleted or edited"),
    sa.Index("catalog_changes_in_order", "catalog", "change_id"),
    comment="Internal: where each statement changed a catalogue, until its runs are updated",
    info=_SINCE_0006,
)

run_fits = sa.Table(
    "run_fits",
    metadata,
    commented("run_id", sa.BigInteger, "The run", sa.ForeignKey("runs.run_id", ondelete="CASCADE"), primary_key=True),
    commented("held", sa.LargeBinary, "The values, as JSON with exact numbers"),
    comment="Internal: the fitted values that an update of a run holds",
    info=_SINCE_0006,
)

fetches = sa.Table(
    "fetches",
    metadata,
    commented(
        "catalog", sa.Text, "The catalogue's name", sa.ForeignKey("catalogs.name", ondelete="CASCADE"), primary_key=True
    ),
    commented("number", sa.Integer, "Counts the catalogue's fetches, from 1", primary_key=True),
    commented("source", sa.Text, "The remote source, without credentials"),
    commented("fetched_at", TIME, "When it ended"),
    commented("row_count", sa.BigInteger, "Rows that it added [count]"),
    commented("queries", JSONB, "What was asked for each chunk, when, and the rows counted and received"),
    commented("request", JSONB, "The columns and column options that were given"),
    commented("layout", JSONB, "The remote columns that were chosen, and what they mean"),
    commented("revision", sa.Text, "The catalogue's revision afterwards"),
    commented("density_sources", sa.Double, "Sources that each disc was sized for; 0 for a given size [count]"),
    commented("discs", sa.LargeBinary, "RA, Dec and radius of each disc fetched, as little-endian doubles [deg]"),
    commented("fast_discs", sa.LargeBinary, "Likewise, the wider discs in which only fast stars were fetched [deg]"),
    commented("ranges", sa.LargeBinary, "Any MOC fetched, in the form of footprints.ranges"),
    comment="Each fetch that made a catalogue or added sky to it",
    info={"since": "0008"},
)

fetch_chunks = sa.Table(
    "fetch_chunks",
    metadata,
    commented("catalog", sa.Text, "The name that the catalogue is to have", primary_key=True),
    commented("chunk", sa.Text, "A digest of the source, the columns and the chunk's sky", primary_key=True),
    commented("saved_at", TIME, "When it was finished"),
    commented("about", JSONB, "Its entry for fetches.queries, or how many times it was cut"),
    commented("arrow", sa.LargeBinary, "Its rows, as an Arrow stream; null if it was cut into parts", nullable=True),
    comment="Work in progress: the finished chunks of fetches that are not done",
    info={"since": "0008"},
)
