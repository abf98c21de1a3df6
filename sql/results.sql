-- Result tables and the views on them.

-- name: matches
-- The classed candidates, each with the values of the set that gave it its class.
SELECT left_id, right_id, field, match_class,
       CASE match_set WHEN 1 THEN 'e' ELSE bf_type_set2 END,
       CASE match_set WHEN 1 THEN probability_set1 ELSE probability_set2 END,
       CASE match_set WHEN 1 THEN log10_bf_set1 ELSE log10_bf_set2 END,
       separation_arcsec,
       CASE match_set WHEN 1 THEN norm_separation_set1 ELSE norm_separation_set2 END
FROM {candidates} WHERE match_class IS NOT NULL

-- name: kind
-- Whether a relation is a table (r), a view (v), or missing (NULL).
SELECT (SELECT relkind FROM pg_class WHERE oid = to_regclass($1))

-- name: dependent_views
-- Users' views on any of these relations.
WITH ours AS (SELECT to_regclass(name) AS relation FROM unnest($1::text[]) AS name WHERE to_regclass(name) IS NOT NULL)
SELECT coalesce(array_agg(DISTINCT rule.ev_class::regclass::text), '{{}}')
FROM pg_depend JOIN pg_rewrite AS rule ON (classid, objid) = ('pg_rewrite'::regclass, rule.oid)
WHERE refobjid IN (SELECT relation FROM ours) AND rule.ev_class NOT IN (SELECT relation FROM ours)

-- name: classes
-- The pairs and classes of the demo's run.
SELECT left_id, right_id, match_class FROM {matches}
