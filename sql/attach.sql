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
-- An aggregate: whether a column has no blank and no repeat.
count(DISTINCT nullif(btrim({column}::text), '')) = count(*)

-- name: sample
-- A subquery of a table's first rows, from which its columns are recognised.
(SELECT {columns} FROM {table} AS stored LIMIT {rows})

-- name: create_view
-- Create the view that converts and checks a table's rows, and so makes it a catalogue.
-- The planner flattens all of this, so the table's own indexes serve it. With more than one item after FROM,
-- the view cannot be written through.
CREATE VIEW {view} AS SELECT {columns} FROM {table} AS stored, {steps} WHERE {checks};
COMMENT ON VIEW {view} IS {comment}

-- name: digest
-- An aggregate: a digest of the canonical columns, whatever the order of the rows.
-- Its first half is all that the first release stored. A record's hash is linear in those of its values, so that half
-- can stay the same when rows swap values. The second half mixes each row's hash first.
left(md5(coalesce(sum(hash_record_extended(ROW({columns}), 0)), 0)::text), 16)
    || left(md5(coalesce(sum(hashint8extended(hash_record_extended(ROW({columns}), 0), 0)), 0)::text), 16)

-- name: digest_of_all
-- A digest of every column of a view, whatever the order of the rows.
SELECT left(md5(coalesce(sum(hashtextextended(ROW(own.*)::text, 0)), 0)::text), 16) FROM {view} AS own

-- name: contents
-- The number of a view's rows, and their digest.
SELECT count(*), {digest} FROM {view}

-- name: census
-- The digest and the census of some rows, from one scan.
SELECT {digest}, {census} FROM {selection} AS source

-- name: measured
-- A subquery of what is tallied of each source: its position, what widens its search, and its partition key.
(SELECT ra_deg, dec_deg, err_major_arcsec AS widest_error_arcsec, raw_major_arcsec AS widest_raw_arcsec,
        sqrt(pmra_masyr * pmra_masyr + pmdec_masyr * pmdec_masyr) AS fastest_masyr,
        greatest(pmra_err_masyr, pmdec_err_masyr) AS loosest_motion_masyr, key
 FROM (SELECT {values}, {key} AS key FROM {table} AS own) AS source)

-- name: keep_measures
-- Store the measures $2 and the marks $3 of catalogue $1.
UPDATE {footprints} SET measures = $2, marks = $3 WHERE catalog = $1

-- name: kept_measures
-- The stored measures of catalogue $1, or NULL.
SELECT (SELECT measures FROM {footprints} WHERE catalog = $1)

-- name: kept_marks
-- The stored marks of catalogue $1, or NULL.
SELECT (SELECT marks FROM {footprints} WHERE catalog = $1)

-- name: pages
-- Whether table $1 and all its parts keep their rows here, their pages in all, and the pages of the largest.
{under}
SELECT bool_and(relkind IN ('r', 'p', 'm')), sum(pages)::bigint, max(pages)
FROM under JOIN pg_class ON pg_class.oid = relation,
     LATERAL (SELECT pg_relation_size(relation) / current_setting('block_size')::int) AS size (pages)

-- name: trial
-- The rows in a few random pages, and the last slot that any of them uses.
SELECT count(*), max((ctid::text::point)[1]) FROM {table} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)

-- name: at_addresses
-- A subquery of the rows in some slots of some pages.
(SELECT * FROM {table} WHERE ctid = ANY({addresses}::tid[]))

-- name: definition
-- The SELECT of view $1, and table $2 as that spells it.
SELECT pg_get_viewdef($1::regclass), $2::regclass::text

-- name: has_unique_ids
-- Whether an index keeps column $2 unique in the table that view $1 reads. None spans inheritance children.
SELECT EXISTS (
    SELECT FROM pg_rewrite AS rule
    JOIN pg_depend ON (classid, objid, refclassid) = ('pg_rewrite'::regclass, rule.oid, 'pg_class'::regclass)
    JOIN pg_attribute ON (attrelid, attnum) = (refobjid, refobjsubid)
    JOIN pg_index ON (indrelid, indkey[0]) = (attrelid, attnum)
    JOIN pg_class ON pg_class.oid = indrelid
    WHERE ev_class = $1::regclass AND attname = $2 AND indisunique AND indisvalid AND indnkeyatts = 1
      AND indpred IS NULL AND (relkind = 'p' OR NOT relhassubclass))

-- name: repeated_id
-- The first id that repeats, its number of rows, and the number of ids that repeat. No row if none does.
SELECT source_id::text, count(*), count(*) OVER () FROM {view} AS source
GROUP BY source_id HAVING count(*) > 1 ORDER BY 1 LIMIT 1

-- name: stray_ra
-- Search every zone for rows whose RA is out of range. Fetching such a row makes the view refuse it.
SELECT count(*)
FROM generate_series(-90 * {zones_per_deg}::int, 90 * {zones_per_deg}::int) AS zone,
     (VALUES ('-Infinity'::float8, 0::float8), (360, 'Infinity')) AS outside (low, high),
     LATERAL (SELECT FROM {view} WHERE floor(dec_deg * {zones_per_deg}) = zone AND ra_deg >= low AND ra_deg < high
              OFFSET 0) AS stray

-- name: probe_zones
-- A condition that only a zones index can serve.
-- Here and below, next to no row meets it, and a subquery keeps every partition in the plan.
floor(dec_deg * {zones_per_deg}) = (SELECT 0.5::float8)

-- name: probe_q3c
-- A condition that only a q3c index can serve.
q3c_ang2ipix(ra_deg, dec_deg) = (SELECT 0::bigint)

-- name: probe_pgsphere
-- A condition that only a pgSphere index can serve.
{point} <@ (SELECT scircle(spoint(0, 0), 1e-9))

-- name: probe_nothing
-- A condition that no index can serve, and that no row meets.
abs(ra_deg + dec_deg) = (SELECT -1::float8)

-- name: probe
-- The query whose plan shows whether an index serves a condition.
SELECT FROM {relation} AS target WHERE {condition}

-- name: size_bytes
-- The size of table $2 in schema $1, which we need no right to use.
SELECT pg_relation_size(pg_class.oid) FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE nspname = $1 AND relname = $2

-- name: has_column
-- Whether table or view $1 has a column called $2.
SELECT EXISTS (SELECT FROM pg_attribute WHERE attrelid = to_regclass($1) AND attname = $2)

-- name: positions
-- A subquery of a table's positions and one spoint column, under the names that a view would give them.
(SELECT {ra} AS ra_deg, {dec} AS dec_deg, {point} AS "$point" FROM {table} AS stored)

-- name: point_differs
-- The stored point is missing, or over 2 mas from the position. A search is padded by five times that.
({point} <-> spoint(radians({ra}), radians({dec})) <= 1e-8) IS NOT TRUE

-- name: point_agrees
-- Whether the stored point is the position in nearly all of the first rows.
SELECT count(*) FILTER (WHERE {differs}) <= count(*) / 100 FROM (SELECT * FROM {table} LIMIT {rows}) AS stored

-- name: index_zones
-- The end of a CREATE INDEX for a zones index on the table's own columns.
((floor({dec} * {zones_per_deg})), ({ra}))

-- name: index_q3c
-- The end of a CREATE INDEX for a q3c index on the table's own columns.
(q3c_ang2ipix({ra}, {dec}))

-- name: index_pgsphere
-- The end of a CREATE INDEX for a pgSphere index on the table's own columns.
USING gist (spoint(radians({ra}), radians({dec})))
