// Introspects the URL given as a client's tooling does, checks the schema with graphql-js, and prints it.
//   graphql_schema.cjs URL [TOKEN]
const graphql = require("graphql");

async function main(url, token) {
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const query = graphql.getIntrospectionQuery({ specifiedByUrl: true, inputValueDeprecation: true });
  const response = await fetch(url, {
    method: "POST",
    headers: { ...headers, "content-type": "application/json" },
    body: JSON.stringify({ query }),
  });
  const { data, errors } = await response.json();
  if (errors) throw new Error(JSON.stringify(errors));
  const schema = graphql.buildClientSchema(data);
  graphql.assertValidSchema(schema);

  const published = graphql.buildSchema(await (await fetch(`${url}/schema.graphql`, { headers })).text());
  const print = (schema) => graphql.printSchema(graphql.lexicographicSortSchema(schema));
  if (print(published) !== print(schema)) throw new Error("schema.graphql differs from introspection");
  console.log(graphql.printSchema(schema));
}

main(...process.argv.slice(2));
