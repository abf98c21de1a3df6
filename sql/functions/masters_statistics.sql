-- Only a table's owner may analyze it, and a large merge by any writer needs that: see store/masters/statistics.py.
-- since: 0003
CREATE OR REPLACE FUNCTION xmatch.analyze_masters(stored text, keys text[])
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    IF stored IN ('master_detections', 'master_detection_links', 'master_ids', 'master_properties') THEN
        EXECUTE format('ANALYZE (SKIP_LOCKED) xmatch.%I (%s)', stored,
                       (SELECT string_agg(quote_ident(key), ', ') FROM unnest(keys) AS key));
    END IF;
END
$$;
COMMENT ON FUNCTION xmatch.analyze_masters IS 'Internal: renews the planner''s statistics of a table of the master lists';
REVOKE ALL ON FUNCTION xmatch.analyze_masters FROM PUBLIC;
DO $$
DECLARE
    writer regrole := (SELECT to_regrole(quote_ident(name)) FROM xmatch.roles WHERE kind = 'writer');
BEGIN
    IF writer IS NOT NULL THEN
        EXECUTE format('GRANT EXECUTE ON FUNCTION xmatch.analyze_masters TO %s', writer);
    END IF;
END
$$;
