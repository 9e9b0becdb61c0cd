-- It runs unchanged on SQLite and on PostgreSQL. New rows get a UUID from their Action.
CREATE TABLE organization (
    id TEXT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL
);

CREATE TABLE member (
    org_id TEXT NOT NULL REFERENCES organization (id),
    user_id TEXT NOT NULL,
    role TEXT NOT NULL CHECK (role IN ('admin', 'member')),
    PRIMARY KEY (org_id, user_id)
);
CREATE INDEX member_user ON member (user_id);

CREATE TABLE project (
    id TEXT NOT NULL PRIMARY KEY,
    org_id TEXT NOT NULL REFERENCES organization (id),
    name TEXT NOT NULL,
    owner_id TEXT NOT NULL
);
CREATE INDEX project_owner ON project (org_id, owner_id);

CREATE TABLE project_share (
    project_id TEXT NOT NULL REFERENCES project (id) ON DELETE CASCADE,
    user_id TEXT NOT NULL,
    PRIMARY KEY (project_id, user_id)
);

CREATE TABLE task (
    id TEXT NOT NULL PRIMARY KEY,
    project_id TEXT NOT NULL REFERENCES project (id) ON DELETE CASCADE,
    title TEXT NOT NULL,
    done BOOLEAN NOT NULL DEFAULT FALSE
);
CREATE INDEX task_project ON task (project_id);

CREATE TABLE task_comment (
    id TEXT NOT NULL PRIMARY KEY,
    task_id TEXT NOT NULL REFERENCES task (id) ON DELETE CASCADE,
    author_id TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX task_comment_task ON task_comment (task_id);

INSERT INTO organization (id, name) VALUES
    ('acme', 'Acme'),
    ('globex', 'Globex');

INSERT INTO member (org_id, user_id, role) VALUES
    ('acme', 'manager', 'admin'),
    ('acme', 'designer', 'member'),
    ('acme', 'developer', 'member'),
    ('acme', 'consultant', 'member'),
    ('globex', 'consultant', 'admin');

INSERT INTO project (id, org_id, name, owner_id) VALUES
    ('website', 'acme', 'Website', 'designer'),
    ('budget', 'acme', 'Budget', 'manager'),
    ('launch', 'globex', 'Launch', 'consultant');

INSERT INTO project_share (project_id, user_id) VALUES
    ('website', 'developer');

INSERT INTO task (id, project_id, title) VALUES
    ('logo', 'website', 'Draw the logo'),
    ('forecast', 'budget', 'Forecast next year'),
    ('venue', 'launch', 'Book a venue');

INSERT INTO task_comment (id, task_id, author_id, body) VALUES
    ('color', 'logo', 'designer', 'Blue or green?'),
    ('travel', 'forecast', 'manager', 'Leave out travel'),
    ('seats', 'venue', 'consultant', 'For 200 guests');
