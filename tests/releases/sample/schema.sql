-- The recorder fills in the two types in braces for each database.
CREATE TABLE maker (
    id INTEGER PRIMARY KEY,
    name VARCHAR(50) NOT NULL
);

CREATE TABLE item (
    id BIGINT PRIMARY KEY,
    tenant VARCHAR(20) NOT NULL,
    maker_id INTEGER REFERENCES maker (id),
    name VARCHAR(80) NOT NULL,
    price NUMERIC(10, 2),
    weight DOUBLE PRECISION,
    sold BOOLEAN,
    due DATE,
    made {timestamp} NULL,
    photo {bytes},
    attrs JSON,
    secret VARCHAR(20)
);

INSERT INTO maker VALUES (1, 'Forge'), (2, 'Ropery');
INSERT INTO item (id, tenant, maker_id, name, secret) VALUES (7, 'globex', 1, 'lantern', 'hidden');
