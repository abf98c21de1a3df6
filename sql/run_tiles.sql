-- A run's scored tiles, which wait here between the workers and the step that publishes.

-- name: save
-- Store one scored tile.
-- A task that is repeated gives the same arrays, so the first copy stays.
INSERT INTO xmatch.run_tiles (run_id, tile, fetched_pairs, lowest_dec_deg, layout, arrays)
VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING

-- name: finished
-- The tiles that a run has saved, without their arrays.
SELECT tile, fetched_pairs, lowest_dec_deg, (layout -> 'highest_dec_deg')::float8, layout -> 'parts'
FROM xmatch.run_tiles WHERE run_id = {run_id}

-- name: load
-- Chosen slices of one tile's bytes, a slice for each column wanted.
SELECT {slices} FROM xmatch.run_tiles WHERE run_id = {run_id} AND tile = {tile}

-- name: clear
-- Delete a run's saved tiles.
DELETE FROM xmatch.run_tiles WHERE run_id = {run_id}
