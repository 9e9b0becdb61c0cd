DO $$ BEGIN PERFORM pg_advisory_xact_lock(hashtext('caprail_live')); END $$;

CREATE SCHEMA IF NOT EXISTS caprail_live;

CREATE TABLE IF NOT EXISTS caprail_live.log (
    id bigint PRIMARY KEY CHECK (id = 1),
    format bigint NOT NULL,
    epoch text NOT NULL,
    head bigint NOT NULL
);
INSERT INTO caprail_live.log VALUES (1, 1, left(gen_random_uuid()::text, 8), 0) ON CONFLICT DO NOTHING;

CREATE TABLE IF NOT EXISTS caprail_live.tracked (
    name text PRIMARY KEY,
    definition text NOT NULL,
    pruned bigint NOT NULL
);

CREATE TABLE IF NOT EXISTS caprail_live.changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    seq bigint,
    tracked text NOT NULL,
    logged_at bigint NOT NULL,
    old_row json,
    new_row json,
    UNIQUE (seq, id),
    UNIQUE (tracked, seq)
);

-- It runs as its owner, so writers need no right to the log, and their settings do not change an image.
CREATE OR REPLACE FUNCTION caprail_live.record() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path = pg_catalog, pg_temp
    SET extra_float_digits = 3
    SET DateStyle = 'ISO'
    SET IntervalStyle = 'postgres'
AS $$
DECLARE
    images text[] := ARRAY[CASE WHEN TG_OP IN ('UPDATE', 'DELETE') THEN to_json(OLD) END,
                           CASE WHEN TG_OP IN ('INSERT', 'UPDATE') THEN to_json(NEW) END];
    document name;
    is_json_null boolean[];
BEGIN
    -- to_json shows JSON's null as it does SQL's, so an image gets a further member for the former.
    FOR document IN
        SELECT attname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        WHERE attrelid = TG_RELID AND attnum > 0 AND typoutput IN ('json_out'::regproc, 'jsonb_out'::regproc)
    LOOP
        CONTINUE WHEN concat(images[1], images[2]) !~ ':\s*null';
        EXECUTE format('SELECT ARRAY[json_typeof(to_json(($1).%1$I)) = $3, json_typeof(to_json(($2).%1$I)) = $3]', document)
            INTO is_json_null USING OLD, NEW, 'null'::text;
        FOR side IN 1..2 LOOP
            CONTINUE WHEN is_json_null[side] IS NOT TRUE;
            images[side] := format('{%s:null,%s', to_json('caprail null ' || document), substr(images[side], 2));
        END LOOP;
    END LOOP;
    INSERT INTO caprail_live.changes (tracked, logged_at, old_row, new_row)
    VALUES (TG_ARGV[0], extract(epoch FROM clock_timestamp()) * 1000, images[1]::json, images[2]::json);
    RETURN NULL;
END
$$;
REVOKE ALL ON FUNCTION caprail_live.record() FROM PUBLIC;
