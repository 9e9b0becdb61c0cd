// PostGraphile 4 as a library, with its options for production. Arguments: DATABASE_URL POOL_SIZE PORT.
const { createServer } = require("node:http");
const { Pool } = require("pg");
const { postgraphile } = require("postgraphile");

const [connectionString, poolSize, port] = process.argv.slice(2);
// The pool stays open while other servers are measured.
const pool = new Pool({ connectionString, max: Number(poolSize), idleTimeoutMillis: 0 });
const handler = postgraphile(pool, "public", {
  disableQueryLog: true,
  dynamicJson: true,
  graphiql: false,
  ignoreIndexes: false,
  ignoreRBAC: false,
  legacyRelations: "omit",
  setofFunctionsContainNulls: false,
  simpleCollections: "only",
});
createServer(handler).listen(Number(port), "127.0.0.1");
