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
BEGIN
    INSERT INTO caprail_live.changes (tracked, logged_at, old_row, new_row)
    VALUES (
        TG_ARGV[0],
        extract(epoch FROM clock_timestamp()) * 1000,
        CASE WHEN TG_OP IN ('UPDATE', 'DELETE') THEN to_json(OLD) END,
        CASE WHEN TG_OP IN ('INSERT', 'UPDATE') THEN to_json(NEW) END
    );
    RETURN NULL;
END
$$;
REVOKE ALL ON FUNCTION caprail_live.record() FROM PUBLIC;
