-- Looking up positions in a catalogue whose sources move. The function xmatch.lookup, in functions/, moves none.

-- name: fastest
-- The sources with the largest proper motions, among those that have an epoch to move from.
SELECT {columns} FROM {selection} AS source
WHERE pmra_masyr + pmdec_masyr + epoch_jyear IS NOT NULL
ORDER BY pmra_masyr * pmra_masyr + pmdec_masyr * pmdec_masyr DESC
LIMIT {limit}
