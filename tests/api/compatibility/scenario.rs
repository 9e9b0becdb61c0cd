//! What a release is asked to store, and then to read back on each protocol.

use caprail_model::wire::{Call, Wire};
use caprail_tests::releases::Release;
use caprail_tests::{Kind, Server, encode, manifests};
use serde_json::{Value, json};

use super::calls;
use super::exchange::Exchange;
use crate::functions::modules;

const REST: &str = "/shop/rest/v1";
const ODATA: &str = "/shop/odata/v1";
const DOCS: &str = "/shop/docs/v1";
pub const MEMOS: &str = "users/ada/memos";

pub fn schema(kind: Kind) -> String {
    let (timestamp, bytes) = match kind {
        Kind::Postgres => ("timestamptz", "bytea"),
        _ => ("DATETIME(6)", "BLOB"),
    };
    let schema = Release::sample().read("schema.sql");
    let schema = schema.replace("{timestamp}", timestamp);
    schema.replace("{bytes}", bytes).trim_end().into()
}

pub fn manifests(kind: Kind) -> Vec<Value> {
    let mut all = manifests::parse(&Release::sample().read("manifests.yaml"));
    let url = json!({"urlFrom": {"secretKeyRef": {"name": "db", "key": "url"}}});
    let capability = manifests::spec(&mut all, "Capability", "shop");
    capability["sources"] = match kind {
        Kind::Sqlite => json!([{"name": "main", "sqlite": {"path": "test.db"}}]),
        Kind::Postgres => json!([{"name": "main", "postgres": url}]),
        Kind::MariaDb | Kind::Mysql => json!([{"name": "main", "mysql": url}]),
    };
    if holds_documents(kind) {
        let mut echo = modules::echo();
        echo["capability"] = "shop".into();
        all.push(manifests::resource("Action", "echo", echo));
    } else {
        capability.as_object_mut().unwrap().remove("state");
        all.retain(|manifest| manifest["spec"]["documents"].is_null());
    }
    all
}

/// And executions.
fn holds_documents(kind: Kind) -> bool {
    kind != Kind::MariaDb
}

/// What callers of the release hold when its database is dumped.
#[derive(Default)]
pub struct Bookmarks {
    pub position: String,
    pub etag: String,
    pub document_position: String,
    pub checkpoint: String,
    pub execution: String,
}

/// Keeps each exchange.
struct Recorder<'a> {
    server: &'a Server,
    exchanges: Vec<Exchange>,
}

impl<'a> Recorder<'a> {
    fn new(server: &'a Server) -> Self {
        let exchanges = Vec::new();
        Self { server, exchanges }
    }

    /// `line` is a method and a path, and `request` has the rest.
    async fn send(&mut self, status: u16, line: &str, mut request: Value) -> &Exchange {
        let (method, path) = line.split_once(' ').unwrap();
        (request["method"], request["path"]) = (method.into(), path.into());
        let exchange = Exchange::send(self.server, request).await;
        assert_eq!(
            exchange.response["status"],
            status,
            "{}",
            exchange.to_json()
        );
        self.exchanges.push(exchange);
        self.exchanges.last().unwrap()
    }

    async fn get(&mut self, path: &str) -> &Exchange {
        self.send(200, &format!("GET {path}"), json!({})).await
    }

    async fn post(&mut self, status: u16, path: &str, body: Value) -> &Exchange {
        (self.send(status, &format!("POST {path}"), json!({"body": body}))).await
    }

    async fn schema(&mut self, line: &str, body: Value) {
        (self.send(200, line, json!({"schema": true, "body": body}))).await;
    }

    /// Sends a call as the release's own client spells it.
    async fn call(&mut self, status: u16, call: &Call, mut request: Value) -> &Exchange {
        let protocol = match call {
            Call::Documents(_) => "docs",
            _ => "ws",
        };
        request["body"] = call.encode();
        (self.send(
            status,
            &format!("POST /shop/{protocol}/v1/canonical/1"),
            request,
        ))
        .await
    }
}

pub async fn store(server: &Server, kind: Kind) -> Bookmarks {
    let (mut api, mut held) = (Recorder::new(server), Bookmarks::default());
    let items = r#"[
        {"id": 1, "maker_id": 1, "name": "anvil \"𝄞\"", "price": 20.10, "weight": 0.1, "sold": true,
         "due": "2024-03-01", "made": "2024-03-01T06:30:00.123456Z", "photo": "AP8=", "attrs": {"size": 3}},
        {"id": 2, "maker_id": 1, "name": "100% horn", "price": 0.20, "sold": false, "made": "2024-03-02T00:00:00Z"},
        {"id": 9007199254740993, "maker_id": 2, "name": "rope", "price": 5, "made": "2024-03-03T00:00:00Z"},
        {"id": 4, "name": "chalk"}
    ]"#;
    api.post(201, &format!("{REST}/items"), items.into()).await;
    let snapshot = "GET /shop/stream/v1/items?snapshot=true&filter[id]=0";
    let ready = api.send(200, snapshot, json!({"events": 1})).await;
    let mut lines = ready.response["body"].as_array().unwrap().iter().rev();
    let position = lines.find_map(|line| line.as_str()?.strip_prefix("id: "));
    held.position = position.unwrap().into();
    let change = json!({"body": {"sold": false}});
    let changed = api
        .send(200, &format!("PATCH {REST}/items/1"), change)
        .await;
    held.etag = changed.text("/headers/etag");
    (api.send(204, &format!("DELETE {REST}/items/4"), json!({}))).await;
    if holds_documents(kind) {
        store_documents(&mut api, &mut held).await;
        for input in [r#"{"input": {"n": 1}}"#, r#"{"input": {"n": 19.90}}"#] {
            let call = api
                .post(200, &format!("{REST}/echo/execute"), input.into())
                .await;
            held.execution = call.text("/body/id");
        }
    }
    // The log gives changes their positions in its own time.
    let resumed = format!("GET /shop/stream/v1/items?after={}", held.position);
    api.send(200, &resumed, json!({"events": 2})).await;
    held
}

async fn store_documents(api: &mut Recorder<'_>, held: &mut Bookmarks) {
    let create = format!("{DOCS}/document/create");
    // One rank of each type, since their order keys are stored.
    let ranks = [
        "null",
        "true",
        "-2.50",
        "9007199254740993",
        "\"é\"",
        "[1]",
        r#"{"a": 1}"#,
    ];
    for (at, rank) in ranks.iter().enumerate() {
        let memo =
            format!(r#"{{"path": "{MEMOS}/m{at}", "data": {{"topic": "t", "rank": {rank}}}}}"#);
        api.post(201, &create, memo.into()).await;
    }
    let pull = json!({"collection": MEMOS, "limit": 5});
    let pulled = api
        .post(200, &format!("{DOCS}/replication/pull"), pull)
        .await;
    held.checkpoint = pulled.text("/body/checkpoint");
    let watch = api
        .server
        .post(&format!("{DOCS}/watch"), json!({"collection": MEMOS}));
    let heartbeat = caprail_tests::Subscriber::open(watch).await.line().await;
    let heartbeat: Value = serde_json::from_str(&heartbeat.unwrap()).unwrap();
    held.document_position = heartbeat["position"].as_str().unwrap().into();
    let delete = json!({"path": format!("{MEMOS}/m0")});
    api.post(204, &format!("{DOCS}/document/delete"), delete)
        .await;
}

pub async fn read_back(server: &Server, kind: Kind, held: &Bookmarks) -> Vec<Exchange> {
    let mut api = Recorder::new(server);
    api.send(200, "ADMIN /status", json!({})).await;
    rest_reads(&mut api).await;
    odata(&mut api).await;
    graphql(&mut api).await;
    mcp_and_query(&mut api).await;
    client_reads(&mut api, held).await;
    streams_and_writes(&mut api, held).await;
    client_writes(&mut api).await;
    if holds_documents(kind) {
        documents(&mut api, held).await;
        executions(&mut api, held).await;
    }
    if kind == Kind::Postgres {
        schemas(&mut api).await;
    }
    api.exchanges
}

async fn rest_reads(api: &mut Recorder<'_>) {
    for list in [
        "items?count=true&expand=maker",
        "items?sort=-price,name&filter[name][ilike]=O&range[price]=[0.1,100)",
        "items?sort=made&filter[made][gte]=2024-03-01&filter[id][in]=1,2&q=n",
        "items?group=maker.name&metrics=sum(price),avg(price),count()",
        "dearer?least=0.10",
    ] {
        let first = format!("{REST}/{list}&limit=1");
        let next = api.get(&first).await.text("/body/page/next");
        api.get(&format!("{first}&after={next}")).await;
    }
    for path in ["items/1", "makers/1?expand=items", "stock"] {
        api.get(&format!("{REST}/{path}")).await;
    }
    for accept in ["text/csv", "application/x-ndjson"] {
        let request = json!({"headers": {"accept": accept}});
        api.send(200, &format!("GET {REST}/items"), request).await;
    }
    for (status, line) in [
        (404, format!("GET {REST}/items/7")),
        (400, format!("GET {REST}/items?fields=secret")),
        (400, format!("GET {REST}/makers?limit=51")),
        (405, format!("DELETE {REST}/makers/1")),
    ] {
        api.send(status, &line, json!({})).await;
    }
}

async fn odata(api: &mut Recorder<'_>) {
    let filter = encode("contains(tolower(name),'o') or year(made) eq 2024 and price mul 2 gt 1.5");
    let paged = json!({"headers": {"prefer": "odata.maxpagesize=2"}});
    let list = format!("GET {ODATA}/items?$filter={filter}&$expand=maker&$count=true");
    let next = api.send(200, &list, paged).await;
    let next = next.text("/body/@odata.nextLink");
    api.get(&next).await;
    let apply = encode("groupby((maker_id),aggregate(price with sum as total))");
    for path in ["items(1)", "items/$count", &format!("items?$apply={apply}")] {
        api.get(&format!("{ODATA}/{path}")).await;
    }
    (api.send(400, &format!("GET {ODATA}/items?$top=x"), json!({}))).await;
}

async fn graphql(api: &mut Recorder<'_>) {
    let page = "query($after: String) {
        items_page(filter: {price: {gt: 0.1}}, sort: [{name: DESC}], limit: 2, after: $after) {
            rows { id name price weight sold due made photo attrs maker { name items_count } } next total
        }
    }";
    let first = api.post(200, "/shop/gql/v1", json!({"query": page})).await;
    let after = json!({"after": first.text("/body/data/items_page/next")});
    (api.post(
        200,
        "/shop/gql/v1",
        json!({"query": page, "variables": after}),
    ))
    .await;
    for query in [
        r#"{ greeting(who: "you") stock { n } }"#,
        "{ items { secret } }",
    ] {
        api.post(200, "/shop/gql/v1", json!({"query": query})).await;
    }
}

fn rpc(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}

async fn mcp_and_query(api: &mut Recorder<'_>) {
    let mut arguments = json!({"filter": {"maker_id": {"eq": 1}}, "fields": ["name"], "limit": 1});
    let list = |arguments: &Value| {
        rpc(
            "tools/call",
            json!({"name": "list_items", "arguments": arguments}),
        )
    };
    let first = api.post(200, "/shop/mcp/v1", list(&arguments)).await;
    arguments["after"] = first.text("/body/result/structuredContent/next").into();
    api.post(200, "/shop/mcp/v1", list(&arguments)).await;
    // The text repeats the structured content, whose note is written for a reader.
    let first = api.exchanges.len() - 2;
    api.exchanges[first].response["body"]["result"]["content"][0]["text"] =
        caprail_tests::releases::ANY.into();
    let prompt = json!({"name": "greeting", "arguments": {"who": "you"}});
    api.post(200, "/shop/mcp/v1", rpc("prompts/get", prompt))
        .await;

    let query = "(name:*o* || maker:{ name:Forge }) && expand(maker)";
    let mut find =
        json!({"rootType": "items", "query": query, "page": {"limit": 2, "count": true}});
    api.post(200, "/shop/query/v1/plan", find.clone()).await;
    let first = api.post(200, "/shop/query/v1/find", find.clone()).await;
    find["page"]["after"] = first.text("/body/next").into();
    api.post(200, "/shop/query/v1/find", find).await;
}

async fn client_reads(api: &mut Recorder<'_>, held: &Bookmarks) {
    api.call(200, &Call::Open, json!({"schema": true})).await;
    for list in calls::lists() {
        let first = api.call(200, &list(None), json!({})).await;
        let next = first.text("/body/0/Responses/0/0/Page/0/next");
        api.call(200, &list(Some(next)), json!({})).await;
    }
    for (status, call) in calls::reads() {
        api.call(status, &call, json!({})).await;
    }
    (api.call(200, &calls::watch(&held.position), json!({"events": 2}))).await;
}

/// The last event comes from a trigger that the release installed.
async fn streams_and_writes(api: &mut Recorder<'_>, held: &Bookmarks) {
    let cached = json!({"headers": {"if-none-match": held.etag}});
    api.send(304, &format!("GET {REST}/items/1"), cached).await;
    let change = json!({"headers": {"if-match": held.etag}, "body": {"name": "block"}});
    for status in [200, 412] {
        (api.send(status, &format!("PATCH {REST}/items/1"), change.clone())).await;
    }
    let resumed = json!({"headers": {"last-event-id": held.position}, "events": 3});
    api.send(200, "GET /shop/stream/v1/items", resumed).await;
    let subscribe =
        json!({"action": "items", "options": {"after": held.position, "fields": "name"}});
    let get = json!({"action": "items", "operation": "get", "key": 2});
    for (kind, payload, events) in [("subscribe", subscribe, 3), ("call", get, 2)] {
        let frame = json!({"id": 1, "type": kind, "payload": payload});
        (api.send(
            101,
            "SOCKET /shop/ws/v1",
            json!({"body": frame, "events": events}),
        ))
        .await;
    }
    for (status, row) in [
        (201, json!({"id": 5, "name": "twine"})),
        (409, json!({"id": 5, "name": "again"})),
    ] {
        api.post(status, &format!("{REST}/items"), row).await;
    }
    let mutation = r#"mutation { update_items(id: 5, input: {name: "cord"}) { id name } }"#;
    api.post(200, "/shop/gql/v1", json!({"query": mutation}))
        .await;
}

async fn client_writes(api: &mut Recorder<'_>) {
    for (status, call) in calls::writes() {
        api.call(status, &call, json!({})).await;
    }
}

async fn documents(api: &mut Recorder<'_>, held: &Bookmarks) {
    let route = |name: &str| format!("{DOCS}/{name}");
    let watch = json!({"collection": MEMOS, "startAfter": held.document_position});
    let watch = json!({"body": watch, "events": 1});
    api.send(200, &format!("POST {DOCS}/watch"), watch).await;
    // A rank that this build writes must sort among those that the release wrote.
    let memo = json!({"path": format!("{MEMOS}/new"), "data": {"topic": "t", "rank": 7}});
    api.post(201, &route("document/create"), memo).await;
    let mut query = json!({
        "collection": MEMOS,
        "filters": [{"field": "topic", "op": "==", "value": "t"}],
        "orderBy": [{"field": "rank", "direction": "desc"}],
        "limit": 4,
    });
    let first = api.post(200, &route("query/execute"), query.clone()).await;
    query["startAfter"] = first.text("/body/next").into();
    api.post(200, &route("query/execute"), query).await;
    let pull = json!({"collection": MEMOS, "checkpoint": held.checkpoint});
    api.post(200, &route("replication/pull"), pull).await;

    let first = api.call(200, &calls::document_query(None), json!({})).await;
    let next = first.text("/body/0/Documents/0/Page/1");
    (api.call(200, &calls::document_query(Some(&next)), json!({}))).await;
    for call in calls::documents(&held.checkpoint) {
        api.call(200, &call, json!({})).await;
    }
}

async fn executions(api: &mut Recorder<'_>, held: &Bookmarks) {
    let first = api.get(&format!("{REST}/echo/executions?limit=1")).await;
    let link = first.text("/headers/link");
    api.get(&link[1..link.find('>').unwrap()]).await;
    (api.get(&format!("{REST}/echo/executions/{}", held.execution))).await;
    for call in calls::executions(&held.execution) {
        api.call(200, &call, json!({})).await;
    }
}

/// They are the same on every database.
async fn schemas(api: &mut Recorder<'_>) {
    for path in [
        REST,
        &format!("{REST}/openapi.json"),
        ODATA,
        &format!("{ODATA}/$metadata"),
        DOCS,
        "/shop/stream/v1",
    ] {
        api.schema(&format!("GET {path}"), Value::Null).await;
    }
    let introspection = "
        { __schema { types {
            name kind enumValues { name } inputFields { ...Input } fields { name args { ...Input } type { ...Type } }
        } } }
        fragment Input on __InputValue { name defaultValue type { ...Type } }
        fragment Type on __Type { name kind ofType { name kind ofType { name kind ofType { name } } } }";
    (api.schema("POST /shop/gql/v1", json!({"query": introspection}))).await;
    for method in ["tools/list", "prompts/list", "resources/list"] {
        api.schema("POST /shop/mcp/v1", rpc(method, json!({})))
            .await;
    }
    api.schema("ADMIN /metrics", Value::Null).await;
}
