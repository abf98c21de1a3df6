-- What the service reads. Clients' values arrive only as parameters.

-- name: session
-- Make one of the service's sessions read-only, with limits on its time. A shorter limit of the server's stays.
-- A reader that waits for a table gives way long before a writer would take the two for a deadlock.
SELECT timeout_ms, set_config('statement_timeout', timeout_ms::text, false),
       set_config('default_transaction_read_only', 'on', false), set_config('lock_timeout', '200', false)
FROM (SELECT least({timeout_ms}, nullif(setting::int, 0)) FROM pg_settings WHERE name = 'statement_timeout')
     AS shorter (timeout_ms)

-- name: relations
-- The tables behind a name, which for a run include its catalogues. Views come first, as they do in a drop.
WITH run AS (SELECT * FROM xmatch.runs WHERE name = $1 AND status = 'done')
SELECT string_agg(relation, ', ' ORDER BY relkind DESC, relation)
FROM (SELECT format('catalogs.%I', name) FROM xmatch.catalogs WHERE name = $1 OR name IN (SELECT unnest(catalogs) FROM run)
      UNION ALL
      SELECT format('results.%I', name || '_' || (result ->> 'name')) FROM run, jsonb_array_elements(tables) AS result
     ) AS held (relation)
     JOIN pg_class ON oid = to_regclass(relation)

-- name: rows
-- One page of the rows of a table that meet a condition.
SELECT {columns} FROM {table} WHERE {condition} ORDER BY {order} OFFSET {skip} LIMIT {limit}

-- name: with_ids
-- Some columns of the sources that have any of the ids in $1.
SELECT {columns} FROM {table} AS stored WHERE {has_id} ORDER BY source_id

-- name: sources_from
-- One page of a catalogue's sources, in the order of the index on their ids.
SELECT {columns} FROM {table} AS stored WHERE {condition} ORDER BY stored.{key} OFFSET {skip} LIMIT {limit}

-- name: first
-- The ids and positions of some of a catalogue's sources.
SELECT source_id, ra_deg, dec_deg FROM {table} LIMIT {limit}

-- name: cone
-- Up to $5 sources of catalogue $1 within $4 arcsec of RA $2 and Dec $3, nearest first, with their separations.
SELECT {columns}, near.separation_arcsec
FROM (SELECT * FROM xmatch.cone($1, $2, $3, $4) WITH ORDINALITY LIMIT $5) AS near
     JOIN {table} AS stored ON {same_source}
ORDER BY near.ordinality

-- name: lookup
-- Up to $7 sources of catalogue $1 within $2 arcsec of the positions in the arrays $3 to $6.
SELECT given.id AS input_id, near.*
FROM unnest($3::text[], $4::float8[], $5::float8[], $6::float8[]) AS given (id, ra_deg, dec_deg, err_arcsec),
     xmatch.lookup($1, given.ra_deg, given.dec_deg, $2, given.err_arcsec) AS near
LIMIT $7

-- name: detections
-- The detections of a master or of a too-hard group, each with all the masters that it is linked to.
SELECT obi, source_id, ra_deg, dec_deg, err_ellipse_r0, err_ellipse_r1, err_ellipse_ang, instrument, theta, links.*,
       later.*
FROM xmatch.master_detections AS detection JOIN xmatch.master_obis USING (obi_id),
     -- By way of JSON, since a server that awaits `db upgrade` lacks these columns.
     jsonb_to_record(to_jsonb(detection))
         AS later (epoch_jyear float8, original_ra_deg float8, original_dec_deg float8, reference_id text),
     LATERAL (
         SELECT min(link_class) AS link_class, bool_or(merged) AS merged, min(review_id) AS review_id,
                array_agg(master_id ORDER BY master_id) AS master_ids
         FROM xmatch.master_detection_links WHERE detection_id = detection.detection_id
     ) AS links
WHERE detection.list_id = $1 AND detection_id IN (SELECT detection_id FROM xmatch.master_detection_links WHERE {key} = $2)
LIMIT $3

-- name: reviews
-- One page of the review queue of list $1: up to $3 groups after review $2.
SELECT review_id, status, ra_deg, dec_deg, detections, master_ids, queued_at FROM xmatch.master_review_queue
WHERE master_list = $1 AND review_id > $2::bigint ORDER BY review_id LIMIT $3
