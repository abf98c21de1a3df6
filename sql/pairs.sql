-- What a report reads. Each method's query gives its pairs one shape, and the other queries take that as {pairs}.

-- name: bayes
(SELECT left_id, right_id, separation_arcsec, match_class IS NOT NULL AS matched,
        CASE match_set WHEN 2 THEN probability_set2 ELSE coalesce(probability_set1, probability_set2) END AS strength,
        coalesce('class ' || match_class, '–') AS outcome
 FROM {candidates})

-- name: neighbour
(SELECT good.source_id AS left_id, good.original_ext_source_id AS right_id, good.angular_distance AS separation_arcsec,
        good.original_ext_source_id = best.original_ext_source_id AS matched, good.score AS strength,
        CASE good.original_ext_source_id WHEN best.original_ext_source_id THEN 'best' ELSE '–' END AS outcome
 FROM {neighbourhood} AS good JOIN {best_neighbour} AS best USING (source_id))

-- name: counterpart
(SELECT left_id, right_id, separation_arcsec, is_best AND p_match > 0.5 AS matched, p_match AS strength,
        CASE WHEN is_best THEN 'best' ELSE '–' END AS outcome
 FROM {counterparts} WHERE right_id IS NOT NULL)

-- name: counterpart_of_several
-- A pair is part of many tuples. A tuple's separation is that of its furthest member, so the least is the pair's own.
(SELECT left_id, {right_id} AS right_id, min(separation_arcsec) AS separation_arcsec,
        bool_or(is_best AND p_match > 0.5) AS matched, least(sum(p_match), 1) AS strength,
        CASE WHEN bool_or(is_best) THEN 'best' ELSE '–' END AS outcome
 FROM {counterparts} WHERE {right_id} IS NOT NULL GROUP BY 1, 2)

-- name: nearest
(SELECT left_id, right_id, separation_arcsec, true AS matched, -separation_arcsec AS strength, 'kept' AS outcome
 FROM {pairs})

-- name: totals
SELECT count(*), count(DISTINCT left_id), count(DISTINCT right_id),
       coalesce(percentile_cont(0.5) WITHIN GROUP (ORDER BY separation_arcsec), 0),
       coalesce(percentile_disc(0.99) WITHIN GROUP (ORDER BY separation_arcsec), 0),
       coalesce(sum(strength), 0), coalesce(max(strength), 0)
FROM {pairs} AS pair WHERE matched

-- name: histogram
-- The last bin includes its upper edge.
SELECT least(width_bucket({column}, 0, {top}, {bins}), {bins}) - 1,
       count(*) FILTER (WHERE matched), count(*) FILTER (WHERE NOT matched)
FROM {pairs} AS pair WHERE {column} BETWEEN 0 AND {top} GROUP BY 1

-- name: group_sizes
SELECT least(size, {most}), count(*)
FROM (SELECT count(*) AS size FROM {pairs} AS pair WHERE matched OR NOT {only_matched} GROUP BY {id}) AS source
GROUP BY 1 ORDER BY 1

-- name: contested
-- The sources whose second candidate is strongest. Counting first spares the sort most of the pairs.
SELECT {id}, (array_agg(strength ORDER BY strength DESC))[2] AS second
FROM {pairs} AS pair
WHERE {id} IN (SELECT {id} FROM {pairs} AS pair GROUP BY 1 HAVING count(*) > 1)
GROUP BY 1 ORDER BY second DESC, 1 LIMIT {limit}

-- name: weakest
SELECT left_id FROM {pairs} AS pair WHERE matched ORDER BY strength, left_id LIMIT {limit}

-- name: candidates
SELECT * FROM {pairs} AS pair WHERE {id} = {source_id} ORDER BY strength DESC, left_id, right_id LIMIT {limit}

-- name: matches_of
SELECT left_id, right_id FROM {pairs} AS pair WHERE matched AND {id} = ANY({source_ids})

-- name: in_frame
(SELECT * FROM {selection} AS source
 WHERE {radius_deg} >= 180 OR (dec_deg BETWEEN {dec_deg} - {radius_deg} AND {dec_deg} + {radius_deg}
       AND xmatch.separation_arcsec(ra_deg, dec_deg, {ra_deg}, {dec_deg}) <= 3600 * {radius_deg}))

-- name: count
SELECT count(*) FROM {sources} AS source

-- name: sample
-- OFFSET 0 keeps these as look-ups by index, so that their cost follows the sample and not the run.
SELECT source.*, {magnitude}::float8 AS magnitude,
       EXISTS (SELECT FROM {pairs} AS pair WHERE pair.{id} = source.source_id AND matched OFFSET 0)::int AS matched
FROM {sources} AS source LEFT JOIN {table} AS stored USING (source_id)
WHERE {hash}(source_id) % {one_in} = 0

-- name: sources
SELECT * FROM {selection} AS source WHERE source_id = ANY({source_ids})

-- name: false_rate
SELECT threshold, matches, false_matches, false_fraction FROM {table} ORDER BY threshold
