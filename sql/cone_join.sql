-- Cone joins, the same on every index. Probes arrive as arrays, and each index supplies its own {within}.
-- LATERAL with OFFSET 0 leaves the planner one choice: an index probe for each cone.

-- name: settings
-- Until the transaction ends, make the planner use the cone index, with no parallel workers.
SELECT set_config('max_parallel_workers_per_gather', '0', true),
       set_config('enable_seqscan', 'off', true),
       set_config('enable_bitmapscan', {bitmap_scans}, true)

-- name: pairs
-- The sources that the index finds for each probe, each beside its cone's number.
SELECT probe.cone, hit.*
FROM (SELECT {probes}) AS probe,
     LATERAL (SELECT {columns} FROM {selection} AS target WHERE {within} OFFSET 0) AS hit
LIMIT {limit}

-- name: counts
-- The exact number of sources that each probe finds inside its cone.
-- A cone may come as several probes, whose counts the caller adds up.
SELECT probe.cone, hit.sources
FROM (SELECT {probes}) AS probe,
     LATERAL (
         SELECT count(*) AS sources FROM {selection} AS target
         WHERE {within}
           -- The flat distance decides all but a thin ring. There haversines do, which need no inverse function.
           AND CASE width_bucket(
                   (target.dec_deg - probe.centre_dec_deg) * (target.dec_deg - probe.centre_dec_deg)
                   + probe.cos2 * (target.ra_deg - probe.centre_ra_deg) * (target.ra_deg - probe.centre_ra_deg),
                   probe.inside_deg2, probe.outside_deg2, 1)
               WHEN 0 THEN true
               WHEN 2 THEN false
               ELSE sin(radians(target.dec_deg - probe.centre_dec_deg) / 2) ^ 2::float8
                    + sqrt(probe.cos2) * cos(radians(target.dec_deg))
                      * sin(radians(target.ra_deg - probe.centre_ra_deg) / 2) ^ 2::float8 <= probe.haversine
           END
     ) AS hit

-- name: within_band
-- A {within} that needs no cone index: the band of declination that a cone spans.
-- It is for cones too large for the extensions: q3c 2.0 loses rows near 35°, and pgSphere stops at 90°.
target.dec_deg BETWEEN probe.dec_deg - probe.radius_deg AND probe.dec_deg + probe.radius_deg
