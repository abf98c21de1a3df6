-- Noticing that an attached table has changed, from what the server keeps about it anyway.

-- name: under
-- The start of a query: `under` lists view $1, all that it reads, and their partitions or children, at any depth.
WITH RECURSIVE under (relation) AS (
    SELECT to_regclass($1)::oid
    UNION
    SELECT below FROM under, LATERAL (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = relation
        UNION ALL
        SELECT refobjid
        FROM pg_class JOIN pg_rewrite AS rule ON ev_class = pg_class.oid
             JOIN pg_depend ON (classid, objid, refclassid) = ('pg_rewrite'::regclass, rule.oid, 'pg_class'::regclass)
        WHERE pg_class.oid = relation AND relkind = 'v') AS found (below))

-- name: marks
-- The fields of `Marks` for view $1.
-- A reset of any counter in this database sets the first time, and a crash or another server gives another second one.
-- The function ids in a view's stored tree are the only record of the built-in functions that it calls.
{under},
views AS (SELECT relation, ev_action::text AS tree
          FROM under JOIN pg_class ON pg_class.oid = relation JOIN pg_rewrite ON ev_class = relation
          WHERE relkind = 'v' AND relation <> to_regclass($1))
SELECT (SELECT coalesce(jsonb_object_agg(relation, ARRAY[
                   pg_relation_filenode(relation)::bigint, coalesce(pg_relation_size(relation), 0),
                   pg_stat_get_tuples_inserted(relation) + pg_stat_get_tuples_updated(relation)
                       + pg_stat_get_tuples_deleted(relation)]), '{{}}')
        FROM under JOIN pg_class ON pg_class.oid = relation WHERE relkind IN ('r', 'm')),
       (SELECT md5(coalesce(string_agg(tree, '' ORDER BY relation), '')) FROM views),
       concat(extract(epoch FROM pg_stat_get_db_stat_reset_time(
                  (SELECT oid FROM pg_database WHERE datname = current_database()))),
              ' ', (SELECT extract(epoch FROM stats_reset) FROM pg_stat_archiver)),
       CASE WHEN pg_is_in_recovery() THEN 'a standby does not count writes'
            WHEN NOT current_setting('track_counts')::boolean THEN 'the setting track_counts is off'
            WHEN EXISTS (SELECT FROM under JOIN pg_class ON pg_class.oid = relation WHERE relkind = 'f')
                THEN 'this server does not hear of writes to a foreign table'
            WHEN EXISTS (SELECT FROM views WHERE tree ~ 'SQLVALUEFUNCTION' OR EXISTS (
                    SELECT FROM regexp_matches(tree, ':(?:op)?funcid (\d+)', 'g') AS called (id)
                                JOIN pg_proc ON pg_proc.oid = id[1]::oid WHERE provolatile <> 'i'))
                THEN 'its view calls a function whose result can change'
            ELSE '' END

-- name: uncounted
-- Of the other sessions that may write under view $1: whether one seems to have written, and not reported it, before
-- the time $2; and whether any may have. A session reports as a statement ends, but at most once a second. Otherwise
-- it does so after idling for ten seconds. What another user's session is doing is hidden from most users.
{under}
SELECT coalesce(bool_or(state = 'idle' AND state_change < coalesce($2::timestamptz, now) + '1 s'
                        AND state_change < query_start + '1 s'
                        AND query ~* '\m(insert|update|delete|merge|copy|commit|end|call|do)\M'), false),
       count(*) > 0, (SELECT clock_timestamp())
FROM pg_stat_activity, clock_timestamp() AS now
WHERE datname = current_database() AND pid <> pg_backend_pid() AND application_name <> 'xmatch-db'
  AND coalesce(backend_type, 'client backend') = 'client backend'
  AND coalesce(state <> 'idle' OR state_change > now - interval '10.5 s', true)
  AND EXISTS (SELECT FROM under WHERE relation <> to_regclass($1)
                                  AND (has_table_privilege(usesysid, relation, 'DELETE')
                                       OR has_any_column_privilege(usesysid, relation, 'INSERT, UPDATE')))

-- name: partition_key
-- The column that most of the tables under view $1 are divided by, and the text of their bounds or CHECK constraints.
{under}
SELECT attname, string_agg(bound, ' ')
FROM (SELECT inhparent, partattrs[0], pg_get_expr(relpartbound, inhrelid)
      FROM under JOIN pg_inherits ON inhrelid = relation JOIN pg_class ON pg_class.oid = inhrelid
           JOIN pg_partitioned_table ON partrelid = inhparent AND partstrat <> 'h'
      UNION ALL
      SELECT conrelid, conkey[1], pg_get_constraintdef(pg_constraint.oid)
      FROM under JOIN pg_inherits ON inhrelid = relation JOIN pg_constraint ON conrelid = relation
      WHERE contype = 'c' AND coninhcount = 0 AND cardinality(conkey) = 1) AS bounded (relation, number, bound)
     JOIN pg_attribute ON (attrelid, attnum) = (relation, number)
GROUP BY attname ORDER BY count(DISTINCT bound) DESC, attname LIMIT 1
