-- Loading a catalogue. Rows pass through a staging table that lives and dies inside the load's transaction.
-- Names with a $ cannot clash with users' names.

-- name: create_staging
-- Create the staging table: the catalogue's columns, after each row's file and its number there.
CREATE {unlogged} TABLE {staging} ("$file" integer, "$row" bigint, {definitions})

-- name: stored_twins
-- For remove_repeats on an append: the stored rows that share a staged row's key. They count as having come first.
UNION ALL SELECT -1, 0, {columns} FROM {table} WHERE ({key}) IN (SELECT {key} FROM {staging})

-- name: remove_repeats
-- Drop exact copies of an earlier row, and move other rows that repeat an id to the rejects.
-- Without ids, a file's own repeats are sources: its nth copy of a row is dropped only if an earlier file had n too.
WITH pool AS NOT MATERIALIZED (
    SELECT "$file", "$row", {columns} FROM {staging} {stored_twins}
), suspects AS (
    SELECT "$file", "$row", {key}, ROW({compared})::text AS "$values",
           CASE WHEN {has_ids} THEN 1 ELSE row_number() OVER (PARTITION BY ROW({compared})::text, "$file" ORDER BY "$row") END AS "$copy"
    FROM pool
    WHERE ({key}) IN (SELECT {key} FROM pool GROUP BY {key} HAVING count(*) > 1)
), ranked AS (
    SELECT "$file", "$row",
           row_number() OVER same_key > 1 AS is_repeat,
           row_number() OVER (PARTITION BY "$values", "$copy" ORDER BY "$file", "$row") > 1 AS is_copy,
           first_value("$file") OVER same_key AS first_file,
           first_value("$row") OVER same_key AS first_row
    FROM suspects
    WINDOW same_key AS (PARTITION BY {key} ORDER BY "$file", "$row")
), removed AS (
    DELETE FROM {staging} AS staged USING ranked
    WHERE (staged."$file", staged."$row") = (ranked."$file", ranked."$row")
      AND (ranked.is_copy OR (ranked.is_repeat AND {has_ids}))
    RETURNING ranked.*, staged.source_id::text, to_jsonb(staged.*) - {unstored}::text[] AS row_values
), rejected AS (
    INSERT INTO {rejects} (catalog, origin, row_number, column_name, reason, row_values)
    SELECT {catalog}, ({origins}::text[])["$file" + 1], "$row", 'source_id', 'repeats an id', row_values
    FROM removed WHERE NOT is_copy
)
SELECT total.*, example.*
FROM (SELECT count(*) FILTER (WHERE is_copy), count(*) FILTER (WHERE NOT is_copy),
             array_agg("$row") FILTER (WHERE NOT is_copy AND {lists_clashes}) FROM removed) AS total
LEFT JOIN (
    SELECT "$file", "$row", source_id, first_file, first_row FROM removed WHERE NOT is_copy ORDER BY 1, 2 LIMIT 1
) AS example ON true

-- name: in_sky_order
-- The staged rows, sorted by zone and then by RA.
-- Neighbours on the sky share disk pages, which speeds up every kind of index. One integer is the fastest key to sort.
SELECT {columns} FROM {staging} ORDER BY ((floor(dec_deg * {zones_per_deg}) * 360 + ra_deg) * 1e9::float8)::bigint

-- name: add_key
-- Give a new catalogue its primary key.
ALTER TABLE {table} ADD CONSTRAINT {index} PRIMARY KEY (source_id)

-- name: create_working
-- Create a table that other sessions fill and index for a load. Autovacuum would only hold up the indexes.
CREATE TABLE {table} ({definitions}) WITH (autovacuum_enabled = off);
ALTER TABLE {table} ALTER source_id SET NOT NULL

-- name: add_unique
-- Build the index of a working table's primary key. Unlike `add_key`, it lets other indexes be built meanwhile.
CREATE UNIQUE INDEX {index} ON {table} (source_id)

-- name: take_over
-- Make a working table like any other catalogue's.
ALTER TABLE {table} ADD PRIMARY KEY USING INDEX {index}, RESET (autovacuum_enabled)

-- name: working_tables
-- The names of the tables that are being built for a load, or were left by one.
SELECT coalesce(array_agg(relname::text), '{{}}') FROM pg_class
WHERE relnamespace = 'catalogs'::regnamespace AND relkind = 'r' AND relname ~ '[$]w[$][0-9a-f]{{6}}$'
  AND NOT pg_is_in_recovery()

-- name: add_stripes
-- Give a new catalogue a block-range index on declination.
-- It lets a match read one tile, whichever cone index the catalogue has.
CREATE INDEX {index} ON {table} USING brin (dec_deg) WITH (pages_per_range = 32, autosummarize = on)

-- name: add_trigger
-- Make any edit in SQL give the catalogue a new revision, and clear its stored census and occupancy.
CREATE OR REPLACE TRIGGER note_edit AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON {table} EXECUTE FUNCTION xmatch.note_edit()

-- name: fill_side
-- Copy to a side table the staged rows that have a given value which their stored columns lack.
INSERT INTO {side} (source_id, {kept}) SELECT source_id, {kept} FROM {staging} WHERE num_nonnulls({kept}) > 0

-- name: forget_deleted
-- Remove from a side table the rows of sources that were deleted in SQL, since an append may use their ids again.
DELETE FROM {side} AS side WHERE NOT EXISTS (SELECT FROM {table} AS stored WHERE stored.source_id = side.source_id)

-- name: as_given
-- A subquery of each source's id, and its values as the catalogue was given them.
(SELECT {ids}, {values} FROM {table} AS stored {join_side})

-- name: join_side
-- For as_given: the side table, which lacks the rows that need nothing from it.
LEFT JOIN {side} AS side ON {same_source}

-- name: side_else_stored
-- A given value: the side table's if it has one, and else the stored one.
coalesce({side}, {stored})

-- name: side_or_stored
-- Like side_else_stored, where NaN in the side table marks a value that was missing.
CASE WHEN {side} = 'NaN' THEN NULL ELSE coalesce({side}, {stored}) END

-- name: axis_error
-- The error in RA or in Dec, from an ellipse whose axes lie along those two.
CASE stored.err_pa_deg WHEN {angle} THEN stored.err_major_arcsec ELSE stored.err_minor_arcsec END

-- name: exceeds_float
-- Whether an integer column has a value beyond 2^53, which a double might round.
SELECT EXISTS (SELECT FROM {table} WHERE {column} NOT BETWEEN -9007199254740992 AND 9007199254740992)

-- name: largest_variances
-- The square of a catalogue's largest error: along any direction, and along RA or Dec.
SELECT max(err_major_arcsec) ^ 2,
       max(err_minor_arcsec ^ 2
           + (err_major_arcsec ^ 2 - err_minor_arcsec ^ 2) * greatest(sind(err_pa_deg) ^ 2, cosd(err_pa_deg) ^ 2))
FROM {table}

-- name: positions
-- The positions in one range of a table's disk pages.
SELECT ra_deg, dec_deg FROM {table} WHERE ctid >= {first}::tid AND ctid < {last}::tid

-- name: pages
-- The number of disk pages in table $1.
SELECT pg_relation_size($1::regclass) / current_setting('block_size')::int
