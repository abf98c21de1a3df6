-- A result table beside the columns of its catalogues. A catalogue's alias is its role: left, right, right2...

-- name: joined
-- The chosen columns, from one of the row sets below and the right catalogues.
(SELECT {columns} FROM {rows} {catalogs})

-- name: stored
-- The table's own rows, each beside its left source.
{result} AS result LEFT JOIN {left_catalog} AS "left" ON {same_left}

-- name: inner
-- The rows that name a right source.
(SELECT * FROM {result} WHERE {has_partner}) AS result LEFT JOIN {left_catalog} AS "left" ON {same_left}

-- name: left
-- The rows of the table, and one for each left source that it lacks.
-- FULL, so that no result is lost if an attached table has lost a row since the run.
{result} AS result FULL JOIN {left_catalog} AS "left" ON {same_left}

-- name: unmatched
-- The left sources that are not among {matches}.
(SELECT * FROM {left_catalog} AS "left"
 WHERE NOT EXISTS (SELECT FROM {matches} AS result WHERE result.{matched_id} = {left_id})) AS "left"
