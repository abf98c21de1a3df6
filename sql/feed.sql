-- Reading the change feed.

-- name: events
-- Up to $2 events after position $1, in order.
SELECT position, event, name, master_id, details, committed_at
FROM xmatch.feed WHERE position > $1::bigint ORDER BY position LIMIT $2

-- name: end
-- The position of the last event, or 0.
SELECT coalesce(max(position), 0) FROM xmatch.feed

-- name: listen
-- Subscribe to the notification that each commit with events sends.
LISTEN xmatch_feed
