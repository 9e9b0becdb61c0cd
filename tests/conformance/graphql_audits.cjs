// Runs the GraphQL over HTTP audits against the URL given, and prints each result.
const { auditServer } = require("graphql-http");

auditServer({ url: process.argv[2] }).then((audits) => {
  const results = audits.map(({ name, status, reason }) => ({ name, status, reason }));
  console.log(JSON.stringify(results));
});
