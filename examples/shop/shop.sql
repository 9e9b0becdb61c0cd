-- One database for the shops of two made-up tenants. They share the products; every other row belongs to one tenant.

CREATE TABLE product (
  id INTEGER PRIMARY KEY,
  name TEXT NOT NULL,
  price NUMERIC(10,2) NOT NULL,
  cost NUMERIC(10,2)
);

CREATE TABLE customer (
  id INTEGER PRIMARY KEY,
  tenant_id TEXT NOT NULL,
  name TEXT NOT NULL,
  email TEXT
);

CREATE TABLE purchase (
  id INTEGER PRIMARY KEY,
  tenant_id TEXT NOT NULL,
  customer_id INTEGER NOT NULL REFERENCES customer (id),
  placed_at DATETIME NOT NULL,
  taken_by TEXT
);

CREATE TABLE purchase_line (
  id INTEGER PRIMARY KEY,
  tenant_id TEXT NOT NULL,
  purchase_id INTEGER NOT NULL REFERENCES purchase (id),
  product_id INTEGER NOT NULL REFERENCES product (id),
  qty INTEGER NOT NULL,
  unit_price NUMERIC(10,2) NOT NULL
);

CREATE INDEX customer_tenant ON customer (tenant_id);
CREATE INDEX purchase_tenant ON purchase (tenant_id, customer_id);
CREATE INDEX purchase_line_tenant ON purchase_line (tenant_id, purchase_id);

INSERT INTO product (id, name, price, cost) VALUES
  (1, 'Anvil', 129.00, 80.00),
  (2, 'Rope, 10 m', 7.90, 3.15),
  (3, 'Lantern', 18.50, 9.40),
  (4, 'Weather balloon', 42.10, 25.00);

INSERT INTO customer (id, tenant_id, name, email) VALUES
  (1, 'acme', 'Mesa Outfitters', 'orders@mesa.example'),
  (2, 'acme', 'Canyon Supply', NULL),
  (3, 'globex', 'Polar Station Nine', 'stores@polar.example');

INSERT INTO purchase (id, tenant_id, customer_id, placed_at, taken_by) VALUES
  (1, 'acme', 1, '2025-03-04 09:15:00', 'acme-admin'),
  (2, 'acme', 2, '2025-06-21 14:40:00', 'acme-admin'),
  (3, 'globex', 3, '2025-06-30 07:05:00', 'globex-admin');

INSERT INTO purchase_line (id, tenant_id, purchase_id, product_id, qty, unit_price) VALUES
  (1, 'acme', 1, 1, 2, 129.00),
  (2, 'acme', 1, 2, 3, 7.90),
  (3, 'acme', 2, 3, 1, 17.00),
  (4, 'globex', 3, 4, 6, 42.10),
  (5, 'globex', 3, 2, 10, 7.50);
