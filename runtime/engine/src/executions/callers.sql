-- Who started each execution, for `state.visibleTo: caller`, in PostgreSQL and SQLite alike.
-- It is a table of its own so that caprail_executions stays at version 1, which every release reads.

CREATE TABLE IF NOT EXISTS caprail_execution_callers (
    execution  TEXT PRIMARY KEY,
    capability TEXT NOT NULL,
    tenant     TEXT NOT NULL,
    action     TEXT NOT NULL,
    subject    TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE INDEX IF NOT EXISTS caprail_execution_callers_by_subject
    ON caprail_execution_callers (capability, tenant, action, subject, created_at, execution);

CREATE INDEX IF NOT EXISTS caprail_execution_callers_by_age
    ON caprail_execution_callers (capability, created_at);
