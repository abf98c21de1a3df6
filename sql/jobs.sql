-- The queue of jobs, as a worker uses it, and the logins that jobs run under. Users' side of it is functions/jobs.sql.

-- name: add
-- Queue a job of a kind that this user's own workers run.
INSERT INTO xmatch.job_queue (kind, left_name, right_name, method, options, max_seconds)
VALUES ($1, $2, $3, $4, $5, $6) RETURNING job_id

-- name: listed
-- Job $1, or all the jobs that this user may see, oldest first.
SELECT * FROM xmatch.jobs WHERE $1::bigint IS NULL OR job_id = $1 ORDER BY job_id

-- name: enlist
-- Make this session a worker for jobs of a kind, and have it hear of new ones.
-- A user's open transaction may have a job's row locked, and must not hold up the worker for long.
SELECT pg_advisory_lock(xmatch.worker_key({kind}), pg_backend_pid());
SET application_name = 'xmatch-db worker';
SET default_transaction_isolation = 'read committed';
SET lock_timeout = '5s';
LISTEN xmatch_jobs

-- name: claim
-- Claim a job of kind $1 that is queued, or whose worker has gone. One that has ended is only to be cleared up.
-- The worker's lock is tried afresh for each row, so a claim made while this statement runs is respected.
-- The submitter with the fewest running jobs goes first.
UPDATE xmatch.job_queue AS job
SET claim = gen_random_uuid(), worker_pid = pg_backend_pid(), step = NULL, step_done = NULL, step_total = NULL,
    status = CASE WHEN is_due THEN 'running' ELSE status END, attempts = attempts + is_due::int,
    started_at = CASE WHEN is_due THEN now() ELSE started_at END
FROM (SELECT job_id, status IN ('queued', 'running') FROM xmatch.job_queue AS waiting
      WHERE kind = $1 AND (kind = 'match' OR submitter = CURRENT_USER)
        AND CASE WHEN claim IS NULL THEN status = 'queued'
                 ELSE pg_try_advisory_xact_lock_shared(xmatch.worker_key(kind), worker_pid) END
      ORDER BY claim IS NULL,
               (SELECT count(*) FROM xmatch.job_queue WHERE submitter = waiting.submitter AND status = 'running'), job_id
      LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED) AS next (job_id, is_due),
     xmatch.job_limits
WHERE job.job_id = next.job_id
RETURNING job.job_id, kind, submitter, left_name, right_name, method, name, options, status, attempts, claim,
          submitted_at, job.max_seconds, max_rows, max_pairs

-- name: inputs
-- The copies of the tables that job $1 was given.
SELECT side, columns, content FROM xmatch.job_inputs WHERE job_id = $1

-- name: report
-- Record the progress of job $1 under claim $2, if that needs no wait. Gives its status, or NULL if it is lost or gone.
WITH reported AS (
    UPDATE xmatch.job_queue SET step = $3, step_done = $4, step_total = $5
    WHERE job_id = (SELECT job_id FROM xmatch.job_queue
                    WHERE job_id = $1 AND claim = $2
                      AND (step, step_done, step_total) IS DISTINCT FROM ($3::text, $4::bigint, $5::bigint)
                    FOR NO KEY UPDATE SKIP LOCKED))
SELECT (SELECT status FROM xmatch.job_queue WHERE job_id = $1 AND (claim = $2 OR status = 'done'))

-- name: end_attempt
-- End the attempt $2 at job $1: the job fails with the error $3, or without one is queued again. A cancelled job stays so.
-- With $4 the attempt does not count. No row comes back if the job is done, or another worker's.
UPDATE xmatch.job_queue
SET status = CASE WHEN status <> 'running' THEN status WHEN $3::text IS NULL THEN 'queued' ELSE 'failed' END,
    error = CASE status WHEN 'running' THEN $3 ELSE error END,
    finished_at = CASE WHEN status = 'running' AND $3 IS NOT NULL THEN now() ELSE finished_at END,
    attempts = attempts - $4::boolean::int
WHERE job_id = $1 AND claim = $2 RETURNING status

-- name: release
-- Give up the claim $2 on job $1, and wake the other workers if it is queued again.
UPDATE xmatch.job_queue SET claim = NULL WHERE job_id = $1 AND claim = $2
RETURNING CASE status WHEN 'queued' THEN pg_notify('xmatch_jobs', json_build_object('job_id', job_id, 'status', status)::text) END

-- name: prune
-- Forget the jobs of xmatch.match that ended long ago.
DELETE FROM xmatch.job_queue WHERE job_id IN (
    SELECT job_id FROM xmatch.job_queue
    WHERE kind = 'match' AND claim IS NULL
      AND finished_at < now() - (SELECT keep_days FROM xmatch.job_limits) * interval '1 day'
    FOR UPDATE SKIP LOCKED)

-- name: writer_role
-- The name of the writer role, or NULL if there is none.
SELECT (SELECT rolname::text FROM xmatch.roles JOIN pg_roles ON rolname = name WHERE kind = 'writer')

-- name: has_rights_of
-- Whether there is a role $1 that has the rights of role $2.
SELECT EXISTS (SELECT FROM pg_roles WHERE rolname = $1::text AND pg_has_role(oid, $2::name, 'USAGE'))

-- name: other_rights
-- What the login $1 has beyond the reader and writer roles: its powers, and the other roles that it can become.
SELECT ARRAY(
    SELECT power FROM pg_roles, LATERAL (VALUES ('SUPERUSER', rolsuper), ('CREATEROLE', rolcreaterole),
        ('CREATEDB', rolcreatedb), ('REPLICATION', rolreplication), ('BYPASSRLS', rolbypassrls)) AS powers (power, is_held)
    WHERE rolname = $1::name AND is_held
    UNION ALL
    SELECT 'the role ' || rolname FROM pg_roles
    WHERE pg_has_role($1::name, oid, 'MEMBER') AND rolname <> $1::name AND rolname NOT IN (SELECT name FROM xmatch.roles))

-- name: make_login
-- Make a login whose only rights are those of one role, and whose sessions start as that role.
CREATE ROLE {login} LOGIN PASSWORD {verifier} IN ROLE {role};
ALTER ROLE {login} SET role = {role}

-- name: spent_logins
-- The logins that were made for jobs by this worker, or by one that has gone. A name has its maker's server process.
SELECT rolname FROM pg_roles, substring(rolname FROM '^xmatch_job_(\d+)_[0-9a-f]+$') AS maker
WHERE maker IS NOT NULL AND maker NOT IN (SELECT pid::text FROM pg_stat_activity WHERE pid <> pg_backend_pid())

-- name: blank_rejects
-- Remove the values of the rows that were left out of catalogue $1, since every reader can see xmatch.rejects.
UPDATE xmatch.rejects SET row_values = jsonb_build_object() WHERE catalog = $1
