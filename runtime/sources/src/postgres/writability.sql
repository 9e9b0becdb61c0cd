-- For each column of the table $1, what becomes of a write to it by the user or one of the roles $2, and to the table.
WITH RECURSIVE beneath (oid) AS (
    SELECT to_regclass($1::text)::oid
  UNION
    SELECT next
    FROM beneath, LATERAL (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = beneath.oid
      UNION
        SELECT refobjid
        FROM pg_rewrite w JOIN pg_depend ON classid = w.tableoid AND objid = w.oid
        WHERE ev_class = beneath.oid AND ev_type = '1' AND refclassid = 'pg_class'::regclass
    ) AS edges (next)
), interceptors (on_insert, on_update, is_instead) AS (
    -- The bits of a trigger's type: 1 for each row, 2 before, 4 insert, 16 update, 64 instead of.
    SELECT tgtype & 4 <> 0, tgtype & 16 <> 0, tgtype & 64 <> 0
    FROM pg_trigger
    WHERE tgrelid IN (SELECT oid FROM beneath) AND tgtype & 1 <> 0 AND tgtype & 66 <> 0 AND tgenabled <> 'D'
  UNION ALL
    SELECT ev_type = '3', ev_type = '2', true
    FROM pg_rewrite
    WHERE ev_class IN (SELECT oid FROM beneath) AND ev_type <> '1' AND is_instead
), rules (event, is_returning) AS (
    SELECT ev_type, bool_or(ev_action::text LIKE '%:returningList ({%')
    FROM pg_rewrite
    WHERE ev_class IN (SELECT oid FROM beneath) AND ev_type IN ('2', '3') AND is_instead
    GROUP BY ev_class, ev_type
)
SELECT attname::text,
       has_column_privilege(attrelid, attnum, 'SELECT')
       OR EXISTS (SELECT FROM pg_roles u
                  WHERE u.rolname = ANY ($2::text[]) AND has_column_privilege(u.oid, attrelid, attnum, 'SELECT')),
       -- A computed column of a view that PostgreSQL itself writes through.
       relkind = 'v' AND NOT EXISTS (SELECT FROM interceptors WHERE is_instead AND (on_insert OR on_update))
       AND pg_relation_is_updatable(attrelid, false) & 4 /* UPDATE */ <> 0 AND NOT pg_column_is_updatable(attrelid, attnum, false),
       format_type(atttypid, atttypmod),
       EXISTS (SELECT FROM interceptors WHERE on_insert),
       EXISTS (SELECT FROM interceptors),
       EXISTS (SELECT FROM interceptors WHERE is_instead),
       EXISTS (SELECT FROM beneath WHERE row_security_active(beneath.oid)),
       NOT EXISTS (SELECT FROM rules WHERE event = '3' AND NOT is_returning),
       NOT EXISTS (SELECT FROM rules WHERE NOT is_returning),
       scale(0::money::numeric),
       relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = attrelid)
FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
WHERE attrelid = to_regclass($1::text) AND attnum > 0 AND NOT attisdropped
