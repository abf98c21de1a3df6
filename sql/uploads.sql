-- Tables that visitors upload over HTTP. Each has a job in xmatch.job_queue, and goes when that is deleted.
-- A visitor's id is stored only as its digest, which is $1 wherever one upload is meant.

-- name: may_submit
-- Whether this session can queue, finish and delete such jobs, and its user's quoted name.
SELECT bool_and(has_table_privilege(relation, privilege))
           AND has_function_privilege('xmatch.finish_job'::regproc::oid, 'EXECUTE'),
       quote_ident(current_user)
FROM unnest(ARRAY['xmatch.job_queue', 'xmatch.uploads']) AS relation,
     unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege

-- name: take_turn
-- Keep others from adding to the uploads until this transaction ends, so that a limit which was checked still holds.
SELECT pg_advisory_xact_lock('xmatch.uploads'::regclass::oid::bigint)

-- name: usage
-- The bytes that this user's uploads and results take, and how many unfinished jobs client $1 has.
SELECT coalesce(sum(coalesce(octet_length(content), 0)::bigint + coalesce(octet_length(result), 0)
                    + coalesce(octet_length(report), 0) + coalesce(octet_length(summary), 0)), 0)::bigint,
       count(*) FILTER (WHERE client = $1 AND status IN ('queued', 'running'))
FROM xmatch.uploads JOIN xmatch.job_queue USING (job_id) WHERE submitter = CURRENT_USER AND expires_at > now()

-- name: add
-- Store the file $4 for job $2 of client $3, for $5 hours.
INSERT INTO xmatch.uploads (digest, job_id, client, content, expires_at)
VALUES ($1, $2, $3, $4, now() + $5::float8 * interval '1 hour')

-- name: described
-- How an upload's job is going. `ahead` counts the jobs that must end before it starts.
SELECT status, left_name, right_name, method, step, step_done, step_total, submitted_at, started_at, finished_at,
       expires_at, error, warnings, summary, report IS NOT NULL AS has_report,
       CASE status WHEN 'queued' THEN (
           SELECT count(*) FROM xmatch.job_queue AS other
           WHERE (other.kind, other.submitter) = (job.kind, job.submitter) AND other.job_id < job.job_id
             AND other.status IN ('queued', 'running')) END AS ahead
FROM xmatch.uploads JOIN xmatch.job_queue AS job USING (job_id) WHERE digest = $1 AND expires_at > now()

-- name: download
-- An upload's result or its report.
SELECT {column} FROM xmatch.uploads WHERE digest = $1 AND expires_at > now()

-- name: content
-- The file of job $1.
SELECT content FROM xmatch.uploads WHERE job_id = $1

-- name: store_result
-- Put the result, report and summary of job $1 in place of its file, and keep them for $5 hours.
UPDATE xmatch.uploads
SET content = NULL, client = NULL, result = $2, report = $3, summary = $4,
    expires_at = clock_timestamp() + $5::float8 * interval '1 hour'
WHERE job_id = $1

-- name: forget_content
-- Erase the files of the jobs that failed or were cancelled.
UPDATE xmatch.uploads SET content = NULL, client = NULL FROM xmatch.job_queue AS job
WHERE job.job_id = uploads.job_id AND status IN ('failed', 'cancelled') AND content IS NOT NULL

-- name: delete
-- Delete an upload and its job, which stops the job if it is running.
DELETE FROM xmatch.job_queue WHERE job_id = (SELECT job_id FROM xmatch.uploads WHERE digest = $1 AND expires_at > now())

-- name: expire
-- Delete the uploads whose time is up, and their jobs.
DELETE FROM xmatch.job_queue WHERE job_id IN (SELECT job_id FROM xmatch.uploads WHERE expires_at <= now())
