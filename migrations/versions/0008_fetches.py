"""Record what was fetched from remote sources, and keep unfinished downloads. Frozen: it reads no other file.

It only adds two tables, which start empty.
"""

from alembic import op

revision = "0008"
down_revision = "0007"

_TABLES = """
CREATE TABLE xmatch.fetches (
    catalog text CONSTRAINT fetches_catalog_fkey REFERENCES xmatch.catalogs (name) ON DELETE CASCADE,
    number integer,
    source text NOT NULL,
    fetched_at timestamptz NOT NULL,
    row_count bigint NOT NULL,
    queries jsonb NOT NULL,
    request jsonb NOT NULL,
    layout jsonb NOT NULL,
    revision text NOT NULL,
    density_sources double precision NOT NULL,
    discs bytea NOT NULL,
    fast_discs bytea NOT NULL,
    ranges bytea NOT NULL,
    CONSTRAINT fetches_pkey PRIMARY KEY (catalog, number)
);
COMMENT ON TABLE xmatch.fetches IS 'Each fetch that made a catalogue or added sky to it';
COMMENT ON COLUMN xmatch.fetches.catalog IS 'The catalogue''s name';
COMMENT ON COLUMN xmatch.fetches.number IS 'Counts the catalogue''s fetches, from 1';
COMMENT ON COLUMN xmatch.fetches.source IS 'The remote source, without credentials';
COMMENT ON COLUMN xmatch.fetches.fetched_at IS 'When it ended';
COMMENT ON COLUMN xmatch.fetches.row_count IS 'Rows that it added [count]';
COMMENT ON COLUMN xmatch.fetches.queries IS 'What was asked for each chunk, when, and the rows counted and received';
COMMENT ON COLUMN xmatch.fetches.request IS 'The columns and column options that were given';
COMMENT ON COLUMN xmatch.fetches.layout IS 'The remote columns that were chosen, and what they mean';
COMMENT ON COLUMN xmatch.fetches.revision IS 'The catalogue''s revision afterwards';
COMMENT ON COLUMN xmatch.fetches.density_sources IS 'Sources that each disc was sized for; 0 for a given size [count]';
COMMENT ON COLUMN xmatch.fetches.discs IS 'RA, Dec and radius of each disc fetched, as little-endian doubles [deg]';
COMMENT ON COLUMN xmatch.fetches.fast_discs IS 'Likewise, the wider discs in which only fast stars were fetched [deg]';
COMMENT ON COLUMN xmatch.fetches.ranges IS 'Any MOC fetched, in the form of footprints.ranges';

CREATE TABLE xmatch.fetch_chunks (
    catalog text,
    chunk text,
    saved_at timestamptz NOT NULL,
    about jsonb NOT NULL,
    arrow bytea,
    CONSTRAINT fetch_chunks_pkey PRIMARY KEY (catalog, chunk)
);
COMMENT ON TABLE xmatch.fetch_chunks IS 'Work in progress: the finished chunks of fetches that are not done';
COMMENT ON COLUMN xmatch.fetch_chunks.catalog IS 'The name that the catalogue is to have';
COMMENT ON COLUMN xmatch.fetch_chunks.chunk IS 'A digest of the source, the columns and the chunk''s sky';
COMMENT ON COLUMN xmatch.fetch_chunks.saved_at IS 'When it was finished';
COMMENT ON COLUMN xmatch.fetch_chunks.about IS 'Its entry for fetches.queries, or how many times it was cut';
COMMENT ON COLUMN xmatch.fetch_chunks.arrow IS 'Its rows, as an Arrow stream; null if it was cut into parts';
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(_TABLES)
