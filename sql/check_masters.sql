-- The invariants of a master list. The query for each gives the ids that break it.

-- name: tally
-- The number of ids that one of the queries below gives, and the smallest, as an example.
SELECT count(*), min(id) FROM ({breaches}) AS breach (id)

-- name: unlinked
-- Detections that take part, but are linked to no master.
SELECT detection_id FROM xmatch.master_detections AS detection
WHERE list_id = {list_id} AND takes_part
  AND NOT EXISTS (SELECT FROM xmatch.master_detection_links WHERE detection_id = detection.detection_id)

-- name: linked_in_vain
-- Detections that are linked though they take no part, or linked to a master that is not in their list.
SELECT DISTINCT detection_id
FROM xmatch.master_detections AS detection JOIN xmatch.master_detection_links USING (detection_id)
     LEFT JOIN xmatch.master_properties AS master USING (master_id)
WHERE detection.list_id = {list_id} AND (NOT takes_part OR master.list_id IS DISTINCT FROM {list_id})

-- name: merged_and_confused
-- Detections that are merged into one master, and also linked to another.
SELECT detection_id FROM xmatch.master_detection_links JOIN xmatch.master_obis USING (obi_id)
WHERE list_id = {list_id} GROUP BY detection_id HAVING bool_or(merged) AND count(*) > 1

-- name: empty
-- Current masters with no merged detection.
SELECT master_id FROM xmatch.master_properties AS master
WHERE list_id = {list_id}
  AND NOT EXISTS (SELECT FROM xmatch.master_detection_links WHERE master_id = master.master_id AND merged)

-- name: half_retired
-- Masters that are retired but have properties, or are current but have none.
SELECT master_id FROM xmatch.master_ids AS id LEFT JOIN xmatch.master_properties AS master USING (master_id)
WHERE id.list_id = {list_id} AND retired = (master.list_id IS NOT NULL)

-- name: unrecorded
-- Masters whose latest event disagrees with their name, or with whether they are retired.
SELECT master_id
FROM xmatch.master_ids AS id
     LEFT JOIN (SELECT DISTINCT ON (master_id) master_id, event, name FROM xmatch.master_events
                ORDER BY master_id, event_id DESC) AS latest USING (master_id)
WHERE list_id = {list_id} AND (retired = (event = 'retired') AND (retired OR id.name = latest.name)) IS NOT TRUE

-- name: miscounted
-- ObIs whose recorded number of detections is not the number stored.
SELECT obi_id FROM xmatch.master_obis AS held
WHERE list_id = {list_id} AND detections <> (SELECT count(*) FROM xmatch.master_detections WHERE obi_id = held.obi_id)

-- name: uncorrected
-- For a list with a reference: ObIs that lack the record of their correction, or a detection's original position.
SELECT obi_id FROM xmatch.master_obis AS held
WHERE list_id = {list_id} AND detections > 0
  AND (ties IS NULL OR (ties > 0) <> (shift_east_arcsec IS NOT NULL)
       OR EXISTS (SELECT FROM xmatch.master_detections WHERE obi_id = held.obi_id AND original_ra_deg IS NULL))

-- name: masters
-- The number of current masters, to compare with the registry's.
SELECT count(*) FROM xmatch.master_properties WHERE list_id = {list_id}

-- name: sample
-- Some of the detections that take part, the same each time, whose groups are then linked afresh.
SELECT detection_id FROM xmatch.master_detections
WHERE list_id = {list_id} AND takes_part ORDER BY hashint8(detection_id) LIMIT {rows}
