-- What `db check` asks of the server's own catalogue, and of our tables.

-- name: column_types
-- The type of each column of relation $1, as a JSON object, or NULL if there is no such relation.
SELECT jsonb_object_agg(attname, format_type(atttypid, NULL))
FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped

-- name: guards
-- The names of the valid constraints and indexes in the schema xmatch.
SELECT ARRAY(SELECT conname::text FROM pg_constraint WHERE connamespace = 'xmatch'::regnamespace AND convalidated
             UNION ALL
             SELECT relname::text FROM pg_index JOIN pg_class ON oid = indexrelid
             WHERE relnamespace = 'xmatch'::regnamespace AND indisvalid)

-- name: functions
-- The name and body of every function in the schema xmatch.
SELECT proname, prosrc FROM pg_proc WHERE pronamespace = 'xmatch'::regnamespace

-- name: has_trigger
-- Whether table $1 has an enabled trigger called $2.
SELECT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = to_regclass($1) AND tgname = $2 AND tgenabled IN ('O', 'A'))

-- name: orphans
-- The tables and views that we made but the registry does not list, each with its kind.
-- Users may keep tables of their own in these schemas. Ours have a $ in their working names, and in their indexes'.
-- A cone index is no sign, since we build those on attached tables too.
-- One statement, so that a load which commits meanwhile is seen on both sides or on neither.
SELECT format('%I.%I', nspname, relname), CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END
FROM pg_class AS stored JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE nspname IN ('catalogs', 'results') AND relkind IN ('r', 'v')
  AND (relname ~ '[$]' OR EXISTS (SELECT FROM pg_index JOIN pg_class AS key ON key.oid = indexrelid
                                  WHERE indrelid = stored.oid
                                    AND key.relname ~ '[$](?!(zones|q3c|pgsphere|dec)[$])[^$]+[$][0-9a-f]+$'))
  AND (nspname::text, relname::text) NOT IN (
      SELECT 'catalogs', name || ending FROM xmatch.catalogs, unnest(ARRAY['', '$given']) AS ending
      UNION ALL
      SELECT 'results', name || '_' || (result ->> 'name') FROM xmatch.runs, jsonb_array_elements(tables) AS result)
  AND NOT (nspname = 'results' AND relname ~ '[$]w[0-9]+[$]'  -- being filled by the workers of a run
           AND split_part(relname, '$', 1) IN (SELECT name FROM xmatch.runs WHERE status = 'running'))
  AND NOT (nspname = 'catalogs' AND relname ~ '[$]w[$][0-9a-f]{{6}}$')  -- only its lock tells if a load still wants it
ORDER BY 1

-- name: has_footprint
-- Whether catalogue $1 has its row in xmatch.footprints.
SELECT EXISTS (SELECT FROM xmatch.footprints WHERE catalog = $1)

-- name: keys
-- Whether table $1 has a primary key, and the names of its invalid indexes, or NULL.
SELECT coalesce(bool_or(indisprimary), false), array_agg(indexrelid::regclass::text) FILTER (WHERE NOT indisvalid)
FROM pg_index WHERE indrelid = to_regclass($1)

-- name: rows_where
-- Two aggregates: the number of rows that meet a condition, and the id of one of them.
count(*) FILTER (WHERE {condition}), min(source_id::text) FILTER (WHERE {condition})

-- name: bad_position
-- A condition: the position is missing or out of range.
-- PostgreSQL sorts NaN above every number, so it fails an upper bound.
(ra_deg >= 0 AND ra_deg < 360 AND dec_deg BETWEEN -90 AND 90) IS NOT TRUE

-- name: bad_ellipse
-- A condition: an ellipse is only partly given, or is not finite, or its axes are not positive and in order.
num_nonnulls({major}, {minor}, {angle}) > 0
AND ({minor} > 0 AND {major} >= {minor} AND {major} < 'Infinity' AND abs({angle}) < 'Infinity') IS NOT TRUE

-- name: not_finite
-- A condition: the column is NaN or infinite.
abs({column}) >= 'Infinity'

-- name: sample
-- Some of a catalogue's sources, the same each time, to look for again through each cone index.
-- With OFFSET 0 and all the rows wanted, no cone index is used to pick them.
SELECT * FROM (SELECT source_id, ra_deg, dec_deg FROM {table} OFFSET 0) AS source
ORDER BY hashtext(source_id::text) LIMIT {rows}
