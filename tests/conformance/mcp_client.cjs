// Drives the server at the URL given with the TypeScript SDK, and prints what it saw.
// The second argument is a JSON list of [tool, arguments]. The SDK checks each result against its output schema.
const { Client } = require("@modelcontextprotocol/sdk/client/index.js");
const { StreamableHTTPClientTransport } = require("@modelcontextprotocol/sdk/client/streamableHttp.js");

async function main(url, calls) {
  const client = new Client({ name: "conformance", version: "1" });
  const transport = new StreamableHTTPClientTransport(new URL(url));
  await client.connect(transport);
  const { tools } = await client.listTools();
  const results = [];
  for (const [name, args] of calls) {
    const result = await client.callTool({ name, arguments: args });
    results.push(result.isError ? result.content[0].text : result.structuredContent.data);
  }
  const { resources } = await client.listResources();
  const { contents } = await client.readResource({ uri: resources[0].uri });
  const { prompts } = await client.listPrompts();
  const { messages } = await client.getPrompt({ name: prompts[0].name, arguments: { artist: "Ada" } });
  console.log(
    JSON.stringify({
      revision: transport.protocolVersion,
      tools: tools.map((tool) => tool.name),
      results,
      resource: JSON.parse(contents[0].text).data,
      templates: (await client.listResourceTemplates()).resourceTemplates.map((it) => it.uriTemplate),
      prompt: messages[0].content.text,
    }),
  );
  await client.close();
}

main(process.argv[2], JSON.parse(process.argv[3]));
