//! Generated reads on every protocol, and the comparison of two servers' responses to them.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use caprail_tests::{Response, Server, encode};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

/// Rows of every table take their keys from here, and so does every reference and every generated value.
pub const KEYS: Range<i64> = 1..25;

pub struct Entity {
    pub name: &'static str,
    pub numbers: &'static [&'static str],
    /// The name, the position of the target, and whether there are many rows.
    pub relations: &'static [(&'static str, usize, bool)],
}

/// Its path lies below the Capability's.
#[derive(Debug)]
pub struct Request {
    pub method: &'static str,
    pub path: String,
    pub body: Option<Value>,
    pub accept: Option<&'static str>,
}

pub fn get(path: String) -> Request {
    Request {
        method: "GET",
        path,
        body: None,
        accept: None,
    }
}

pub fn send(method: &'static str, path: String, body: Value) -> Request {
    Request {
        method,
        body: Some(body),
        ..get(path)
    }
}

impl Request {
    /// The response, without the server's address in its links.
    pub async fn execute(&self, server: &Server, capability: &str, credential: &str) -> Response {
        let path = format!("/{capability}/{}", self.path);
        let mut call = server.call(self.method, &path).bearer(credential);
        if let Some(body) = &self.body {
            call = call.json(body.clone());
        }
        if let Some(media_type) = self.accept {
            call = call.accept(media_type);
        }
        let mut response = call.await;
        response.text = response.text.replace(&server.url("/"), "/");
        response
    }
}

/// How many requests of each kind have succeeded, so that a test cannot pass on errors alone.
#[derive(Debug, Default)]
pub struct Served(BTreeMap<&'static str, usize>);

impl Served {
    /// Checks that two responses are the same, and tells whether they succeeded. Only a write may be refused.
    pub fn compare(
        &mut self,
        kind: &'static str,
        asked: &str,
        first: &Response,
        second: &Response,
    ) -> bool {
        assert_eq!(
            (first.status, &first.text, first.header("etag")),
            (second.status, &second.text, second.header("etag")),
            "{asked}"
        );
        assert!(first.status < 500, "{asked}: {}", first.text);
        let failed = first.status >= 300
            || first.text.contains("\"errors\"")
            || first.text.contains("\"isError\":true");
        assert!(
            !failed || kind == "write" || first.status == 404,
            "{asked}: {}",
            first.text
        );
        *self.0.entry(kind).or_default() += usize::from(!failed);
        !failed
    }

    #[track_caller]
    pub fn expect_kinds(&self, kinds: usize) {
        assert!(
            self.0.len() == kinds && self.0.values().all(|count| *count >= 5),
            "{self:?}"
        );
    }
}

/// A read of one of the entities, and the name of its protocol.
pub fn read(rng: &mut StdRng, entities: &'static [Entity]) -> (&'static str, Request) {
    let query = Query::new(rng, entities);
    match rng.random_range(0..5) {
        0 => ("odata", query.odata(rng)),
        1 => ("gql", query.gql()),
        2 => ("mcp", query.mcp()),
        3 => ("query", query.query()),
        _ => ("rest", query.rest(rng)),
    }
}

/// A test of a number at the end of up to three relations, and those relations to expand.
struct Query {
    entity: &'static Entity,
    hops: Vec<(&'static str, bool)>,
    field: &'static str,
    /// As REST and GraphQL, OData, and the query language write it.
    operator: [&'static str; 3],
    value: i64,
    negated: bool,
}

impl Query {
    fn new(rng: &mut StdRng, entities: &'static [Entity]) -> Self {
        let entity = entities.choose(rng).unwrap();
        let (mut at, mut hops) = (entity, Vec::new());
        for _ in 0..rng.random_range(0..4) {
            let (name, target, many) = *at.relations.choose(rng).unwrap();
            hops.push((name, many));
            at = &entities[target];
        }
        let operators = [
            ["eq", "eq", ""],
            ["ne", "ne", "!"],
            ["gte", "ge", ">="],
            ["lt", "lt", "<"],
        ];
        Self {
            entity,
            hops,
            field: at.numbers.choose(rng).unwrap(),
            operator: *operators.choose(rng).unwrap(),
            value: rng.random_range(KEYS),
            negated: rng.random_bool(0.3),
        }
    }

    fn identifier(&self) -> String {
        self.entity.name.replace('-', "_")
    }

    fn relations(&self) -> Vec<&str> {
        self.hops.iter().map(|(name, _)| *name).collect()
    }

    fn path(&self) -> String {
        [self.relations(), vec![self.field]].concat().join(".")
    }

    /// From the innermost relation outwards.
    fn wrap<T>(&self, inner: T, around: impl Fn(&str, T) -> T) -> T {
        self.hops
            .iter()
            .rfold(inner, |inner, (name, _)| around(name, inner))
    }

    fn rest(&self, rng: &mut StdRng) -> Request {
        let (name, path, value) = (self.entity.name, self.path(), self.value);
        let filter = format!("filter[{path}][{}]={value}", self.operator[0]);
        let to_one = self.hops.iter().all(|(_, many)| !many);
        let column = if to_one { &path } else { "id" };
        get(match rng.random_range(0..4) {
            0 => format!("rest/v1/{name}/{value}?fields=id,{path}"),
            1 => format!(
                "rest/v1/{name}?{filter}&group={column}&metrics=count(),sum(id)&sort={column}"
            ),
            _ => format!(
                "rest/v1/{name}?{filter}&sort=-{column}&fields=id,{path}&limit=4&count=true"
            ),
        })
    }

    fn odata(&self, rng: &mut StdRng) -> Request {
        let (set, quantifier) = (self.identifier(), ["any", "all"].choose(rng).unwrap());
        let (mut filter, mut from, mut closing) = (String::new(), String::new(), String::new());
        for (at, (name, many)) in self.hops.iter().enumerate() {
            from = format!("{from}{name}/");
            if *many {
                write!(filter, "{from}{quantifier}(v{at}: ").unwrap();
                (from, closing) = (format!("v{at}/"), closing + ")");
            }
        }
        let negation = if self.negated { "not " } else { "" };
        let filter = format!(
            "{negation}({filter}{from}{} {} {}{closing})",
            self.field, self.operator[1], self.value
        );
        let (relation, _, many) = self.entity.relations.choose(rng).unwrap();
        let (filter, counted) = (
            encode(&filter),
            if *many { "($count=true;$top=1)" } else { "" },
        );
        get(match rng.random_range(0..4) {
            0 => format!("odata/v1/{set}/$count?$filter={filter}"),
            1 => format!("odata/v1/{set}({})/{relation}", self.value),
            _ => format!("odata/v1/{set}?$filter={filter}&$expand={relation}{counted}&$count=true"),
        })
    }

    fn filter_object(&self) -> Value {
        let test = json!({self.field: {self.operator[0]: self.value}});
        let filter = self.wrap(test, |name, inner| json!({name: inner}));
        if self.negated {
            json!({"not": filter})
        } else {
            filter
        }
    }

    fn gql(&self) -> Request {
        let filter = self.filter_object().to_string().replace('"', "");
        let fields = self.wrap("id".to_owned(), |name, inner| {
            format!("id {name} {{ {inner} }}")
        });
        let (name, key) = (self.identifier(), self.value);
        let query = format!(
            "{{ {name}_page(filter: {filter}, limit: 4) {{ total next rows {{ {fields} }} }}
                {name}_aggregate(filter: {filter}) {{ count max_id }}
                get_{name}(id: {key}) {{ {fields} }} }}"
        );
        send("POST", "gql/v1".into(), json!({"query": query}))
    }

    fn mcp(&self) -> Request {
        let arguments = json!({"filter": self.filter_object(), "fields": ["id", self.path()]});
        send(
            "POST",
            format!("mcp/v1/tools/list_{}", self.identifier()),
            arguments,
        )
    }

    fn query(&self) -> Request {
        let negation = if self.negated { "!!" } else { "" };
        let mut query = format!(
            "{negation}({}:{}#{})",
            self.path(),
            self.operator[2],
            self.value
        );
        if !self.hops.is_empty() {
            write!(query, " && expand({})", self.relations().join(".")).unwrap();
        }
        let body = json!({"rootType": self.entity.name, "query": query, "page": {"count": true}});
        send("POST", "query/v1/find".into(), body)
    }
}
