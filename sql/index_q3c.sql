-- q3c, indexed as its manual has it, so that users' own q3c queries use the index too.

-- name: create
-- Build a q3c index on a catalogue's table.
CREATE INDEX {index} ON {table} (q3c_ang2ipix(ra_deg, dec_deg))

-- name: within
-- The join condition: the target lies in the probe's cone.
q3c_join(probe.ra_deg, probe.dec_deg, target.ra_deg, target.dec_deg, probe.radius_deg)
