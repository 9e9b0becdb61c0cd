// The graphql-ws client against the entity `notes`: node graphql_ws_client.cjs URL TOKEN
const assert = require("node:assert/strict");
const { buildClientSchema, getIntrospectionQuery, parse, validate } = require("graphql");
const { createClient } = require("graphql-ws");
const WebSocket = require("ws");

const [url, token] = process.argv.slice(2);
const STARRED = `subscription ($after: String, $snapshot: Boolean) {
  change: notes(filter: {stars: {gte: 3}}, after: $after, snapshot: $snapshot) {
    type position key { id } row { n: stars }
  }
}`;

const connect = (connectionParams) =>
  createClient({ url: url.replace("http", "ws"), webSocketImpl: WebSocket, connectionParams, retryAttempts: 0 });

async function run(client, query) {
  const { value } = await client.iterate({ query }).next();
  assert.equal(value.errors, undefined);
  return value.data;
}

async function expect(results, type, key, row) {
  const { position, ...change } = (await results.next()).value.data.change;
  assert.deepEqual(change, { type, key, row });
  return position;
}

async function main() {
  const client = connect({ headers: { Authorization: `Bearer ${token}` } });
  const schema = buildClientSchema(await run(client, getIntrospectionQuery()));
  assert.deepEqual(validate(schema, parse(STARRED)), []);

  await run(client, "mutation { create_notes(input: {id: 1, stars: 3}) { id } }");
  const live = client.iterate({ query: STARRED, variables: { snapshot: true } });
  await expect(live, "CREATE", { id: 1 }, { n: 3 });
  const after = await expect(live, "READY", null, null);

  await run(client, "mutation { create_notes(input: {id: 2, stars: 1}) { id } }");
  await run(client, "mutation { update_notes(id: 1, input: {stars: 4}) { id } }");
  await run(client, "mutation { delete_notes(id: 1) { id } }");
  const other = connect({ token });
  for (const results of [live, other.iterate({ query: STARRED, variables: { after } })]) {
    await expect(results, "UPDATE", { id: 1 }, { n: 4 });
    await expect(results, "DELETE", { id: 1 }, null);
    await results.return();
  }

  const hidden = client.iterate({ query: "subscription { notes { row { secret } } }" });
  await assert.rejects(hidden.next(), ([error]) => error.message.includes("secret"));
  const unauthorized = connect({ token: "wrong" }).iterate({ query: "{ __typename }" });
  await assert.rejects(unauthorized.next(), (close) => close.code === 4401);
  await Promise.all([client.dispose(), other.dispose()]);
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
