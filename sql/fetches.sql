-- What was fetched from remote sources, and the chunks of fetches that are not done.

-- name: of_catalog
-- The fetches of catalogue $1, in order, without their queries.
SELECT source, fetched_at, row_count, request, layout, revision, density_sources, discs, fast_discs, ranges
FROM xmatch.fetches WHERE catalog = $1 ORDER BY number

-- name: history
-- The fetches of catalogue $1, as `show` lists them.
SELECT source, fetched_at, jsonb_array_length(queries) AS chunks, row_count AS rows
FROM xmatch.fetches WHERE catalog = $1 ORDER BY number

-- name: catalogs_of_source
-- The catalogues that were fetched from source $1, the latest first.
SELECT catalog FROM xmatch.fetches WHERE source = $1 GROUP BY catalog ORDER BY max(fetched_at) DESC

-- name: add
-- Record the next fetch of catalogue $1.
INSERT INTO xmatch.fetches (
    catalog, number, queries,
    source, fetched_at, row_count, request, layout, revision, density_sources, discs, fast_discs, ranges
)
SELECT $1, count(*) + 1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12 FROM xmatch.fetches WHERE catalog = $1

-- name: saved_chunk
-- Chunk $2 of the unfinished fetch of catalogue $1.
SELECT about, arrow FROM xmatch.fetch_chunks WHERE catalog = $1 AND chunk = $2

-- name: save_chunk
-- Keep chunk $2 of the unfinished fetch of catalogue $1.
INSERT INTO xmatch.fetch_chunks VALUES ($1, $2, now(), $3, $4) ON CONFLICT DO NOTHING

-- name: has_chunks
-- A row if any chunk was kept for catalogue $1.
SELECT chunk FROM xmatch.fetch_chunks WHERE catalog = $1 LIMIT 1

-- name: clear_chunks
-- Delete the chunks that were kept for catalogue $1.
DELETE FROM xmatch.fetch_chunks WHERE catalog = $1

-- name: expire_chunks
-- Delete every chunk that is over $1 days old, unless a fetch that is being published is deleting it.
DELETE FROM xmatch.fetch_chunks WHERE (catalog, chunk) IN (
    SELECT catalog, chunk FROM xmatch.fetch_chunks WHERE saved_at < now() - $1 * interval '1 day' FOR UPDATE SKIP LOCKED
)
