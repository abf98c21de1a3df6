-- Zones: a plain B-tree on declination bands and RA, for any PostgreSQL.

-- name: create
-- Build a zones index on a catalogue's table.
CREATE INDEX {index} ON {table} ((floor(dec_deg * {zones_per_deg})), ra_deg) INCLUDE (dec_deg)

-- name: within
-- The join condition: the target lies in the probe's box.
-- A probe is one box of a cone. The index holds dec_deg, so rows outside the box cost no heap read.
floor(target.dec_deg * {zones_per_deg}) = probe.zone
AND target.ra_deg BETWEEN probe.ra_min_deg AND probe.ra_max_deg
AND target.dec_deg BETWEEN probe.dec_min_deg AND probe.dec_max_deg

-- name: within_several
-- The join condition for counts: the target lies in the probe's range of RA, in one of its zones.
-- Five zones to a probe. A count's cone spans several, and starting a scan costs more than descending the tree again.
floor(target.dec_deg * {zones_per_deg}) = ANY(ARRAY[probe.zone, probe.zone + 1, probe.zone + 2, probe.zone + 3, probe.zone + 4])
AND target.ra_deg BETWEEN probe.ra_min_deg AND probe.ra_max_deg
