-- q3c, indexed as its manual has it, so that users' own q3c queries use the index too.

-- name: create
-- Build a q3c index on a catalogue's table.
CREATE INDEX {index} ON {table} (q3c_ang2ipix(ra_deg, dec_deg))

-- name: within
-- The join condition: the target lies in the probe's cone.
q3c_join(probe.ra_deg, probe.dec_deg, target.ra_deg, target.dec_deg, probe.radius_deg)

-- name: in_range
-- The target lies in the probe's range of cells.
q3c_ang2ipix(target.ra_deg, target.dec_deg) BETWEEN probe.first_cell AND probe.last_cell

-- name: within_range
-- The join condition, where a probe is one range of the cells that hold a cone.
{in_range} AND q3c_dist(probe.ra_deg, probe.dec_deg, target.ra_deg, target.dec_deg) <= probe.radius_deg
