-- The columns of the table $1 that the user or one of the roles $2 may read or write, each with the type under its
-- domains and arrays.
WITH RECURSIVE peeled (position, type, modifier, list, depth) AS (
    SELECT attnum, atttypid, atttypmod, false, 0
    FROM pg_attribute
    WHERE attrelid = to_regclass($1::text) AND attnum > 0 AND NOT attisdropped
  UNION ALL
    SELECT position,
           CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END,
           CASE WHEN t.typtype = 'd' THEN t.typtypmod ELSE modifier END,
           list OR t.typtype <> 'd',
           depth + 1
    FROM peeled JOIN pg_type t ON t.oid = type
    WHERE t.typtype = 'd' OR (t.typelem <> 0 AND t.typlen = -1)
)
SELECT DISTINCT ON (position)
       a.attname::text,
       t.typname::text,
       modifier,
       list,
       a.attnotnull OR declared.typnotnull,
       a.atthasdef OR a.attidentity <> '' OR declared.typdefault IS NOT NULL,
       a.attgenerated <> '' OR a.attidentity = 'a',
       NOT coalesce(c.collisdeterministic, true),
       r.relkind IN ('v', 'm')
FROM peeled
JOIN pg_class r ON r.oid = to_regclass($1::text) AND r.relkind IN ('r', 'p', 'v', 'm', 'f')
JOIN pg_attribute a ON a.attrelid = r.oid AND a.attnum = position
JOIN pg_type t ON t.oid = type
JOIN pg_type declared ON declared.oid = a.atttypid
LEFT JOIN pg_collation c ON c.oid = a.attcollation
WHERE has_column_privilege(r.oid, a.attnum, 'SELECT, INSERT, UPDATE')
   OR EXISTS (SELECT FROM pg_roles u
              WHERE u.rolname = ANY ($2::text[]) AND has_column_privilege(u.oid, r.oid, a.attnum, 'SELECT, INSERT, UPDATE'))
ORDER BY position, depth DESC
