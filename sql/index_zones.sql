-- Zones: a plain B-tree on declination bands and RA, for any PostgreSQL.

-- name: create
-- Build a zones index on a catalogue's table.
CREATE INDEX {index} ON {table} ((floor(dec_deg * {zones_per_deg})), ra_deg) INCLUDE (dec_deg)

-- name: within
-- The join condition: the target lies in the probe's box.
-- A probe is one box of a cone.
floor(target.dec_deg * {zones_per_deg}) = probe.zone
AND target.ra_deg BETWEEN probe.ra_min_deg AND probe.ra_max_deg
AND target.dec_deg BETWEEN probe.dec_min_deg AND probe.dec_max_deg

-- name: swept
-- The sources that lie in any of many boxes, by a pass along each zone. $4 holds the boxes' edges: see science/sweeps.py.
SELECT hit.*
FROM (SELECT unnest($1::float8[]) AS zone, unnest($2::float8[]) AS ra_min_deg, unnest($3::float8[]) AS ra_max_deg) AS probe,
     LATERAL (
         SELECT {columns} FROM {selection} AS target
         WHERE floor(target.dec_deg * {zones_per_deg}) = probe.zone
           AND target.ra_deg BETWEEN probe.ra_min_deg AND probe.ra_max_deg
           AND width_bucket(probe.zone * {keys_per_zone} + target.ra_deg, $4::float8[]) & 1 = 1
         OFFSET 0
     ) AS hit
LIMIT {limit}

-- name: counted_in_rows
-- How many sources lie in just the cones from first_cone up to end_cone: see science/cone_rows.py.
-- {centres} has the cones' RA. A source is in a cone if its centre is within half a chord, which the haversine rule gives.
SELECT cones.first_cone + held.first AS first_cone, cones.first_cone + held.end AS end_cone, held.sources
FROM (SELECT *, ({centres})[first_cone + 1:end_cone] AS centres_deg FROM (SELECT {rows}) AS given OFFSET 0) AS cones,
     LATERAL (
         SELECT width_bucket(ra_deg - half_deg, centres_deg) AS first, width_bucket(ra_deg + half_deg, centres_deg) AS end,
                count(*) AS sources
         FROM generate_series(first_zone, last_zone) AS zone,
              LATERAL (
                  SELECT target.ra_deg,
                         360 / pi() * asin(sqrt(least(1, greatest(0,
                             (haversine - sin(pi() / 360 * (target.dec_deg - centre_dec_deg)) ^ 2::float8)
                             / (cos_dec * cos(radians(target.dec_deg))))))) AS half_deg
                  FROM {selection} AS target
                  WHERE floor(target.dec_deg * {zones_per_deg}) = zone::float8
                    AND target.ra_deg BETWEEN ra_min_deg AND ra_max_deg
                  OFFSET 0
              ) AS near
         GROUP BY 1, 2
     ) AS held

-- name: within_range
-- The join condition for counts where zones hold few rows: one scan of all of a cone's zones, which skips by RA.
floor(target.dec_deg * {zones_per_deg}) BETWEEN probe.zone AND floor(probe.dec_max_deg * {zones_per_deg})
AND target.ra_deg BETWEEN probe.ra_min_deg AND probe.ra_max_deg

-- name: within_several
-- The join condition for counts: the target lies in the probe's range of RA, in one of its zones.
-- Five zones to a probe. A count's cone spans several, and starting a scan costs more than descending the tree again.
floor(target.dec_deg * {zones_per_deg}) = ANY(ARRAY[probe.zone, probe.zone + 1, probe.zone + 2, probe.zone + 3, probe.zone + 4])
AND target.ra_deg BETWEEN probe.ra_min_deg AND probe.ra_max_deg
