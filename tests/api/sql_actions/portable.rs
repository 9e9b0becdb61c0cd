//! One query gives one result, wherever the data lies and whichever path runs it.

use caprail_tests::chinook::{self, Chinook};
use caprail_tests::{Store, manifests, sql_actions};
use serde_json::{Value, json};

/// Each query's name, its text, and its text for SQLite.
fn queries() -> Vec<(&'static str, &'static str, &'static str)> {
    let sections = include_str!("queries.sql")
        .split("-- name: ")
        .skip(1)
        .map(|section| section.split_once('\n').unwrap());
    let variants =
        sections.map(|(name, text)| (name, text.split_once("-- sqlite").unwrap_or((text, text))));
    variants
        .map(|(name, (portable, sqlite))| (name, portable, sqlite))
        .collect()
}

/// Chinook, with further Actions and a caller who may see statements.
async fn serve(store: Store, actions: impl IntoIterator<Item = Value>) -> Chinook {
    let mut all = chinook::example();
    manifests::spec(&mut all, "Capability", "chinook")["auth"]["anonymous"]["scopes"] =
        json!(["caprail:explain"]);
    all.extend(actions);
    Chinook::serve_with(store, all).await
}

/// The query, with each entity standing for its table.
fn on_tables(query: &str) -> String {
    let mut all = chinook::example();
    let entities = manifests::spec(&mut all, "Capability", "chinook")["entities"]
        .as_array()
        .unwrap();
    let view = |entity: &Value| {
        format!(
            "{} AS (SELECT * FROM {})",
            entity["name"].to_string().replace('-', "_"),
            entity["table"]
        )
    };
    let views = entities.iter().map(view).collect::<Vec<_>>().join(", ");
    query.strip_prefix("WITH").map_or_else(
        || format!("WITH {views} {query}"),
        |rest| format!("WITH {views}, {rest}"),
    )
}

async fn statements(chinook: &Chinook, action: &str) -> Vec<String> {
    let plan = chinook
        .post(
            "/chinook/query/v1/plan",
            json!({"rootType": action, "query": ""}),
        )
        .await
        .expect(200)
        .json();
    plan["steps"]
        .as_array()
        .unwrap()
        .iter()
        .map(|step| step["statement"].as_str().unwrap().into())
        .collect()
}

#[tokio::test]
async fn every_query_gives_sqlites_result_with_the_same_digits_on_every_store() {
    let (mut first, mut wrong) = (Vec::new(), Vec::new());
    for store in Store::ALL {
        let actions = queries().into_iter().map(|(name, query, _)| {
            sql_actions::action("chinook", name, json!({"query": query}), &[])
        });
        let chinook = serve(store, actions).await;
        for (at, (name, _, sqlite)) in queries().into_iter().enumerate() {
            let response = chinook
                .get(&format!("/chinook/rest/v1/{name}?limit=1000"))
                .await;
            let sent = if response.status == 200 {
                response.raw("/data")
            } else {
                &response.text
            };
            first.extend((first.len() == at).then(|| sent.to_owned()));
            let expected = chinook
                .sql
                .rows(&format!("SELECT * FROM ({}) LIMIT 1000", on_tables(sqlite)));
            if response.status != 200
                || sql_actions::values(&response.data()) != sql_actions::values(&expected)
                || sent != first[at]
            {
                let error = chinook.load_error(name).await;
                wrong.push(format!(
                    "{name} on {store:?}: {error:?}\n{sent:.400}\n{:.400}\n{:.400}",
                    first[at],
                    expected.to_string()
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n\n"));
}

#[tokio::test]
async fn a_query_that_a_database_can_run_is_sent_to_it_whole() {
    let actions = queries()
        .into_iter()
        .map(|(name, query, _)| sql_actions::action("chinook", name, json!({"query": query}), &[]));
    let chinook = serve(Store::Postgres, actions).await;
    let plain = queries()
        .into_iter()
        .map(|(name, ..)| name)
        .filter(|name| name.starts_with("plain-"));
    for name in plain.chain(["top-tracks", "revenue-by-country"]) {
        // Only the whole query has the page's limit.
        let statements = statements(&chinook, name).await;
        assert!(
            matches!(statements.as_slice(), [only] if only.contains(" LIMIT ") && only.ends_with(char::is_numeric)),
            "{name}: {statements:?}"
        );
    }
    let pushed_down = statements(&chinook, "window").await;
    assert!(
        matches!(pushed_down.as_slice(), [only] if only.contains(" JOIN ")),
        "{pushed_down:?}"
    );
}

#[tokio::test]
async fn parameters_are_bound_and_callers_filter_sort_and_page_the_result_on_both_paths() {
    let query = |total| {
        format!(
            "SELECT InvoiceId, {total} AS Total FROM invoices
             WHERE InvoiceDate >= :since AND {total} > :least AND (:country IS NULL OR BillingCountry = :country)
             ORDER BY Total DESC, InvoiceId LIMIT :most"
        )
    };
    let parameters = [
        ("since", "date"),
        ("least", "number"),
        ("country", "string"),
        ("most", "integer"),
    ];
    let action = |(name, total)| {
        sql_actions::action("chinook", name, json!({"query": query(total)}), &parameters)
    };
    for store in Store::ALL {
        let chinook = serve(
            store,
            [("plain", "Total"), ("residual", "abs(Total)")].map(action),
        )
        .await;
        let rows = "SELECT InvoiceId FROM Invoice WHERE InvoiceDate >= '2021-03-01' AND Total > 1.985 ORDER BY Total DESC, InvoiceId LIMIT 9";
        for name in ["plain", "residual"] {
            let get = |more: &str| {
                chinook.get(&format!(
                    "/chinook/rest/v1/{name}?since=2021-03-01&least=1.985&most=9&{more}"
                ))
            };
            assert_eq!(
                get("").await.column("InvoiceId"),
                chinook.sql.column(rows),
                "{name} on {store:?}"
            );
            assert_eq!(
                get("").query("country", "' OR ''='").await.data(),
                json!([])
            );
            let with = |most: &str| {
                chinook.get(&format!(
                    "/chinook/rest/v1/{name}?since=2021-03-01&least=1.985&count=true{most}"
                ))
            };
            let unlimited = format!("SELECT count(*) FROM ({})", rows.replace("LIMIT 9", ""));
            assert_eq!(
                with("").await.json()["page"]["total"],
                chinook.sql.value(&unlimited),
                "{name} on {store:?}"
            );
            with("&most=-1").await.expect_error(400, "negative");
            let narrowed =
                format!("SELECT * FROM ({rows}) WHERE InvoiceId > 20 ORDER BY 1 DESC LIMIT 3");
            assert_eq!(
                get("filter[InvoiceId][gt]=20&sort=-InvoiceId&limit=3")
                    .await
                    .column("InvoiceId"),
                chinook.sql.column(&narrowed)
            );

            let page = get("limit=4&count=true").await.json();
            assert_eq!(page["page"]["total"], 9);
            let rest = get(&format!("after={}", page["page"]["next"].as_str().unwrap())).await;
            assert_eq!(
                rest.column("InvoiceId"),
                chinook
                    .sql
                    .column(&format!("SELECT * FROM ({rows}) LIMIT 9 OFFSET 4"))
            );
        }
    }
}

#[tokio::test]
async fn a_single_row_is_an_object_with_exact_money_or_else_not_found() {
    for store in Store::ALL {
        let query = "SELECT CustomerId, count(*), sum(Total) AS Spent FROM invoices WHERE CustomerId = :id GROUP BY CustomerId";
        let mut action = sql_actions::action(
            "chinook",
            "spent",
            json!({"query": query, "single": true}),
            &[("id", "integer")],
        );
        action["spec"]["path"] = json!("spent/{id}");
        action["spec"]["parameters"][0]["required"] = json!(true);
        let chinook = serve(store, [action]).await;
        let row = r#"SELECT printf('{"CustomerId":2,"count":%d,"Spent":%.2f}', count(*), sum(Total)) FROM Invoice WHERE CustomerId = 2"#;
        assert_eq!(
            chinook.get("/chinook/rest/v1/spent/2").await.raw("/data"),
            chinook.sql.value(row),
            "{store:?}"
        );
        chinook
            .get("/chinook/rest/v1/spent/99999")
            .await
            .expect_error(404, "NOT_FOUND");
        chinook
            .get("/chinook/rest/v1/spent/two")
            .await
            .expect_error(400, "integer");
    }
}
