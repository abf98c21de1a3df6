-- Whoever makes a catalogue or a run, its tables belong to the writer role and are open to the reader role.
-- Default privileges would hold for one maker only, and an event trigger needs a superuser.
-- since: 0004

CREATE OR REPLACE FUNCTION xmatch.share(name text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    -- NULL until `roles create`, and in a copy restored to a server that lacks the roles.
    reader regrole := (SELECT to_regrole(quote_ident(roles.name)) FROM xmatch.roles WHERE kind = 'reader');
    writer regrole := (SELECT to_regrole(quote_ident(roles.name)) FROM xmatch.roles WHERE kind = 'writer');
    made record;
BEGIN
    FOR made IN
        SELECT oid::regclass AS relation, attached, relowner = writer AND pg_has_role(writer, 'USAGE') AS is_handed_over
        FROM (SELECT format('catalogs.%I', catalogs.name), kind = 'attached'
              FROM xmatch.catalogs WHERE catalogs.name = share.name
              UNION ALL
              SELECT format('results.%I', runs.name || '_' || (result ->> 'name')), false
              FROM xmatch.runs, jsonb_array_elements(tables) AS result WHERE runs.name = share.name
             ) AS stored (relation, attached)
             JOIN pg_class ON oid = to_regclass(stored.relation)
        WHERE reader IS NOT NULL AND writer IS NOT NULL AND xmatch.made_here(oid)
    LOOP
        EXECUTE format('GRANT SELECT ON %s TO %s, %s', made.relation, reader, writer);
        -- An attached table is read with the rights of its view's owner, which the writer role may lack.
        -- ALTER would wait for the table's readers even if it had nothing to change.
        IF NOT (made.attached OR made.is_handed_over) THEN
            EXECUTE format('ALTER TABLE %s OWNER TO %s', made.relation, writer);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION xmatch.share IS 'Internal: gives the tables of a catalogue or run to the reader and writer roles';

CREATE OR REPLACE FUNCTION xmatch.share_new() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM xmatch.share(NEW.name);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION xmatch.share_new IS 'Internal: shares a new catalogue or run';

-- Deferred, since the tables get their names last.
DROP TRIGGER IF EXISTS catalogs_share ON xmatch.catalogs;
CREATE CONSTRAINT TRIGGER catalogs_share AFTER INSERT ON xmatch.catalogs
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION xmatch.share_new();
DROP TRIGGER IF EXISTS runs_share ON xmatch.runs;
CREATE CONSTRAINT TRIGGER runs_share AFTER INSERT OR UPDATE OF status ON xmatch.runs
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW WHEN (NEW.status = 'done') EXECUTE FUNCTION xmatch.share_new();
