-- Reading a run's pairs, whatever its method. {candidates} is the `named` query, and {pairs} is `of_two` or `of_several`.

-- name: named
-- A method's own query of its candidates, under the names that the other queries use.
(SELECT * FROM ({select}) AS own ({ids}, separation_arcsec, measure, chosen, matched, outcome))

-- name: matches
-- The candidates that the method's rule accepts.
(SELECT * FROM {candidates} AS candidate WHERE matched)

-- name: best
-- Each left source's strongest match. A tie goes to the nearer, and then to the lower ids.
(SELECT DISTINCT ON (left_id) left_id, {right_ids}, separation_arcsec::float8, {probability}::float8 AS probability
 FROM {candidates} AS candidate WHERE matched
 ORDER BY left_id, {sign} * measure DESC NULLS LAST, separation_arcsec, {right_ids})

-- name: of_left
-- The measure and the verdict of each candidate of some left sources.
SELECT {ids}, measure, matched FROM {candidates} AS candidate WHERE left_id = ANY({left_ids})

-- name: measure_sum
-- The sum of the measure. For probabilities it is the number of true pairs to expect.
SELECT coalesce(sum(measure), 0) FROM {candidates} AS candidate

-- name: kept
-- For each of the rising {cuts} that keeps anything new: its place, the candidates kept, and the sum of their measures.
SELECT place, (sum(count(*)) OVER stricter)::bigint, sum(sum({sign} * measure)) OVER stricter
FROM {candidates} AS candidate, width_bucket({sign} * measure, {cuts}::float8[]) AS place
WHERE chosen AND place > 0
GROUP BY place
WINDOW stricter AS (ORDER BY place DESC)

-- name: of_two
-- The pairs of a run of two catalogues. A larger strength is always better.
(SELECT left_id, right_id, separation_arcsec, matched, {sign} * measure AS strength, outcome FROM {candidates} AS candidate)

-- name: of_several
-- The pairs with one right catalogue, where there are several. A pair is then part of many candidates.
-- A candidate's separation is that of its furthest member, so the least is the pair's own.
(SELECT left_id, {right_id} AS right_id, min(separation_arcsec) AS separation_arcsec, bool_or(matched) AS matched,
        CASE WHEN {is_probability} THEN least(sum(measure), 1) ELSE max({sign} * measure) END AS strength,
        coalesce(min(outcome) FILTER (WHERE chosen), min(outcome)) AS outcome
 FROM {candidates} AS candidate WHERE {right_id} IS NOT NULL GROUP BY 1, 2)

-- name: totals
-- The matches counted, with their typical separation and strength.
SELECT count(*), count(DISTINCT left_id), count(DISTINCT right_id),
       coalesce(percentile_cont(0.5) WITHIN GROUP (ORDER BY separation_arcsec), 0),
       coalesce(percentile_disc(0.99) WITHIN GROUP (ORDER BY separation_arcsec), 0),
       coalesce(sum(strength), 0), coalesce(max(strength), 0)
FROM {pairs} AS pair WHERE matched

-- name: histogram
-- The matches and the other pairs in each bin of a column. The last bin includes its upper edge.
SELECT least(width_bucket({column}, 0, {top}, {bins}), {bins}) - 1,
       count(*) FILTER (WHERE matched), count(*) FILTER (WHERE NOT matched)
FROM {pairs} AS pair WHERE {column} BETWEEN 0 AND {top} GROUP BY 1

-- name: group_sizes
-- How many sources of one side are in 1, 2, ... {most} or more pairs.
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
-- The left sources of the weakest matches.
SELECT left_id FROM {pairs} AS pair WHERE matched ORDER BY strength, left_id LIMIT {limit}

-- name: candidates
-- One source's strongest pairs.
SELECT * FROM {pairs} AS pair WHERE {id} = {source_id} ORDER BY strength DESC, left_id, right_id LIMIT {limit}

-- name: matches_of
-- The matches that some sources of one side are in.
SELECT left_id, right_id FROM {pairs} AS pair WHERE matched AND {id} = ANY({source_ids})

-- name: in_frame
-- The sources inside the circle that the maps show.
(SELECT * FROM {selection} AS source
 WHERE {radius_deg} >= 180 OR (dec_deg BETWEEN {dec_deg} - {radius_deg} AND {dec_deg} + {radius_deg}
       AND xmatch.separation_arcsec(ra_deg, dec_deg, {ra_deg}, {dec_deg}) <= 3600 * {radius_deg}))

-- name: count
-- How many sources a subquery has.
SELECT count(*) FROM {sources} AS source

-- name: sample
-- One source in {one_in}, with its magnitude and whether it has a match.
-- OFFSET 0 keeps these as look-ups by index, so that their cost follows the sample and not the run.
SELECT source.*, {magnitude}::float8 AS magnitude,
       EXISTS (SELECT FROM {pairs} AS pair WHERE pair.{id} = source.source_id AND matched OFFSET 0)::int AS matched
FROM {sources} AS source LEFT JOIN {table} AS stored USING (source_id)
WHERE {hash}(source_id) % {one_in} = 0

-- name: sources
-- All the sources of a selection.
SELECT * FROM {selection} AS source

-- name: false_rate
-- A run's false matches at each threshold, in rising order.
SELECT threshold, matches, false_matches, false_fraction FROM {table} ORDER BY threshold

-- name: partners
-- For each source of one catalogue in any candidate: its id, and the position and separation of a partner in another.
-- A partner that is gone gives NULL.
SELECT DISTINCT ON (1) candidate.{own_id} AS source_id, ra_deg::float8, dec_deg::float8, separation_arcsec::float8
FROM {candidates} AS candidate LEFT JOIN (SELECT source_id, ra_deg, dec_deg FROM {table}) AS partner
     ON candidate.{other_id} = partner.source_id{collation}
WHERE candidate.{own_id} IS NOT NULL ORDER BY 1, 4
