-- pgSphere: a GiST index on spherical points.

-- name: create
-- Build a pgSphere index on a catalogue's table.
CREATE INDEX {index} ON {table} USING gist (spoint(radians(ra_deg), radians(dec_deg)))

-- name: point
-- The target's position as the index has it, unless the table stores one.
spoint(radians(target.ra_deg), radians(target.dec_deg))

-- name: within
-- The join condition: the target lies in the probe's circle.
{point} <@ scircle(spoint(radians(probe.ra_deg), radians(probe.dec_deg)), radians(probe.radius_deg))

-- name: in_sector
-- The target lies in the probe's sector of a stripe. The boxes overlap, so RA itself decides between them.
{point} <@ sbox(spoint(radians(probe.ra_min_deg - 1), radians({south_deg})),
                spoint(radians(probe.ra_max_deg + 1), radians({north_deg})))
AND (target.ra_deg >= probe.ra_min_deg AND target.ra_deg < probe.ra_max_deg) IS TRUE
