-- Merging into a master list. Every lookup starts from an array of keys and probes an index, so that its cost does
-- not grow with the list. numpy's arrays of ids arrive as float8[].

-- name: settings
-- Until the transaction ends, leave the planner only index probes in nested loops.
SELECT set_config('enable_seqscan', 'off', true),
       set_config('enable_bitmapscan', 'off', true),
       set_config('enable_hashjoin', 'off', true),
       set_config('enable_mergejoin', 'off', true),
       set_config('max_parallel_workers_per_gather', '0', true)

-- name: believed_rows
-- The number of rows that the planner believes table $1 to have, and whether we can call `analyze_masters`.
SELECT reltuples, has_function_privilege(to_regproc('xmatch.analyze_masters'), 'EXECUTE') IS TRUE
FROM pg_class WHERE oid = $1::regclass

-- name: analyze
-- Count a table's rows for the planner, and sample its key. This does nothing for a user who does not own the table.
ANALYZE (SKIP_LOCKED) {table} ({key})

-- name: new_ids
-- Draw some ids from the sequence behind a table's key.
SELECT nextval((SELECT pg_get_serial_sequence({table}, {key})::regclass)) AS id FROM generate_series(1, {count})

-- name: find_obis
-- The id and number of detections of each ObI in $1 that the list has had.
SELECT found.obi, found.obi_id, found.detections
FROM unnest($1::text[]) AS wanted (obi),
     LATERAL (SELECT * FROM xmatch.master_obis WHERE obi = wanted.obi AND list_id = {list_id} OFFSET 0) AS found

-- name: store_obis
-- Add the ObIs $1 with $2 detections each, or raise the versions of known ones, and return their ids.
INSERT INTO xmatch.master_obis AS held (list_id, obi, version, detections)
SELECT {list_id}, obi, 1, detections FROM unnest($1::text[], $2::integer[]) AS arrived (obi, detections)
ON CONFLICT ON CONSTRAINT master_obis_once_per_list
DO UPDATE SET version = held.version + 1, detections = excluded.detections, changed_at = excluded.changed_at
RETURNING obi, obi_id

-- name: detections_of_obis
-- The detections of the ObIs $1, with the fingerprints that show whether they have changed.
SELECT detection_id, obi_id, fingerprint, takes_part::integer
FROM xmatch.master_detections WHERE obi_id = ANY($1::float8[]::bigint[])

-- name: detections
-- Chosen columns of the detections $1.
SELECT {columns} FROM xmatch.master_detections WHERE detection_id = ANY($1::float8[]::bigint[])

-- name: obi_labels
-- The labels of the ObIs $1.
SELECT obi_id, obi FROM xmatch.master_obis WHERE obi_id = ANY($1::float8[]::bigint[])

-- name: detections_near
-- The detections of one size tier that take part and lie in any probe's box, once for each such probe.
SELECT hit.*
FROM (SELECT {probes}) AS probe,
     LATERAL (
         SELECT {columns} FROM xmatch.master_detections AS target
         WHERE {within} AND list_id = {list_id} AND size_tier = {size_tier} AND takes_part
         OFFSET 0
     ) AS hit

-- name: remove_detections
-- Delete the detections $1.
DELETE FROM xmatch.master_detections WHERE detection_id = ANY($1::float8[]::bigint[])

-- name: links
-- The links of the detections $1, each with its master's size, and whether that is provisional and is released.
SELECT detection_id, link.master_id, link_class, coalesce(review_id, 0) AS review_id,
       master.provisional::integer, master.merged_num,
       (SELECT (release IS NOT NULL)::integer FROM xmatch.master_ids WHERE master_id = link.master_id) AS released
FROM xmatch.master_detection_links AS link,
     LATERAL (SELECT provisional, merged_num FROM xmatch.master_properties WHERE master_id = link.master_id OFFSET 0) AS master
WHERE detection_id = ANY($1::float8[]::bigint[])

-- name: remove_links
-- Delete the link between each detection in $1 and the master at the same place in $2.
DELETE FROM xmatch.master_detection_links AS link
USING unnest($1::float8[]::bigint[], $2::float8[]::bigint[]) AS gone (detection_id, master_id)
WHERE link.detection_id = gone.detection_id AND link.master_id = gone.master_id

-- name: remove_properties
-- Delete the properties of the masters $1.
DELETE FROM xmatch.master_properties WHERE master_id = ANY($1::float8[]::bigint[])

-- name: names
-- The names of the masters $1, and whether each is released.
SELECT master_id, name, release IS NOT NULL FROM xmatch.master_ids WHERE master_id = ANY($1::bigint[])

-- name: holders_of_stems
-- The masters whose names begin with one of the stems $1, with their positions unless they are retired.
-- A stem may be followed by capitals, and [ comes after Z.
SELECT held.master_id, held.name, held.release IS NOT NULL, place.ra_deg, place.dec_deg
FROM unnest($1::text[]) AS wanted (stem),
     LATERAL (
         SELECT * FROM xmatch.master_ids WHERE name >= stem AND name < stem || '[' AND list_id = {list_id} OFFSET 0
     ) AS held
     LEFT JOIN xmatch.master_properties AS place USING (master_id)

-- name: update_ids
-- Give the masters $1 the names $2, and mark them retired or not as $3 says.
UPDATE xmatch.master_ids AS held SET name = fresh.name, retired = fresh.retired
FROM unnest($1::bigint[], $2::text[], $3::boolean[]) AS fresh (master_id, name, retired)
WHERE held.master_id = fresh.master_id

-- name: add_events
-- Begin a COPY of events into the masters' histories.
COPY xmatch.master_events (master_id, event, action, obis, name, successors) FROM STDIN (FORMAT binary)

-- name: release
-- Freeze the current names that are not yet released, with an event for each. Counts them, and the provisional ones.
WITH frozen AS (
    UPDATE xmatch.master_ids SET release = {release}
    WHERE list_id = {list_id} AND release IS NULL AND NOT retired
    RETURNING master_id, name
), recorded AS (
    INSERT INTO xmatch.master_events (master_id, event, action, obis, name, successors)
    SELECT master_id, 'released', 'release', ARRAY[]::text[], name, ARRAY[]::bigint[] FROM frozen ORDER BY master_id
)
SELECT count(*), count(*) FILTER (WHERE provisional) FROM frozen JOIN xmatch.master_properties USING (master_id)
