-- One state of a match's tables, shared by all the sessions that read them.

-- name: begin
-- Make the transaction that has just begun see one state throughout.
SET TRANSACTION ISOLATION LEVEL REPEATABLE READ

-- name: export
-- Name this transaction's snapshot, so that other sessions can see what it sees.
SELECT pg_export_snapshot()

-- name: import
-- Make the transaction that has just begun see what another one sees.
SET TRANSACTION SNAPSHOT {name}

-- name: replayed
-- How far a standby has replayed its log.
SELECT pg_last_wal_replay_lsn()::text

-- name: storage
-- What holds the rows of relation $1: itself, what its view reads, and their partitions or children, at any depth.
-- A snapshot does not hide TRUNCATE, a rewrite or a detached partition, but each of them changes this list.
-- A view's rule stands for its definition. The second value says whether any of them is a foreign table.
{under}
SELECT md5(string_agg(concat_ws(' ', relation, relfilenode, md5(ev_action::text)), ',' ORDER BY relation, rule.oid)),
       coalesce(bool_or(relkind = 'f'), false)
FROM under JOIN pg_class ON pg_class.oid = relation LEFT JOIN pg_rewrite AS rule ON ev_class = relation
