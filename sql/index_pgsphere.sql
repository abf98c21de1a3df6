-- pgSphere: a GiST index on spherical points.

-- name: create
-- Build a pgSphere index on a catalogue's table.
CREATE INDEX {index} ON {table} USING gist (spoint(radians(ra_deg), radians(dec_deg)))

-- name: within
-- The join condition: the target lies in the probe's circle.
spoint(radians(target.ra_deg), radians(target.dec_deg))
    <@ scircle(spoint(radians(probe.ra_deg), radians(probe.dec_deg)), radians(probe.radius_deg))
