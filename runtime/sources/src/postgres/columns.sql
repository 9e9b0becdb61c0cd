-- The columns of the table $1 that the user or one of the roles $2 may read or write, each with the type under its
-- domains and arrays.
WITH RECURSIVE peeled (position, type, modifier, arrays, depth) AS (
    SELECT attnum, atttypid, atttypmod, 0, 0
    FROM pg_attribute
    WHERE attrelid = to_regclass($1::text) AND attnum > 0 AND NOT attisdropped
  UNION ALL
    SELECT position,
           CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END,
           CASE WHEN t.typtype = 'd' THEN t.typtypmod ELSE modifier END,
           arrays + (t.typtype <> 'd')::int,
           depth + 1
    FROM peeled JOIN pg_type t ON t.oid = type
    WHERE t.typtype = 'd' OR (t.typelem <> 0 AND t.typlen = -1)
)
SELECT DISTINCT ON (position)
       a.attname::text,
       t.typname::text,
       modifier,
       arrays,
       declared.typnotnull OR a.attnotnull AND NOT EXISTS (
           SELECT FROM pg_constraint
           WHERE conrelid = r.oid AND contype = 'n' AND conkey = ARRAY[a.attnum] AND NOT convalidated
       ),
       a.atthasdef OR a.attidentity <> '' OR declared.typdefault IS NOT NULL,
       a.attgenerated <> '' OR a.attidentity = 'a',
       NOT coalesce(c.collisdeterministic, true),
       r.relkind IN ('v', 'm'),
       t.oid::int8,
       depth > arrays,
       CASE WHEN c.collname <> 'default' THEN c.oid::regcollation::text END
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
