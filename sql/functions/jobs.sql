-- Starting a match from SQL. docs/how-to/jobs.md explains the rights.
-- since: 0007

CREATE OR REPLACE FUNCTION xmatch.caller() RETURNS text LANGUAGE sql STABLE SET search_path = '' AS $$
    SELECT coalesce(nullif(current_setting('role'), 'none'), session_user)
$$;
COMMENT ON FUNCTION xmatch.caller IS 'Internal: the role that this session acts as, even inside a SECURITY DEFINER function';

CREATE OR REPLACE FUNCTION xmatch.may_manage(submitter text) RETURNS boolean LANGUAGE sql STABLE SET search_path = '' AS $$
    SELECT submitter = xmatch.caller() OR pg_has_role(xmatch.caller(), relowner, 'USAGE')
    FROM pg_class WHERE oid = 'xmatch.job_queue'::regclass
$$;
COMMENT ON FUNCTION xmatch.may_manage IS 'Internal: whether this session may see and cancel the jobs of a submitter';

-- For as long as its session lasts, a worker holds the advisory lock on this key and its own server process.
CREATE OR REPLACE FUNCTION xmatch.worker_key(kind text) RETURNS integer LANGUAGE sql IMMUTABLE SET search_path = '' AS $$
    SELECT hashtext('xmatch worker ' || kind) & 2147483647
$$;
COMMENT ON FUNCTION xmatch.worker_key IS 'Internal: the first key of the advisory lock of a worker for this kind of job';

CREATE OR REPLACE FUNCTION xmatch.workers(kind text DEFAULT 'match') RETURNS integer[] LANGUAGE sql SET search_path = '' AS $$
    SELECT ARRAY(
        SELECT pid FROM pg_locks JOIN pg_database ON pg_database.oid = database
        WHERE datname = current_database() AND locktype = 'advisory' AND mode = 'ExclusiveLock' AND granted
          AND classid = xmatch.worker_key(kind)::oid AND objid = pid::oid AND objsubid = 2 ORDER BY pid)
$$;
COMMENT ON FUNCTION xmatch.workers IS 'The server processes of the workers that are running';

-- The view reads the queue with its owner's rights. Its join keeps anyone from writing through it.
CREATE OR REPLACE VIEW xmatch.jobs WITH (security_barrier) AS
SELECT job_id, status, run,
       CASE WHEN status NOT IN ('queued', 'running') THEN NULL
            WHEN is_attended THEN coalesce(step, 'Starting')
            WHEN workers = '{}' AND kind <> 'match' THEN 'No worker is running'
            WHEN workers = '{}' THEN 'No worker is running. The job waits until `xmatch-db worker` is started'
            ELSE 'Waiting for a free worker' END AS progress,
       CASE WHEN is_attended THEN step_done END AS progress_done,
       CASE WHEN is_attended THEN step_total END AS progress_total,
       submitted_at, started_at, finished_at, error, warnings, submitter, left_name, right_name, method, options, attempts
FROM xmatch.job_queue,
     LATERAL (SELECT CASE WHEN status IN ('queued', 'running') THEN xmatch.workers(kind) END OFFSET 0) AS alive (workers),
     LATERAL (SELECT status = 'running' AND worker_pid = ANY(workers)) AS attended (is_attended)
WHERE xmatch.may_manage(submitter);
COMMENT ON VIEW xmatch.jobs IS 'Your jobs. The database''s owner sees everyone''s';
COMMENT ON COLUMN xmatch.jobs.status IS 'queued, running, done, failed or cancelled';
COMMENT ON COLUMN xmatch.jobs.run IS 'Once it is done, the run: see results.<run>_best';
COMMENT ON COLUMN xmatch.jobs.progress IS 'What it is doing, or waiting for';
COMMENT ON COLUMN xmatch.jobs.progress_done IS 'How much of that step is done [count]';
COMMENT ON COLUMN xmatch.jobs.progress_total IS 'The size of that step, if it is known [count]';
COMMENT ON COLUMN xmatch.jobs.job_id IS 'The job''s number';
COMMENT ON COLUMN xmatch.jobs.submitted_at IS 'When it was queued';
COMMENT ON COLUMN xmatch.jobs.started_at IS 'When a worker last started it';
COMMENT ON COLUMN xmatch.jobs.finished_at IS 'When it ended';
COMMENT ON COLUMN xmatch.jobs.error IS 'Why it failed';
COMMENT ON COLUMN xmatch.jobs.warnings IS 'What may make its results misleading';
COMMENT ON COLUMN xmatch.jobs.submitter IS 'The role that queued it';
COMMENT ON COLUMN xmatch.jobs.left_name IS 'The left catalogue or table';
COMMENT ON COLUMN xmatch.jobs.right_name IS 'The right catalogue or table';
COMMENT ON COLUMN xmatch.jobs.method IS 'The match method';
COMMENT ON COLUMN xmatch.jobs.options IS 'The keywords of match in Python';
COMMENT ON COLUMN xmatch.jobs.attempts IS 'Times that it was started: more than one if a worker died [count]';

CREATE OR REPLACE FUNCTION xmatch.job_changed() RETURNS trigger LANGUAGE plpgsql SET search_path = '' AS $$
BEGIN
    IF TG_OP = 'INSERT' OR NEW.status <> OLD.status THEN
        PERFORM pg_notify('xmatch_jobs', json_build_object('job_id', NEW.job_id, 'status', NEW.status)::text);
        IF NEW.kind = 'match' AND NEW.status NOT IN ('queued', 'running') THEN
            DELETE FROM xmatch.job_inputs WHERE job_id = NEW.job_id;
        END IF;
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION xmatch.job_changed IS 'Internal: announces a job''s new status, and deletes a finished job''s copies';
CREATE OR REPLACE TRIGGER job_changed AFTER INSERT OR UPDATE OF status ON xmatch.job_queue
FOR EACH ROW EXECUTE FUNCTION xmatch.job_changed();

-- This runs in the submitter's own session, with their rights. So do their views, policies and casts, and all that
-- reaches a worker is text.
CREATE OR REPLACE FUNCTION xmatch.job_side(given text, OUT name text, OUT columns jsonb, OUT content bytea)
LANGUAGE plpgsql SET extra_float_digits = 3 AS $$
DECLARE
    advice text := 'Match a view of fewer rows or columns, or make the table a catalogue with `xmatch-db attach`.';
    max_rows bigint := (SELECT job_limits.max_rows FROM xmatch.job_limits);
    relation regclass;
    cells text;
    is_too_long boolean;
BEGIN
    IF given ~ '^[^"]*[:/\\]' THEN
        RAISE invalid_parameter_value USING MESSAGE = format('A job cannot read a file or a remote source: got %L', given),
            HINT = 'Give a catalogue''s name, or a table as schema.table.';
    END IF;
    BEGIN
        relation := CASE WHEN given LIKE '%.%' THEN to_regclass(given) END;
    EXCEPTION WHEN invalid_name OR syntax_error OR feature_not_supported THEN
    END;
    SELECT catalogs.name INTO name FROM xmatch.catalogs
    WHERE CASE WHEN given LIKE '%.%' THEN relation = to_regclass(format('catalogs.%I', catalogs.name))
               ELSE catalogs.name IN (given, regexp_replace(lower(btrim(given)), '\W+', '_', 'g')) END;
    IF FOUND THEN
        RETURN;
    END IF;
    SELECT format('%I.%I', nspname, relname) INTO name
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE pg_class.oid = relation AND relkind IN ('r', 'p', 'v', 'm', 'f');
    IF NOT FOUND THEN
        RAISE undefined_table USING MESSAGE = format('There is no catalogue or table named %L', given),
            HINT = 'Give a name from xmatch.catalogs, or a table as schema.table. A temporary table is pg_temp.table.';
    END IF;

    SELECT coalesce(min(format('It is attached already. Give the name %L, and it is matched in place.', catalogs.name)),
                    advice)
    INTO advice FROM xmatch.catalogs WHERE kind = 'attached' AND origin[1] = job_side.name;
    EXECUTE format('SELECT EXISTS (SELECT FROM %s OFFSET %s)', name, max_rows) INTO is_too_long;
    IF is_too_long THEN
        RAISE program_limit_exceeded USING HINT = advice,
            MESSAGE = format('%s has more than %s rows, the most that a job may copy', name, max_rows);
    END IF;
    SELECT jsonb_agg(jsonb_build_array(attname, base_type, format_type(atttypid, atttypmod),
                                       coalesce(col_description(attrelid, attnum), ''), is_key) ORDER BY attnum),
           string_agg(format(
               CASE WHEN base_type = 'timestamp with time zone' THEN 'to_json(%I AT TIME ZONE ''UTC'')::text'
                    WHEN base_type IN ('date', 'timestamp without time zone') THEN 'to_json(%I)::text'
                    WHEN base_type IN ('smallint', 'integer', 'bigint', 'real', 'double precision') THEN '%I::text'
                    ELSE '''"'' || replace(%I::text COLLATE "C", ''"'', ''""'') || ''"''' END, attname), ', ' ORDER BY attnum)
    INTO columns, cells
    FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid,
         format_type(coalesce(nullif(typbasetype, 0), atttypid), NULL) AS base_type,
         LATERAL (SELECT EXISTS (SELECT FROM pg_index WHERE indrelid = attrelid AND indisprimary
                                                        AND indnkeyatts = 1 AND indkey[0] = attnum)) AS own (is_key)
    WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped AND has_column_privilege(attrelid, attnum, 'SELECT')
      AND (typcategory IN ('N', 'B', 'S', 'E', 'D') OR base_type = 'uuid' OR is_key);  -- no arrays, images or JSON
    IF columns IS NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = format('%s has no column of plain numbers or text', name),
            HINT = 'Match a view that gives each source''s id, RA and Dec.';
    END IF;
    BEGIN
        EXECUTE format('SELECT convert_to(coalesce(string_agg(array_to_string(ARRAY[%s], '','', '''') || chr(10), ''''),'
                       ' ''''), ''UTF8'') FROM %s', cells, name) INTO content;
    EXCEPTION WHEN program_limit_exceeded THEN
        RAISE program_limit_exceeded USING MESSAGE = format('%s is too large for a job to copy', name), HINT = advice;
    END;
END
$$;
COMMENT ON FUNCTION xmatch.job_side IS 'Internal: a catalogue''s stored name, or a table''s name and a copy of it as CSV';

-- Any writer can call this directly, so it trusts no argument, and nor does the worker.
CREATE OR REPLACE FUNCTION xmatch.add_job(
    left_name text, right_name text, method text, name text, options jsonb,
    left_columns jsonb, left_content bytea, right_columns jsonb, right_content bytea
) RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
DECLARE
    limits record;
    place integer;
    added bigint;
BEGIN
    SELECT * INTO STRICT limits FROM xmatch.job_limits;
    -- The conversions also refuse text that could not be sent to a worker, which a database in SQL_ASCII would hold.
    IF octet_length(convert_to(concat(left_name, right_name, method, name, options), 'UTF8')) > 10000 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'A job''s names and options may have 10000 bytes in all';
    END IF;
    IF greatest(octet_length(left_content), octet_length(right_content),
                octet_length(convert_to(concat(left_columns, right_columns), 'UTF8'))) > limits.max_bytes THEN
        RAISE program_limit_exceeded USING
            MESSAGE = format('A job may copy %s bytes of a table at most, and this table is larger', limits.max_bytes),
            HINT = 'Match a view of fewer rows or columns, or make the table a catalogue with `xmatch-db attach`.';
    END IF;
    -- A count would miss the jobs of transactions that are still open. The unique index on the slots does not.
    FOR place IN
        SELECT generate_series(1, limits.max_waiting)
        EXCEPT SELECT slot FROM xmatch.job_queue WHERE submitter = xmatch.caller() AND status IN ('queued', 'running')
        ORDER BY 1
    LOOP
        INSERT INTO xmatch.job_queue (kind, submitter, slot, left_name, right_name, method, name, options, max_seconds)
        VALUES ('match', xmatch.caller(), place, left_name, right_name, method, name, options, limits.max_seconds)
        ON CONFLICT DO NOTHING RETURNING job_id INTO added;
        IF FOUND THEN
            INSERT INTO xmatch.job_inputs SELECT added, * FROM (
                VALUES ('left', left_columns, left_content), ('right', right_columns, right_content)
            ) AS copies (side, columns, content) WHERE content IS NOT NULL;
            RETURN added;
        END IF;
    END LOOP;
    RAISE configuration_limit_exceeded USING
        MESSAGE = format('You already have %s jobs queued or running, the most that one user may', limits.max_waiting),
        HINT = 'Wait for one to end, or cancel one with xmatch.cancel(job_id).';
END
$$;
COMMENT ON FUNCTION xmatch.add_job IS 'Internal: queues a job in the caller''s name, within xmatch.job_limits';

CREATE OR REPLACE FUNCTION xmatch.match(
    left_name text, right_name text, method text DEFAULT 'counterpart', name text DEFAULT NULL, options jsonb DEFAULT '{}'
) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    one record;
    other record;
    job_id bigint;
BEGIN
    IF NOT has_function_privilege('xmatch.add_job'::regproc::oid, 'EXECUTE') THEN
        RAISE insufficient_privilege USING MESSAGE = 'Only a writer may start a match, since it stores a run',
            HINT = format('Ask the database''s owner for `xmatch-db roles grant writer %s`.', current_user);
    END IF;
    IF jsonb_typeof(options) <> 'object' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'options must be a JSON object, such as {"radius": 2}';
    END IF;
    one := xmatch.job_side(left_name);
    other := xmatch.job_side(right_name);
    job_id := xmatch.add_job(one.name, other.name, coalesce(method, 'counterpart'), name, coalesce(options, '{}'),
                             one.columns, one.content, other.columns, other.content);
    IF xmatch.workers() = '{}' THEN
        RAISE WARNING 'No worker is running. Job % waits until `xmatch-db worker` is started', job_id;
    END IF;
    RETURN job_id;
END
$$;
COMMENT ON FUNCTION xmatch.match IS
    'Queues a match of two catalogues or schema.tables, and returns its job_id: see xmatch.jobs';

CREATE OR REPLACE FUNCTION xmatch.cancel(job_id bigint) RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM xmatch.jobs WHERE jobs.job_id = cancel.job_id) THEN
        RAISE no_data_found USING MESSAGE = format('You have no job %s', job_id), HINT = 'xmatch.jobs lists yours.';
    END IF;
    UPDATE xmatch.job_queue SET status = 'cancelled', finished_at = clock_timestamp()
    WHERE job_queue.job_id = cancel.job_id AND status IN ('queued', 'running');
    RETURN FOUND;
END
$$;
COMMENT ON FUNCTION xmatch.cancel IS 'Cancels a job of yours. Returns false if it had already ended';

-- A procedure, so that it can commit between looks, and holds no lock or snapshot for long.
CREATE OR REPLACE PROCEDURE xmatch.wait(job_id bigint, INOUT run text DEFAULT NULL) LANGUAGE plpgsql AS $$
DECLARE
    job record;
BEGIN
    LOOP
        COMMIT;
        SELECT * INTO job FROM xmatch.jobs WHERE jobs.job_id = wait.job_id;
        IF NOT FOUND THEN
            RAISE no_data_found USING MESSAGE = format('You have no job %s', job_id), HINT = 'xmatch.jobs lists yours.';
        END IF;
        EXIT WHEN job.status NOT IN ('queued', 'running');
        PERFORM pg_sleep(0.2);
    END LOOP;
    IF job.status <> 'done' THEN
        RAISE 'Job % %', job_id, CASE job.status WHEN 'failed' THEN 'failed: ' || job.error ELSE 'was cancelled' END;
    END IF;
    FOR place IN 1 .. cardinality(job.warnings) LOOP
        RAISE WARNING '%', job.warnings[place];
    END LOOP;
    run := job.run;
END
$$;
COMMENT ON PROCEDURE xmatch.wait IS 'Waits for a job of yours, and gives its run or raises its error';

-- A job calls this in the transaction that publishes its results, so an error here undoes them.
CREATE OR REPLACE FUNCTION xmatch.finish_job(job_id bigint, claim uuid, run text, warnings text[])
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    UPDATE xmatch.job_queue AS job
    SET status = 'done', finished_at = clock_timestamp(), claim = NULL, run = finish_job.run, warnings = finish_job.warnings
    WHERE job.job_id = finish_job.job_id AND job.claim = finish_job.claim AND status = 'running';
    IF NOT FOUND THEN
        RAISE object_not_in_prerequisite_state
            USING MESSAGE = format('Job %s was cancelled, or another worker has taken it', job_id);
    END IF;
END
$$;
COMMENT ON FUNCTION xmatch.finish_job IS 'Internal: marks a job as done, for the attempt that holds its claim';

REVOKE ALL ON FUNCTION xmatch.add_job, xmatch.cancel, xmatch.finish_job FROM PUBLIC;
DO $$
DECLARE
    writer regrole := (SELECT to_regrole(quote_ident(name)) FROM xmatch.roles WHERE kind = 'writer');
BEGIN
    IF writer IS NOT NULL THEN
        EXECUTE format('GRANT EXECUTE ON FUNCTION xmatch.add_job, xmatch.cancel, xmatch.finish_job TO %s', writer);
    END IF;
END
$$;
