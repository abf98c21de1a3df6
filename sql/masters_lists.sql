-- A master list as a whole.

-- name: find
-- A list's row, with whichever columns this database's schema has.
SELECT * FROM xmatch.master_lists WHERE name = {name}

-- name: tied_to
-- The lists that have one catalogue as their reference.
SELECT name FROM xmatch.master_lists WHERE settings ->> 'reference' = {catalog} ORDER BY name

-- name: source_type
-- A master's type in its list's view: the one that its detections give, or else X if extended and P if not.
coalesce({own}, CASE WHEN extent_flag THEN 'X' WHEN NOT extent_flag THEN 'P' END) AS source_type

-- name: create_view
-- Create or replace the view that shows a list's current masters as a catalogue, with errors at 1 sigma.
{command} VIEW {view} AS
SELECT master_id AS source_id, ra_deg, dec_deg,
       err_ellipse_r0 / {sigmas} AS err_major_arcsec, err_ellipse_r1 / {sigmas} AS err_minor_arcsec,
       err_ellipse_ang AS err_pa_deg, name, provisional, release IS NOT NULL AS released, {properties}
-- The planner drops an outer join whose columns go unused, so a cone search reads one table.
FROM xmatch.master_properties AS master LEFT JOIN xmatch.master_ids USING (master_id)
WHERE master.list_id = {list_id}

-- name: drop
-- Delete a list's links, and then its own row, from which the deletion cascades to all the rest.
DELETE FROM xmatch.master_detection_links WHERE obi_id IN (SELECT obi_id FROM xmatch.master_obis WHERE list_id = {list_id});
DELETE FROM xmatch.master_lists WHERE list_id = {list_id}

-- name: census
-- One row of counts of a list's ObIs, detections, masters and reviews.
SELECT obi.*, detection.*, master.*, review.*
FROM (SELECT count(*) AS obis, coalesce(sum(detections), 0) AS detections
      FROM xmatch.master_obis WHERE list_id = {list_id} AND detections > 0) AS obi,
     (SELECT count(*) AS detections_left_out
      FROM xmatch.master_detections WHERE list_id = {list_id} AND NOT takes_part) AS detection,
     (SELECT count(*) FILTER (WHERE NOT retired) AS masters,
             count(*) FILTER (WHERE provisional) AS provisional_masters,
             count(*) FILTER (WHERE retired) AS retired_masters,
             count(release) AS released_names
      FROM xmatch.master_ids AS id LEFT JOIN xmatch.master_properties USING (master_id)
      WHERE id.list_id = {list_id}) AS master,
     (SELECT count(*) FILTER (WHERE status = 'open') AS open_reviews,
             count(*) FILTER (WHERE status = 'decided') AS decided_reviews
      FROM xmatch.master_review_queue WHERE master_list = {name}) AS review

-- name: ties
-- Counts of the ObIs that were tied to the list's reference and of those that were not, and of the moving masters.
SELECT count(*) FILTER (WHERE ties > 0) AS tied_obis, count(*) FILTER (WHERE ties = 0) AS untied_obis,
       (SELECT count(pmra_masyr) FROM xmatch.master_properties WHERE list_id = {list_id}) AS masters_with_motion
FROM xmatch.master_obis WHERE list_id = {list_id}

-- name: classes
-- The number of a list's detections in each link class.
SELECT link_class, count(DISTINCT detection_id)
FROM xmatch.master_detection_links JOIN xmatch.master_obis USING (obi_id)
WHERE list_id = {list_id} GROUP BY link_class

-- name: obis
-- The labels of the ObIs that a list holds now, in order.
SELECT obi FROM xmatch.master_obis WHERE list_id = {list_id} AND detections > 0 ORDER BY obi

-- name: links
-- A subquery for export: a list's links between detections and masters.
(SELECT {columns} FROM xmatch.master_links WHERE master_list = {name})

-- name: detections
-- A subquery for export: a list's detections, with their ObIs.
(SELECT {columns} FROM xmatch.master_detections JOIN xmatch.master_obis AS held USING (obi_id)
 WHERE held.list_id = {list_id})

-- name: corrections
-- A subquery for export: how each of a list's ObIs was tied to its reference.
(SELECT {columns} FROM xmatch.master_obis WHERE list_id = {list_id} AND detections > 0)

-- name: history
-- A subquery for export: the events of all a list's masters, with arrays and times as text.
(SELECT event_id, master_id, event, action, nullif(array_to_string(obis, ','), '') AS obis, happened.name,
        nullif(array_to_string(successors, ','), '') AS successors,
        to_char(happened_at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS') AS happened_at
 FROM xmatch.master_events AS happened JOIN xmatch.master_ids USING (master_id)
 WHERE list_id = {list_id})

-- name: events_of
-- The events of one master, given by its id or its name.
SELECT master_id, event, action, obis, name, successors, happened_at FROM xmatch.master_history({name}, {master}::text)

-- name: current_masters
-- The current masters that stand for one master: itself or, once it is retired, its successors.
SELECT * FROM xmatch.current_masters({name}, {master}::text)
