//! The steps before and after an Action, and the parameters of SQL and prompt Actions.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use caprail_tests::shop::{ACME, Shop, rest, script};
use caprail_tests::{Store, jwt};
use chrono::{DateTime, Utc};
use serde_json::{Value, json};

fn order(quantity: Value) -> Value {
    json!({"customerId": 1, "lines": [{"productId": 2, "quantity": quantity, "unitPrice": "0.10"}]})
}

#[tokio::test]
async fn post_steps_shape_lists_rows_expansions_and_exports_alike() {
    for store in [Store::Sqlite, Store::Postgres, Store::Split] {
        let shop = Shop::serve_from(store, &script(), |_| {}).await;
        let line =
            r#"{"id":2,"orderId":1,"productId":2,"quantity":3,"unitPrice":7.90,"total":23.70}"#;
        assert_eq!(shop.read("order-lines").await.raw("/data/1"), line);
        assert_eq!(shop.read("order-lines/2").await.raw("/data"), line);
        let nested = shop.read("products/2?expand=lines").await;
        assert_eq!(nested.raw("/data/lines"), format!("[{line}]"));
        let lines = shop
            .read("order-lines")
            .accept("application/x-ndjson")
            .await;
        assert_eq!(lines.text.lines().nth(1), Some(line));

        let csv = shop
            .read("order-lines?fields=total,quantity")
            .accept("text/csv")
            .await;
        let rows: Vec<_> = csv.text.lines().collect();
        assert_eq!(rows, ["total,quantity", "258.00,2", "23.70,3", "17.00,1"]);
        let deep = shop
            .read("customers/2?fields=email,orders.id,orders.lines.total")
            .await;
        assert_eq!(
            deep.raw("/data"),
            r#"{"email":"***","orders":[{"id":2,"lines":[{"total":17.00}]}]}"#
        );
    }
}

#[tokio::test]
async fn a_renamed_field_is_known_by_its_new_name_alone() {
    let shop = Shop::serve(|_| {}).await;
    let ids = async |options: &str| {
        shop.read(&format!("order-lines?{options}"))
            .await
            .column("id")
    };
    assert_eq!(
        ids("filter[quantity][gte]=2&sort=-quantity").await,
        json!([2, 1])
    );
    assert_eq!(
        shop.read("orders?filter[lines.quantity]=1")
            .await
            .column("id"),
        json!([2])
    );
    let groups = shop
        .read("order-lines?group=quantity&metrics=sum(quantity)&sort=-quantity&limit=1")
        .await;
    assert_eq!(groups.data(), json!([{"quantity": 3, "sum_quantity": 3}]));

    shop.read("order-lines?filter[qty]=1")
        .await
        .expect_error(400, "no field 'qty'");
    shop.read("order-lines?filter[quantity]=x")
        .await
        .expect_error(400, "'quantity'");
    shop.read("order-lines?sort=total")
        .await
        .expect_error(400, "Property 'total' is not sortable");
    let line = json!({"orderId": 1, "productId": 1, "unitPrice": 1});
    shop.send("POST", "order-lines", line)
        .await
        .expect_error(422, "'quantity'");
    shop.send("POST", "order-lines", json!({"total": 1}))
        .await
        .expect_error(422, "'total' of order-lines cannot be written");
}

#[tokio::test]
async fn steps_chain_in_the_order_written() {
    let post = json!([
        {"rename": {"name": "price", "price": "name"}},
        {"compute": {"margin": "name - cost", "initial": "left(price, 1)"}},
        {"mask": ["price"]},
        {"compute": {"percent": "round(100 * margin / name, 1)", "echo": "price || '!'"}},
        {"mask": ["margin"]},
    ]);
    let shop = Shop::serve(|it| it.action("products")["pipeline"] = json!({"post": post})).await;
    let expected = json!({
        "id": 2, "price": "***", "name": 7.9, "initial": "R", "margin": null, "echo": "***!", "percent": 60.1,
    });
    assert_eq!(shop.read("products/2").await.data(), expected);
}

#[tokio::test]
async fn a_masked_field_cannot_be_probed() {
    let shop = Shop::serve(|_| {}).await;
    assert_eq!(
        shop.read("customers").await.column("email"),
        json!(["***", "***"])
    );
    for (path, violation) in [
        (
            "customers?filter[email][like]=mesa",
            "Property 'email' is not filterable",
        ),
        (
            "customers?filter[email][null]=true",
            "Property 'email' is not filterable",
        ),
        (
            "orders?filter[customer.email]=a",
            "Property 'email' is not filterable",
        ),
        ("customers?sort=email", "Property 'email' is not sortable"),
        (
            "orders?sort=customer.email",
            "Property 'email' is not sortable",
        ),
        (
            "customers?group=email&metrics=count()",
            "Property 'email' cannot be aggregated",
        ),
        (
            "customers?metrics=min(email)",
            "Property 'email' cannot be aggregated",
        ),
    ] {
        shop.read(path).await.expect_error(400, violation);
    }
    assert_eq!(shop.read("customers?q=mesa").await.column("id"), json!([1]));
    assert_eq!(
        shop.read("customers?q=orders@").await.column("id"),
        json!([])
    );

    let version = async || {
        shop.read("customers/1")
            .await
            .header("etag")
            .unwrap()
            .to_owned()
    };
    let before = version().await;
    let response = shop
        .send("PATCH", "customers/1", json!({"email": "new@mesa.example"}))
        .await;
    assert_eq!(response.data()["email"], "***");
    assert_eq!(
        shop.rows("SELECT email FROM customer WHERE id = 1").await,
        ["new@mesa.example"]
    );
    assert_eq!(version().await, before);
}

#[tokio::test]
async fn a_masked_key_shows_in_no_cursor_location_or_relation() {
    let script = script() + "INSERT INTO product VALUES (777777, 'Bell', 1, 1)";
    let shop = Shop::serve_from(Store::Sqlite, &script, |it| {
        it.action("products")["pipeline"] = json!({"post": [{"mask": ["id"]}]});
        it.action("products")["entity"]["operations"] = json!(["list", "create"]);
    })
    .await;
    let first = shop.read("products?sort=name&limit=2").await;
    assert_eq!(first.column("name"), json!(["Anvil", "Bell"]));
    let cursor = first.json()["page"]["next"].as_str().unwrap().to_owned();
    let content = BASE64_URL_SAFE_NO_PAD.decode(&cursor).unwrap();
    assert!(!String::from_utf8_lossy(&content).contains("777777"));
    let second = shop
        .read(&format!("products?sort=name&limit=2&after={cursor}"))
        .await;
    assert_eq!(second.column("name"), json!(["Lantern", "Rope, 10 m"]));

    let created = shop
        .send("POST", "products", json!({"name": "Kite", "price": 3}))
        .await;
    assert_eq!(created.expect(201).header("location"), None);
    shop.read("products/1").await.expect(404);
    shop.read("products?expand=lines")
        .await
        .expect_error(400, "no relation 'lines'");
    shop.read("order-lines?expand=product")
        .await
        .expect_error(400, "no relation 'product'");
}

#[tokio::test]
async fn sending_a_row_back_as_it_was_read_keeps_its_masked_value() {
    let shop = Shop::serve(|_| {}).await;
    let mut customer = shop.read("customers/1").await.data();
    customer["name"] = json!("Mesa Ltd");
    for (method, body) in [
        ("PUT", customer.clone()),
        ("PATCH", customer),
        ("PUT", json!({"name": "Mesa Ltd"})),
    ] {
        shop.send(method, "customers/1", body).await.expect(200);
        let stored = shop
            .rows("SELECT name, email FROM customer WHERE id = 1")
            .await;
        assert_eq!(stored, ["Mesa Ltd|orders@mesa.example"]);
    }
}

#[tokio::test]
async fn a_row_may_be_sent_back_with_its_computed_and_renamed_fields() {
    let shop = Shop::serve(|it| {
        it.action("order-lines")["entity"]["operations"] = json!(["get", "update"])
    })
    .await;
    let mut line = shop.read("order-lines/2").await.data();
    line["quantity"] = json!(10);
    let replaced = shop.send("PUT", "order-lines/2", line).await;
    assert_eq!(replaced.expect(200).raw("/data/total"), "79.00");
    assert_eq!(
        shop.rows("SELECT qty FROM purchase_line WHERE id = 2")
            .await,
        ["10"]
    );
}

#[tokio::test]
async fn set_overrides_the_caller_and_children_pass_through_their_own_steps() {
    let shop = Shop::serve(|_| {}).await;
    let began = Utc::now().timestamp();
    let mut body = order(json!(3));
    body["takenBy"] = json!("somebody else");
    let token = jwt::token("acme", "admin");
    let created = shop
        .post(&rest("orders?expand=lines"), body)
        .bearer(&token)
        .await;
    assert_eq!(created.expect(201).raw("/data/lines/0/total"), "0.30");
    let placed: DateTime<Utc> = created.data()["placedAt"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    assert!(
        (began..=Utc::now().timestamp()).contains(&placed.timestamp()),
        "{placed}"
    );
    let stored = "SELECT taken_by, qty FROM purchase p JOIN purchase_line ON purchase_id = p.id WHERE p.id > 3";
    assert_eq!(shop.rows(stored).await, ["tester|3"]);
}

#[tokio::test]
async fn validate_names_the_location_and_the_rule_and_nothing_is_written() {
    let shop = Shop::serve(|_| {}).await;
    for (body, violation) in [
        (json!({"customerId": 1}), "\"lines\" is a required property"),
        (
            order(json!(0)),
            "lines[0].quantity: the value is less than the minimum of 1",
        ),
        (
            order(json!("-4")),
            "lines[0].quantity: the value is less than the minimum of 1",
        ),
        (
            json!([order(json!(1)), order(json!(0))]),
            "[1].lines[0].quantity",
        ),
    ] {
        shop.send("POST", "orders", body)
            .await
            .expect_error(422, violation);
    }
    assert_eq!(shop.rows("SELECT count(*) FROM purchase").await, ["3"]);
}

#[tokio::test]
async fn a_patch_is_held_to_a_schemas_rules_but_not_to_what_it_requires() {
    let schema = json!({"required": ["name", "email"], "properties": {"name": {"minLength": 3}}});
    let shop = Shop::serve(|it| {
        it.action("customers")["pipeline"]["pre"] = json!([{"validate": {"schema": schema}}])
    })
    .await;
    shop.send("PATCH", "customers/1", json!({"name": "Mesa"}))
        .await
        .expect(200);
    shop.send("PATCH", "customers/1", json!({"name": "M"}))
        .await
        .expect_error(422, "name: ");
    let response = shop.send("POST", "customers", json!({"name": "M"})).await;
    assert_eq!(
        response.expect(422).json()["violations"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
}

#[tokio::test]
async fn a_child_needs_its_own_actions_create() {
    let shop =
        Shop::serve(|it| it.action("order-lines")["entity"]["operations"] = json!(["list"])).await;
    shop.send("POST", "orders", order(json!(1)))
        .await
        .expect_error(403, "order-lines has no operation 'create'");
}

#[tokio::test]
async fn parameters_are_typed_defaulted_validated_and_set() {
    let action = json!({
        "parameters": [
            {"name": "least", "type": "integer", "required": true},
            {"name": "until", "type": "timestamp", "default": "2025-04-01"},
            {"name": "me", "type": "string"},
        ],
        "sql": {"query": "SELECT id FROM orders WHERE id >= :least AND placedAt < :until AND takenBy = :me"},
        "pipeline": {
            "pre": [
                {"validate": {"schema": {"properties": {"least": {"minimum": 0}}}}},
                {"set": {"me": {"from": "caller.subject"}}},
            ],
            "post": [{"rename": {"id": "order"}}],
        },
    });
    let shop = Shop::serve(|it| it.add("Action", "mine", action)).await;
    assert_eq!(
        shop.read("mine?least=0").await.data(),
        json!([{"order": 1}])
    );
    assert_eq!(
        shop.read("mine?least=0&until=2026-01-01&sort=-order")
            .await
            .column("order"),
        json!([2, 1])
    );
    assert_eq!(
        shop.read_as(&jwt::token("acme", "admin"), "mine?least=0")
            .await
            .data(),
        json!([])
    );
    shop.read("mine?least=0&me=acme-admin")
        .await
        .expect_error(400, "'me'");
    shop.read("mine")
        .await
        .expect_error(400, "the parameter 'least' is required");
    shop.read("mine?least=1.5")
        .await
        .expect_error(400, "the parameter 'least' takes an integer");
    shop.read("mine?least=-1")
        .await
        .expect_error(422, "least: the value is less than the minimum of 0");
}

#[tokio::test]
async fn post_steps_apply_to_the_rows_that_a_native_statement_returns() {
    let native = "UPDATE customer SET name = upper(name) WHERE tenant_id = :tenant AND id = 1 RETURNING email, name";
    let action = json!({
        "sql": {"source": "store", "native": native, "writes": true},
        "pipeline": {"post": [{"mask": ["email"]}, {"rename": {"name": "shouted"}}]},
    });
    let shop = Shop::serve_from(Store::Postgres, &script(), |it| {
        it.add("Action", "shout", action)
    })
    .await;
    let outcome = shop.send("POST", "shout", json!({})).await.data();
    assert_eq!(
        outcome["rows"],
        json!([{"email": "***", "shouted": "MESA OUTFITTERS"}])
    );
}

#[tokio::test]
async fn a_prompt_is_filled_with_its_typed_arguments() {
    let shop = Shop::serve(|_| {}).await;
    let get = |since: &str| {
        let params = json!({"name": "restock", "arguments": {"since": since}});
        let call = json!({"jsonrpc": "2.0", "id": 1, "method": "prompts/get", "params": params});
        shop.post("/shop/mcp/v1", call)
            .accept("application/json, text/event-stream")
            .bearer(ACME)
    };
    let text = "Look at the top products since 2025-01-31, and say which to restock first.";
    assert_eq!(
        get("2025-01-31").await.json()["result"]["messages"][0]["content"]["text"],
        text
    );
    assert!(
        get("yesterday")
            .await
            .text
            .contains("the parameter 'since' takes a date")
    );
}

#[tokio::test]
async fn an_invalid_step_keeps_its_action_from_serving_and_is_reported() {
    let cases = [
        (
            "post",
            json!({"mask": ["emial"]}),
            "no field 'emial'; did you mean 'email'?",
        ),
        (
            "post",
            json!({"mask": ["id"]}),
            "get needs a key that is neither hidden nor masked",
        ),
        (
            "post",
            json!({"rename": {"name": "email"}}),
            "the name 'email' is taken",
        ),
        (
            "post",
            json!({"rename": {"title": "name"}}),
            "the old name comes first: {name: title}",
        ),
        (
            "post",
            json!({"compute": {"x": "name * 2"}}),
            "'*' takes numbers, not text and integer",
        ),
        (
            "post",
            json!({"function": "enrich"}),
            "no function 'enrich'",
        ),
        (
            "pre",
            json!({"set": {"name": {"from": "caller.email"}}}),
            "cannot be set from 'caller.email'",
        ),
        (
            "pre",
            json!({"set": {"id": {"value": "x"}}}),
            "'id' takes an integer",
        ),
        (
            "pre",
            json!({"validate": {"schema": {"type": "word"}}}),
            "the schema is not valid",
        ),
        (
            "pre",
            json!({"validate": {"schema": {"$ref": "file:///absent.json"}}}),
            "absent.json",
        ),
    ];
    let shop = Shop::serve(|it| {
        for (at, (stage, step, _)) in cases.iter().enumerate() {
            let entity = json!({"name": "customers", "operations": ["list", "get"]});
            it.add(
                "Action",
                &format!("case-{at}"),
                json!({"entity": entity, "pipeline": {*stage: [step]}}),
            );
        }
    })
    .await;
    let status = shop.admin("/status").await.text;
    for (at, (_, _, cause)) in cases.iter().enumerate() {
        assert!(status.contains(cause), "no '{cause}' in {status}");
        shop.read(&format!("case-{at}")).await.expect(404);
    }
    shop.read("customers").await.expect(200);
}
