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
