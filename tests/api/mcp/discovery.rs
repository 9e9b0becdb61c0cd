//! The list of tools.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Server, Store, manifests};
use serde_json::{Value, json};

use super::{CHINOOK, OPEN, call, content, result};

async fn tools(server: &Server, path: &str) -> Vec<Value> {
    let list = result(server, path, "tools/list", json!({})).await;
    list["tools"].as_array().unwrap().clone()
}

fn named<'a>(tools: &'a [Value], name: &str) -> &'a Value {
    tools.iter().find(|tool| tool["name"] == name).unwrap()
}

/// Models' APIs refuse a schema that is a bare `true`, has no type, or is a list of nothing in particular.
fn check_typed(schema: &Value) {
    assert!(schema.get("type").is_some(), "{schema}");
    let properties = schema["properties"].as_object().into_iter().flatten();
    properties
        .map(|(_, inner)| inner)
        .chain(schema.get("items"))
        .for_each(check_typed);
}

#[tokio::test]
async fn chinook_fits_a_context_window() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let tools = tools(&chinook, CHINOOK).await;
    let read_by_a_model =
        |tool: &Value| json!([tool["name"], tool["description"], tool["inputSchema"]]);
    let bytes = tools
        .iter()
        .map(read_by_a_model)
        .collect::<Value>()
        .to_string()
        .len();
    let whole = json!(tools).to_string().len();
    println!(
        "{} tools, {whole} bytes, of which a model reads {bytes}",
        tools.len()
    );
    assert!(bytes < 24_000 && whole < 48_000);
    assert_eq!(
        named(&tools, "list_tracks")["annotations"]["readOnlyHint"],
        true
    );
    assert_eq!(
        named(&tools, "delete_tracks")["annotations"]["destructiveHint"],
        true
    );
    assert_eq!(
        named(&tools, "create_tracks")["annotations"]["destructiveHint"],
        false
    );
}

#[tokio::test]
async fn every_schema_has_a_type() {
    let (server, _database) = crate::gql::values::edge_cases().await;
    let tools = tools(&server, OPEN).await;
    for tool in &tools {
        check_typed(&tool["inputSchema"]);
        check_typed(&tool["outputSchema"]);
    }
    let row = &named(&tools, "create_things")["inputSchema"]["properties"]["input"];
    assert_eq!(row["properties"]["price"], json!({"type": "number"}));
    assert_eq!(
        row["properties"]["twin"],
        json!({"type": ["integer", "null"]})
    );
    assert_eq!(row["required"], json!(["id", "price"]));
}

#[tokio::test]
async fn parameters_are_arguments_and_keep_their_names() {
    let mut all = chinook::example();
    let dear = json!({
        "capability": "chinook",
        "parameters": [{"name": "limit", "type": "number", "required": true, "description": "The price"}],
        "sql": {"query": "SELECT TrackId FROM tracks WHERE UnitPrice > :limit ORDER BY TrackId"},
    });
    let touch = json!({
        "capability": "chinook",
        "sql": {"source": "store", "native": "UPDATE Genre SET Name = 'x' WHERE GenreId < 3", "writes": true},
    });
    all.extend(
        [("dear", dear), ("touch", touch)]
            .map(|(name, spec)| manifests::resource("Action", name, spec)),
    );
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let tools = tools(&chinook, CHINOOK).await;

    let dear = &named(&tools, "dear")["inputSchema"];
    assert_eq!(
        dear["properties"]["limit"],
        json!({"type": "number", "description": "The price"})
    );
    assert_eq!(dear["required"], json!(["limit"]));
    let rows = content(
        call(
            &chinook,
            CHINOOK,
            "dear",
            json!({"limit": 0.5, "limit_2": 2}),
        )
        .await,
    );
    assert_eq!(
        rows["data"],
        chinook
            .sql
            .rows("SELECT TrackId FROM Track ORDER BY 1 LIMIT 2")
    );

    assert_eq!(
        named(&tools, "touch")["inputSchema"],
        json!({"type": "object", "properties": {}})
    );
    let outcome = content(call(&chinook, CHINOOK, "touch", Value::Null).await);
    assert_eq!(outcome["data"], json!({"affected": 2, "rows": []}));
}

#[tokio::test]
async fn a_tool_describes_its_restrictions_and_no_hidden_field() {
    let mut all = chinook::example();
    let package = manifests::spec(&mut all, "Package", "chinook-all");
    package["actions"] = json!(["tracks"]);
    package["allowWrites"] = json!(false);
    package["restrictions"] = json!({
        "filterableProperties": ["GenreId"], "requiredFilters": ["GenreId"], "filterFunctions": ["in"],
        "sortableProperties": [], "maxTop": 20,
    });
    let entities = &mut manifests::spec(&mut all, "Capability", "chinook")["entities"];
    entities[2]["fields"] = json!([{"name": "Composer", "hidden": true}]);
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    let tools = tools(&chinook, CHINOOK).await;
    let names: Vec<_> = tools.iter().map(|tool| &tool["name"]).collect();
    assert_eq!(names, ["list_tracks", "get_tracks"]);
    assert!(!json!(tools).to_string().contains("Composer"));
    let rules = "Filter only on: GenreId. Filter only with: in. A filter on GenreId is required. \
                 A page holds at most 20 rows.";
    assert!(
        tools[0]["description"].as_str().unwrap().ends_with(rules),
        "{}",
        tools[0]
    );
    let input = &tools[0]["inputSchema"];
    assert!(input["properties"]["sort"].is_null() && input["properties"]["expand"].is_null());
    assert_eq!(input["required"], json!(["filter"]));
}

#[tokio::test]
async fn a_caller_with_no_tools_gets_an_empty_list() {
    let mut all = chinook::example();
    let prompt = json!({"capability": "chinook", "prompt": {"template": "Hello"}});
    all.push(manifests::resource("Action", "hello", prompt));
    manifests::spec(&mut all, "Package", "chinook-all")["actions"] = json!(["hello"]);
    let chinook = Chinook::serve_with(Store::Sqlite, all).await;
    assert_eq!(
        result(&chinook, CHINOOK, "tools/list", json!({})).await,
        json!({"tools": []})
    );
}
