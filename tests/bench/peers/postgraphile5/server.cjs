// PostGraphile 5 as a library, on Node's own HTTP server. Arguments: DATABASE_URL POOL_SIZE PORT.
const { createServer } = require("node:http");
const { postgraphile } = require("postgraphile");
const { makePgService } = require("postgraphile/adaptors/pg");
const { grafserv } = require("postgraphile/grafserv/node");
const { PostGraphileAmberPreset } = require("postgraphile/presets/amber");

const [connectionString, poolSize, port] = process.argv.slice(2);
// The pool stays open while other servers are measured.
const poolConfig = { max: Number(poolSize), idleTimeoutMillis: 0 };
const instance = postgraphile({
  extends: [PostGraphileAmberPreset],
  pgServices: [makePgService({ connectionString, poolConfig, schemas: ["public"], pubsub: false })],
  schema: { defaultBehavior: "-connection +list" },
  grafserv: { graphiql: false, watch: false, websockets: false },
});
const server = createServer();
instance
  .createServ(grafserv)
  .addTo(server)
  .then(() => server.listen(Number(port), "127.0.0.1"));
