-- An archive's own table, seen as a catalogue.

-- name: spelled
-- The oid of the table whose name, exactly as stored, is $1. A shell strips the quotes that SQL would want.
SELECT min(pg_class.oid) FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE nspname || '.' || relname = $1 OR (relname = $1 AND pg_table_is_visible(pg_class.oid))

-- name: table
-- The schema, name and quoted full name of the table or view with this oid.
SELECT nspname, relname, format('%I.%I', nspname, relname)
FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE pg_class.oid = {oid} AND relkind IN ('r', 'p', 'v', 'm', 'f')

-- name: columns
-- A table's columns in order: name, base type, declared type, comment, and whether it alone is the primary key.
SELECT attname, format_type(coalesce(nullif(typbasetype, 0), atttypid), NULL),
       CASE typbasetype WHEN 0 THEN format_type(atttypid, atttypmod) ELSE format_type(typbasetype, typtypmod) END,
       coalesce(col_description(attrelid, attnum), ''),
       EXISTS (SELECT FROM pg_index WHERE indrelid = attrelid AND indisprimary AND indnkeyatts = 1 AND indkey[0] = attnum)
FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
WHERE attrelid = {oid} AND attnum > 0 AND NOT attisdropped ORDER BY attnum

-- name: is_long
-- An aggregate: whether a numeric column holds only whole numbers, some of which a float would round.
-- NaN and infinity have no scale.
max(scale({column})) = 0 AND bool_or(scale({column}) = 0 AND abs({column}) >= 9007199254740992)

-- name: is_distinct
-- Whether a column has no blank and no repeat.
SELECT count(DISTINCT nullif(btrim({column}::text), '')) = count(*) FROM {table}

-- name: sample
-- A subquery of a table's first rows, from which its columns are recognised.
(SELECT {columns} FROM {table} AS stored LIMIT {rows})

-- name: create_view
-- Create the view that converts and checks a table's rows, and so makes it a catalogue.
-- The planner flattens all of this, so the table's own indexes serve it. With more than one item after FROM,
-- the view cannot be written through.
CREATE VIEW {view} AS SELECT {columns} FROM {table} AS stored, {steps} WHERE {checks};
COMMENT ON VIEW {view} IS {comment}

-- name: contents
-- The number of a view's rows, and a digest of all that a match reads, whatever the order of the rows.
SELECT count(*), left(md5(coalesce(sum(hash_record_extended(ROW({columns}), 0)), 0)::text), 16) FROM {view}

-- name: repeated_id
-- The first id that repeats, its number of rows, and the number of ids that repeat. No row if none does.
SELECT source_id::text, count(*), count(*) OVER () FROM {view} GROUP BY source_id HAVING count(*) > 1 ORDER BY 1 LIMIT 1

-- name: stray_ra
-- Search every zone for rows whose RA is out of range. Fetching such a row makes the view refuse it.
SELECT count(*)
FROM generate_series(-90 * {zones_per_deg}::int, 90 * {zones_per_deg}::int) AS zone,
     (VALUES ('-Infinity'::float8, 0::float8), (360, 'Infinity')) AS outside (low, high),
     LATERAL (SELECT FROM {view} WHERE floor(dec_deg * {zones_per_deg}) = zone AND ra_deg >= low AND ra_deg < high
              OFFSET 0) AS stray

-- name: probe_zones
-- A condition that only a zones index can serve. Here and below, a subquery keeps every partition in the plan.
floor(dec_deg * {zones_per_deg}) = (SELECT 0::float8)

-- name: probe_q3c
-- A condition that only a q3c index can serve.
q3c_ang2ipix(ra_deg, dec_deg) = (SELECT 0::bigint)

-- name: probe_pgsphere
-- A condition that only a pgSphere index can serve.
spoint(radians(ra_deg), radians(dec_deg)) <@ (SELECT scircle(spoint(0, 0), 1e-9))

-- name: probe_dec
-- A condition that only an index on declination can serve.
dec_deg = (SELECT 0::float8)

-- name: index_dec
-- The end of a CREATE INDEX on declination, by which a match can read one tile.
(({dec}))

-- name: index_zones
-- The end of a CREATE INDEX for a zones index on the table's own columns.
((floor({dec} * {zones_per_deg})), ({ra}))

-- name: index_q3c
-- The end of a CREATE INDEX for a q3c index on the table's own columns.
(q3c_ang2ipix({ra}, {dec}))

-- name: index_pgsphere
-- The end of a CREATE INDEX for a pgSphere index on the table's own columns.
USING gist (spoint(radians({ra}), radians({dec})))
