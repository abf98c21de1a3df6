-- Bringing a run up to date. sql/functions/change_log.sql writes the log that these read.

-- name: changes_since
-- What changed in catalogue $1 after its revision $2: whether that is known, the squares of sky, and the removed ids.
WITH since AS (
    SELECT squares, removed_ids FROM xmatch.catalog_changes
    WHERE catalog = $1
      AND change_id >= (SELECT min(change_id) FROM xmatch.catalog_changes WHERE catalog = $1 AND revision = $2)
)
SELECT coalesce((SELECT bool_and(squares IS NOT NULL) FROM since), false),
       (SELECT string_agg(int4send(square), '') FROM (SELECT DISTINCT unnest(squares) FROM since) AS each (square)),
       ARRAY(SELECT DISTINCT unnest(removed_ids) FROM since WHERE $3)

-- name: save_fit
-- Store what run $1 has fitted.
INSERT INTO xmatch.run_fits (run_id, held) VALUES ($1, $2)

-- name: fit
-- What run $1 has fitted, or NULL if that was not stored.
SELECT (SELECT held FROM xmatch.run_fits WHERE run_id = $1)

-- name: remove
-- Delete the rows of the left sources $1 from a result table, and give some of their columns as arrays.
-- The subquery hides how many ids there are, so that the planner uses the index and does not weigh each id.
WITH gone AS (DELETE FROM {table} WHERE {left_id} = ANY((SELECT $1::{id_type}[])::{id_type}[]) RETURNING *)
SELECT {arrays} FROM gone

-- name: on_pages
-- Some columns of the rows on a range of a result table's disk pages, as arrays.
SELECT {arrays} FROM {table} WHERE ctid >= {first}::tid AND ctid < {last}::tid

-- name: positions
-- The positions of the sources $1 of a catalogue.
SELECT source_id, ra_deg, dec_deg FROM {table} AS stored WHERE {wanted}

-- name: refill
-- Make a result table equal to its working table, and leave the rows that are equal already.
DELETE FROM {table} AS old WHERE NOT EXISTS (SELECT FROM {working} AS new WHERE {same});
INSERT INTO {table} ({columns}) SELECT {columns} FROM {working} AS new WHERE NOT EXISTS (SELECT FROM {table} AS old WHERE {same})

-- name: same_id
-- For refill: a condition that a hash join can use, on an id that may be null.
coalesce(old.{column}::text, '') = coalesce(new.{column}::text, '')

-- name: largest
-- The largest value in a column of a result table.
SELECT max({column}) FROM {table}

-- name: field_names
-- The fields that the sources of a selection are in. Those in none give an empty name.
SELECT DISTINCT coalesce(field, '') AS field FROM {selection} AS source
