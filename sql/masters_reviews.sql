-- The review queue of a master list.

-- name: find
-- The review id, and the latest decision or NULL, of each known group among the digests $1.
SELECT found.digest, found.review_id,
       (SELECT masters FROM xmatch.master_decisions WHERE review_id = found.review_id ORDER BY decision_id DESC LIMIT 1)
FROM unnest($1::text[]) AS wanted (digest),
     LATERAL (SELECT * FROM xmatch.master_reviews WHERE digest = wanted.digest AND list_id = {list_id} OFFSET 0) AS found

-- name: add
-- Queue the groups with the digests $1, and return their review ids.
INSERT INTO xmatch.master_reviews (list_id, digest) SELECT {list_id}, unnest($1::text[]) RETURNING digest, review_id

-- name: remove_undecided
-- Delete those of the reviews $1 that were never decided.
-- A decided group is kept: its decision holds again if the same detections come back together.
DELETE FROM xmatch.master_reviews AS review
WHERE review_id = ANY($1::float8[]::bigint[])
  AND NOT EXISTS (SELECT FROM xmatch.master_decisions WHERE review_id = review.review_id)

-- name: detection_ids
-- The detections in one review's group.
SELECT DISTINCT detection_id
FROM xmatch.master_reviews JOIN xmatch.master_detection_links USING (review_id)
WHERE review_id = {review_id} AND list_id = {list_id}

-- name: queue
-- A list's open reviews in order, with or without its decided ones.
SELECT review_id, status, ra_deg, dec_deg, detections, master_ids, queued_at FROM xmatch.master_review_queue
WHERE master_list = {name} AND ({with_decided} OR status = 'open') ORDER BY review_id
