-- Reaching some rows of an attached table through its cone index. Each index supplies its own conditions.

-- name: probed
-- The rows that meet a condition for any probe. LATERAL with OFFSET 0 makes it one search of the index for each.
SELECT hit.* FROM (SELECT {probes}) AS probe, LATERAL (SELECT * FROM {table} AS target WHERE {condition} OFFSET 0) AS hit

-- name: at_place
-- The target lies exactly at the probe's position. IS TRUE keeps the planner off any index on RA or Dec alone.
{within} AND (target.ra_deg = probe.at_ra_deg AND target.dec_deg = probe.at_dec_deg) IS TRUE

-- name: in_partition
-- The row is in one range of the partition key.
{column} BETWEEN {low} AND {high}
