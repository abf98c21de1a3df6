-- Remove what migration 0007 added.
DROP VIEW xmatch.jobs;
DROP TABLE xmatch.uploads, xmatch.job_inputs, xmatch.job_queue, xmatch.job_limits;
DROP ROUTINE xmatch.match, xmatch.cancel, xmatch.wait, xmatch.add_job, xmatch.finish_job, xmatch.job_side,
    xmatch.job_changed, xmatch.may_manage, xmatch.caller, xmatch.workers, xmatch.worker_key;
