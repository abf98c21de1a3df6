-- Result tables, and what depends on them.

-- name: kind
-- Whether a relation is a table (r), a view (v), or missing (NULL).
SELECT (SELECT relkind FROM pg_class WHERE oid = to_regclass($1))

-- name: has_marks
-- Whether this database has the functions that tell our tables from the user's own. An upgrade adds them.
SELECT to_regproc('xmatch.made_here') IS NOT NULL

-- name: foreign
-- Those of these relations that exist, and that we did not make.
SELECT ARRAY(SELECT name FROM unnest($1::text[]) AS name WHERE NOT xmatch.made_here(to_regclass(name)))

-- name: anothers_views
-- Those of these relations that are views which this session may not drop by itself, if a function can do it instead.
SELECT ARRAY(SELECT name FROM unnest($1::text[]) AS name
                  JOIN pg_class ON pg_class.oid = to_regclass(name) JOIN pg_namespace ON pg_namespace.oid = relnamespace
             WHERE relkind = 'v' AND NOT pg_has_role(relowner, 'USAGE') AND NOT pg_has_role(nspowner, 'USAGE')
               AND has_function_privilege(to_regproc('xmatch.drop_attached_view')::oid, 'EXECUTE'))

-- name: oid
-- The number of relation $1, or NULL if it is missing.
SELECT to_regclass($1)::oid

-- name: dependent_views
-- Users' views on any of these relations.
WITH ours AS (SELECT to_regclass(name) AS relation FROM unnest($1::text[]) AS name WHERE to_regclass(name) IS NOT NULL)
SELECT coalesce(array_agg(DISTINCT rule.ev_class::regclass::text), '{{}}')
FROM pg_depend JOIN pg_rewrite AS rule ON (classid, objid) = ('pg_rewrite'::regclass, rule.oid)
WHERE refobjid IN (SELECT relation FROM ours) AND rule.ev_class NOT IN (SELECT relation FROM ours)

-- name: working_tables
-- The names of the working tables that attempts at run $1 have left in the schema results.
SELECT coalesce(array_agg(relname::text), '{{}}') FROM pg_class
WHERE relnamespace = 'results'::regnamespace AND relkind = 'r'
  AND split_part(relname, '$', 1) = $1 AND relname ~ '^[^$]+[$]w[0-9]+[$][0-9a-f]{{6}}$'

-- name: classes
-- The pairs and classes of the demo's run.
SELECT left_id, right_id, match_class FROM {matches}
