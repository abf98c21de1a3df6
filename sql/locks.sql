-- Waiting for locks without holding up readers.

-- name: limits
-- The session's lock_timeout and deadlock_timeout, in milliseconds.
SELECT (extract(epoch FROM current_setting('lock_timeout')::interval) * 1000)::int,
       (extract(epoch FROM current_setting('deadlock_timeout')::interval) * 1000)::int

-- name: set_timeout
-- Let each wait for a lock last $1 milliseconds, until the transaction ends or this is undone.
SELECT set_config('lock_timeout', $1::text, true)

-- name: holders
-- The other sessions that hold any of the keys $2 in the advisory space $1, or any of the relations $3, oldest first.
-- With NULL for $3 it is any relation in our schemas. A prepared transaction has no process.
-- A session has no user if it is autovacuum. It is stuck if it has long been waiting for us, directly or not.
WITH RECURSIVE held AS MATERIALIZED (
    SELECT * FROM pg_locks WHERE pid IS DISTINCT FROM pg_backend_pid()
), stuck (pid) AS (
    SELECT pg_backend_pid()
    UNION
    SELECT held.pid FROM held, stuck
    WHERE NOT granted AND waitstart < clock_timestamp() - interval '2 s' AND stuck.pid = ANY(pg_blocking_pids(held.pid))
)
SELECT held.pid, usename::text, application_name, objid::bigint,
       (SELECT format('%s.%s', relnamespace::regnamespace, relname) FROM pg_class WHERE oid = relation),
       mode IN ('ExclusiveLock', 'AccessExclusiveLock'), coalesce(held.pid IN (TABLE stuck), false)
FROM held LEFT JOIN pg_stat_activity USING (pid)
WHERE granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
  AND (locktype = 'advisory' AND classid::bigint = $1 AND objid::bigint = ANY($2::bigint[])
       OR relation IN (SELECT to_regclass(name) FROM unnest($3::text[]) AS name)
       OR $3 IS NULL AND relation IN (
           SELECT oid FROM pg_class
           WHERE relkind IN ('r', 'v') AND relnamespace::regnamespace::text IN ('xmatch', 'catalogs', 'results')))
ORDER BY coalesce(xact_start, backend_start), held.pid, 5
