"""Drives the server at the URL given with the Python SDK, and prints what it saw.

The second argument is a JSON list of [tool, arguments]. The SDK checks each result against its output schema,
and this script checks that every schema is one.
"""

import asyncio
import json
import sys

from jsonschema import Draft202012Validator
from mcp import Client


async def main(url, calls):
    async with Client(url) as client:
        tools = (await client.list_tools()).tools
        for tool in tools:
            Draft202012Validator.check_schema(tool.input_schema)
            Draft202012Validator.check_schema(tool.output_schema)
        results = []
        for name, arguments in calls:
            result = await client.call_tool(name, arguments)
            results.append(
                result.content[0].text
                if result.is_error
                else result.structured_content["data"]
            )
        resources = (await client.list_resources()).resources
        contents = (await client.read_resource(resources[0].uri)).contents
        templates = (await client.list_resource_templates()).resource_templates
        prompts = (await client.list_prompts()).prompts
        messages = (
            await client.get_prompt(prompts[0].name, {"artist": "Ada"})
        ).messages
        seen = {
            "revision": client.protocol_version,
            "tools": [tool.name for tool in tools],
            "results": results,
            "resource": json.loads(contents[0].text)["data"],
            "templates": [template.uri_template for template in templates],
            "prompt": messages[0].content.text,
        }
        print(json.dumps(seen))


asyncio.run(main(sys.argv[1], json.loads(sys.argv[2])))
