-- The registry of catalogues and runs. A name of NULL asks for all of them.
-- {registry} is the schema xmatch, or pg_temp in a scratch session.

-- name: catalogs
-- The record of catalogue $1, or of all catalogues.
SELECT * FROM {registry}.catalogs WHERE $1::text IS NULL OR name = $1 ORDER BY name

-- name: runs
-- The records of the runs called $1, or of all runs.
-- Within a name, the published run comes before any attempt to replace it.
SELECT * FROM {registry}.runs WHERE $1::text IS NULL OR name = $1 ORDER BY name, status <> 'done', run_id DESC

-- name: run_fields
-- The prior and threshold of each pair set of run $1, for field $2 or for all fields.
SELECT * FROM {registry}.run_fields WHERE run_id = $1 AND ($2::text IS NULL OR field = $2) ORDER BY field, pair_set

-- name: footprint
-- The footprint of catalogue $1, as packed ranges of HEALPix cells.
SELECT ranges FROM {registry}.footprints WHERE catalog = $1

-- name: occupancy
-- The packed counts of sources by HEALPix cell of catalogue $1, and the cells' order. NULL if none are kept.
SELECT occupancy_order, occupancy FROM {registry}.footprints WHERE catalog = $1

-- name: remove_catalog
-- Delete the record of catalogue $1, and with it the footprint and the rejects.
DELETE FROM {registry}.catalogs WHERE name = $1

-- name: remove_run
-- Delete the record of run $1, and with it the fields and the saved tiles.
DELETE FROM {registry}.runs WHERE run_id = $1

-- name: fail_run
-- Record that run $1 failed with the message $2, unless it has already ended.
UPDATE {registry}.runs SET status = 'failed', error = $2, finished_at = now() WHERE run_id = $1 AND status = 'running'

-- name: insert
-- Add a row to any table of the registry.
INSERT INTO {table} ({columns}) VALUES ({values})

-- name: update
-- Overwrite some columns of one row, in any table of the registry.
UPDATE {table} SET ({columns}) = ROW({values}) WHERE {key} = {key_value}
