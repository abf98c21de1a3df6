-- What the server has, and how our sessions are set up.

-- name: session
-- Set up a session for our queries.
-- Extensions may live in any schema, and q3c's own functions need theirs on the path.
-- The driver reads times only in the default styles. The order of day and month in input stays the server's.
-- A match holds its locks in sessions that idle while the workers run.
-- A killed client, or a vanished machine, must not leave a statement working or waiting with our locks in hand.
-- PostgreSQL 14 can watch for that on Linux only.
SELECT set_config('search_path', concat_ws(', ', nullif(nullif(current_setting('search_path'), ''), '""'), (
           SELECT string_agg(DISTINCT extnamespace::regnamespace::text, ', ')
           FROM pg_extension WHERE extname IN ('q3c', 'pg_sphere'))), false),
       set_config('extra_float_digits', '3', false),
       set_config('DateStyle', 'ISO', false),
       set_config('IntervalStyle', 'postgres', false),
       set_config('idle_in_transaction_session_timeout', '0', false),
       set_config('idle_session_timeout', '0', false),
       set_config('tcp_keepalives_idle', '60', false),
       set_config('tcp_keepalives_interval', '10', false),
       CASE WHEN version() ~ 'linux' THEN set_config('client_connection_check_interval', '200', false) END

-- name: before_any_query
-- Have each statement see what others have committed, and compile none. A standby refuses any serializable query.
-- With enable_seqscan off, even `session` would look costly enough to compile, which takes half a second.
SET default_transaction_isolation = 'read committed'; SET jit = off

-- name: defaults
-- Put back PostgreSQL's defaults wherever our own SQL counts on them. What a user's `sql` runs is not subject to this.
-- The limits that an administrator sets, on time, memory, disk and writing, all stay.
SELECT count(set_config(name, value, false)) FROM (VALUES
    -- How SQL is read, and how values become text. Without a place on the path, pg_catalog comes first.
    ('search_path', regexp_replace(regexp_replace(
        current_setting('search_path'), '(^|,) *"?pg_catalog"? *(?=,|$)', '', 'gi'), '^ *, *', '')),
    ('standard_conforming_strings', 'on'), ('array_nulls', 'on'), ('transform_null_equals', 'off'),
    ('quote_all_identifiers', 'off'), ('bytea_output', 'hex'), ('TimeZone', 'UTC'),
    -- We go on after some errors, and a table with row security must show us our own rows.
    ('exit_on_error', 'off'), ('plpgsql.extra_errors', 'none'), ('row_security', 'on'),
    -- We read pages by their numbers, and a table's first rows must be the same each time.
    ('default_table_access_method', 'heap'), ('synchronize_seqscans', 'off'),
    -- Servers with q3c often have some of these off. Each of our queries sets what it needs.
    ('enable_seqscan', 'on'), ('enable_indexscan', 'on'), ('enable_indexonlyscan', 'on'), ('enable_bitmapscan', 'on'),
    ('enable_tidscan', 'on'), ('enable_nestloop', 'on'), ('enable_hashjoin', 'on'), ('enable_mergejoin', 'on'),
    ('enable_sort', 'on'), ('enable_hashagg', 'on'), ('enable_material', 'on'), ('enable_partition_pruning', 'on'),
    ('constraint_exclusion', 'partition'), ('from_collapse_limit', '8'), ('join_collapse_limit', '8'),
    ('plan_cache_mode', 'auto')
) AS wanted (name, value)

-- name: fires_triggers
-- Whether this session's changes fire triggers and foreign keys, on which the feed, the roles and every drop rest.
SELECT current_setting('session_replication_role') <> 'replica'

-- name: act_for
-- Have this session record $1 as the maker of what it makes.
SELECT set_config('xmatch.maker', $1, false)

-- name: is_maker
-- Whether this session counts as the maker $1. It records the maker that the registry's columns made_by default to.
-- Whoever restores a database, such as an embedded one on an archive's server, succeeds the user who set it up.
SELECT us = $1 OR us = pg_get_userbyid(relowner) AND $1 IN (TABLE xmatch.first_owner)
FROM coalesce(nullif(current_setting('xmatch.maker', true), ''), session_user::text) AS us, pg_class
WHERE oid = 'xmatch.catalogs'::regclass

-- name: extensions
-- The cone-index extensions that the server offers, each with its version in this database, or NULL.
SELECT name, installed_version FROM pg_available_extensions WHERE name IN ('q3c', 'pg_sphere')

-- name: default_index
-- The kind of cone index that this server's settings ask for, or NULL.
SELECT current_setting('xmatch.default_index', true)

-- name: has_schema
-- Whether xmatch-db has set this database up.
SELECT to_regclass('xmatch.alembic_version') IS NOT NULL

-- name: schema_revision
-- The last migration that this database has had.
SELECT version_num FROM xmatch.alembic_version

-- name: status
-- The server's version, and the database's size in bytes.
SELECT current_setting('server_version'), pg_database_size(current_database())

-- name: has_other_clients
-- Whether any program but our commands is connected, such as psql or the service.
SELECT EXISTS (SELECT FROM pg_stat_activity WHERE backend_type = 'client backend' AND application_name <> 'xmatch-db')

-- name: column_unit
-- The unit of column number $2 of the table with oid $1, or NULL. Our comments end with the unit in brackets.
SELECT nullif(substring(col_description($1::oid, $2::int) FROM '[[]([^][]*)[]]$'), 'no unit')

-- name: may_write
-- Whether this session may record runs: it has the right, and is not read-only.
SELECT has_table_privilege('xmatch.runs', 'UPDATE') AND NOT current_setting('transaction_read_only')::boolean

-- name: wal_position
-- How far the primary has flushed its write-ahead log, which a replica must then replay.
SELECT pg_current_wal_flush_lsn()::text

-- name: replay_lag
-- How many bytes of log a standby has yet to replay to reach position $1. NULL on a server that is not a standby.
SELECT CASE WHEN pg_is_in_recovery() THEN $1::pg_lsn - pg_last_wal_replay_lsn() END

-- name: catalog_revisions
-- The revision of every catalogue, to tell whether a replica holds the same rows.
SELECT name, revision FROM xmatch.catalogs

-- name: spare_sessions
-- How many more sessions, up to $1, the connection limits of this user and this database allow. Superusers are exempt.
SELECT least($1::int,
             CASE WHEN NOT rolsuper THEN least(
                 nullif(rolconnlimit, -1) - (SELECT count(*) FROM pg_stat_activity WHERE usename = rolname),
                 nullif(datconnlimit, -1) - (SELECT count(*) FROM pg_stat_activity WHERE datid = pg_database.oid)) END)
FROM pg_roles, pg_database WHERE rolname = session_user AND datname = current_database()

-- name: worker_session
-- Have the server give up a worker's session within half a minute of losing its link.
-- Until then its transaction holds up the worker that repeats its task.
SELECT set_config('tcp_keepalives_idle', '10', false), set_config('tcp_keepalives_interval', '5', false),
       set_config('tcp_keepalives_count', '4', false), set_config('tcp_user_timeout', '30000', false)
