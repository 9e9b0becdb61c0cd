//! What restrictions refuse, how they merge, and that no way in goes around them or around a hidden field.

use caprail_tests::shop::{ACME, ACME_WEB, Shop};
use caprail_tests::{Response, eventually};
use futures::future::join_all;
use serde_json::{Value, json};

async fn restricting(action: &str, restrictions: Value) -> Shop {
    Shop::serve(|it| it.action(action)["restrictions"] = restrictions).await
}

#[track_caller]
fn violations(response: Response) -> Value {
    response.expect(400).json()["violations"].take()
}

/// Checks that each REST path has exactly that violation.
async fn assert_violations(shop: &Shop, cases: &[(&str, &str)]) {
    for (path, violation) in cases {
        assert_eq!(
            violations(shop.read(path).await),
            json!([violation]),
            "{path}"
        );
    }
}

async fn odata(shop: &Shop, set: &str, filter: &str) -> Response {
    shop.get(&format!("/shop/odata/v1/{set}"))
        .query("$filter", filter)
        .bearer(ACME)
        .await
}

#[tokio::test]
async fn each_list_refuses_what_it_leaves_out() {
    let restrictions = json!({
        "filterFunctions": ["eq", "ge"],
        "filterableProperties": ["id", "takenBy"],
        "sortableProperties": ["id"],
        "sortDescendingAllowed": false,
        "selectableProperties": ["id", "customerId"],
        "expandableProperties": ["lines"],
        "maxTop": 1,
    });
    let shop = restricting("orders", restrictions).await;
    let cases = [
        (
            "orders?filter[id][lt]=2",
            "Filter function 'lt' not supported",
        ),
        (
            "orders?filter[takenBy][like]=a",
            "Filter function 'contains' not supported",
        ),
        (
            "orders?filter[id]=1&filter[takenBy]=a",
            "Filter function 'and' not supported",
        ),
        (
            "orders?filter[customerId]=1",
            "Property 'customerId' is not filterable",
        ),
        (
            "orders?filter[customer.id]=1",
            "Property 'customer' is not filterable",
        ),
        (
            "orders?sort=placedAt",
            "Property 'placedAt' is not sortable",
        ),
        (
            "orders?sort=-id",
            "Descending sort not supported for this query",
        ),
        (
            "orders?fields=takenBy",
            "Property 'takenBy' is not selectable",
        ),
        (
            "orders/1?fields=takenBy",
            "Property 'takenBy' is not selectable",
        ),
        (
            "orders?metrics=max(takenBy)",
            "Property 'takenBy' is not selectable",
        ),
        (
            "orders?group=takenBy&metrics=count()",
            "Property 'takenBy' is not selectable",
        ),
        ("orders?q=acme", "Search not supported for this query"),
        (
            "orders?expand=customer",
            "Property 'customer' is not expandable",
        ),
        ("orders?limit=2", "Top value 2 exceeds maximum 1"),
    ];
    assert_violations(&shop, &cases).await;

    let allowed = shop.read("orders?filter[id][gte]=1&sort=id").await;
    assert_eq!(allowed.data(), json!([{"id": 1, "customerId": 1}]));
    let export = shop.read("orders").accept("text/csv").await;
    assert_eq!(
        export.expect(200).text.lines().collect::<Vec<_>>(),
        ["id,customerId", "1,1"]
    );
}

#[tokio::test]
async fn one_response_lists_every_violation() {
    let restrictions = json!({
        "searchRestrictions": {"searchable": false},
        "sortAscendingAllowed": false,
        "topSupported": false,
        "skipSupported": false,
        "selectSupport": false,
        "expandSupport": false,
    });
    let shop = restricting("orders", restrictions).await;
    let response = shop
        .read("orders?q=a&sort=id&limit=1&offset=1&fields=id&expand=lines")
        .await;
    assert_eq!(response.json()["type"], "urn:caprail:problem:restriction");
    let expected = [
        "Search",
        "Ascending sort",
        "Top",
        "Skip",
        "Select",
        "Expand",
    ]
    .map(|what| format!("{what} not supported for this query"));
    assert_eq!(violations(response), json!(expected));
    assert_eq!(shop.read("orders").await.column("id"), json!([1, 2]));
}

#[tokio::test]
async fn an_empty_list_allows_nothing() {
    let shop = Shop::serve(|it| {
        it.action("orders")["restrictions"] = json!({"filterFunctions": []});
        it.action("products")["restrictions"] = json!({"filterableProperties": []});
    })
    .await;
    let cases = [
        ("orders?filter[id]=1", "Filter function 'eq' not supported"),
        ("products?filter[id]=1", "Property 'id' is not filterable"),
    ];
    assert_violations(&shop, &cases).await;
    for path in ["orders", "orders/1", "orders?q=acme+admin", "products"] {
        shop.read(path).await.expect(200);
    }
}

#[tokio::test]
async fn an_action_merges_over_its_capability_and_a_package_only_narrows() {
    let shop = Shop::serve(|it| {
        it.capability()["restrictions"] =
            json!({"sortableProperties": ["id", "name"], "skipSupported": false, "expandSupport": false, "maxTop": 50});
        it.action("products")["restrictions"] =
            json!({"sortableProperties": ["name", "price"], "skipSupported": true, "maxTop": 70});
        it.package("admin")["restrictions"] = json!({"expandSupport": true, "maxTop": 60});
        it.package("public")["restrictions"] = json!({"skipSupported": false, "maxTop": 3});
    })
    .await;
    shop.read("products?sort=name&offset=1&limit=50")
        .await
        .expect(200);
    let cases = [
        ("products?sort=id", "Property 'id' is not sortable"),
        ("products?sort=price", "Property 'price' is not sortable"),
        (
            "products?limit=51&offset=1",
            "Top value 51 exceeds maximum 50",
        ),
        ("orders?offset=1", "Skip not supported for this query"),
        ("orders?expand=lines", "Expand not supported for this query"),
    ];
    assert_violations(&shop, &cases).await;
    let public = violations(shop.read_as(ACME_WEB, "products?offset=1&limit=4").await);
    assert_eq!(
        public,
        json!([
            "Top value 4 exceeds maximum 3",
            "Skip not supported for this query"
        ])
    );
}

#[tokio::test]
async fn a_required_filter_must_bound_every_row_however_the_rows_are_reached() {
    let shop = restricting("order-lines", json!({"requiredFilters": ["orderId"]})).await;
    let required = "Filter on property 'orderId' is required";
    for filter in [
        "id eq 1",
        "orderId eq 1 or true",
        "orderId eq 1 or id gt 0",
        "orderId ne 9",
        "not (orderId eq 9)",
    ] {
        odata(&shop, "order_lines", filter)
            .await
            .expect_error(400, required);
    }
    for filter in [
        "orderId eq 1 and id gt 0",
        "orderId eq 1 or orderId in (2,3)",
    ] {
        odata(&shop, "order_lines", filter).await.expect(200);
    }
    for path in [
        "order-lines",
        "order-lines?metrics=count()",
        "products?expand=lines",
        "products?filter[lines.id]=1",
    ] {
        shop.read(path).await.expect_error(400, required);
    }
    shop.read("order-lines")
        .accept("text/csv")
        .await
        .expect_error(400, required);
    for path in [
        "order-lines/1",
        "orders?expand=lines",
        "products?filter[lines.orderId]=1",
    ] {
        shop.read(path).await.expect(200);
    }
}

#[tokio::test]
async fn a_relation_obeys_the_restrictions_of_its_target() {
    let restrictions = json!({
        "filterFunctions": ["eq"],
        "filterableProperties": ["id"],
        "sortableProperties": ["id"],
        "sortDescendingAllowed": false,
        "selectableProperties": ["id"],
        "expandSupport": false,
    });
    let shop = restricting("customers", restrictions).await;
    let cases = [
        (
            "orders?filter[customer.name]=a",
            "Property 'name' is not filterable in customers",
        ),
        (
            "orders?filter[customer.id][gt]=1",
            "Filter function 'gt' not supported in customers",
        ),
        (
            "orders?sort=customer.name",
            "Property 'name' is not sortable in customers",
        ),
        (
            "orders?sort=-customer.id",
            "Descending sort not supported for this query in customers",
        ),
        (
            "orders?fields=customer.name",
            "Property 'name' is not selectable in customers",
        ),
        (
            "orders?group=customer.name&metrics=count()",
            "Property 'name' is not selectable in customers",
        ),
        (
            "orders?expand=customer.orders",
            "Expand not supported for this query in customers",
        ),
    ];
    assert_violations(&shop, &cases).await;
    odata(&shop, "orders", "not (customer/id eq 1)")
        .await
        .expect_error(400, "'not' not supported in customers");
    let order = shop
        .read("orders?filter[customer.id]=1&filter[id][gt]=0&expand=customer")
        .await;
    assert_eq!(order.column("customer"), json!([{"id": 1}]));
}

#[tokio::test]
async fn a_hidden_field_and_the_tenant_column_look_like_fields_that_do_not_exist() {
    let shop = Shop::serve(|it| {
        it.action("products")["entity"]["operations"] = json!(["list", "get", "create", "update"]);
    })
    .await;
    for (action, field) in [("products", "cost"), ("customers", "tenant_id")] {
        let options = [
            "fields=F",
            "filter[F]=1",
            "range[F]=1,",
            "sort=F",
            "group=F",
            "metrics=max(F)",
            "fields=Fs",
        ];
        for option in options {
            let read = |name: &str| shop.read(&format!("{action}?{}", option.replace('F', name)));
            let (hidden, absent) = (read(field).await, read("zzzz").await);
            let detail = hidden.expect(400).json()["detail"].to_string();
            assert_eq!(
                detail.replacen(field, "zzzz", 1),
                absent.json()["detail"].to_string()
            );
        }
        for (method, path) in [("POST", action.into()), ("PATCH", format!("{action}/1"))] {
            let response = shop
                .send(method, &path, json!({"name": "New", field: "1"}))
                .await;
            response.expect_error(400, &format!("no field '{field}'"));
        }
        for path in [
            &format!("{action}/1"),
            "order-lines?expand=product",
            "",
            "openapi.json",
        ] {
            assert!(
                !shop
                    .read(path)
                    .await
                    .expect(200)
                    .text
                    .contains(&format!("\"{field}\"")),
                "{path}"
            );
        }
    }
    shop.read("order-lines?filter[product.cost][gt]=1")
        .await
        .expect_error(400, "cost");

    shop.send("PUT", "products/2", json!({"name": "Cord", "price": 8}))
        .await
        .expect(200);
    assert_eq!(
        shop.rows("SELECT name, cost FROM product WHERE id = 2")
            .await,
        ["Cord|3.15"]
    );
}

#[tokio::test]
async fn contradictory_restrictions_keep_a_capability_a_draft() {
    let contradiction = json!({"requiredFilters": ["id"], "filterableProperties": ["name"]});
    let shop = Shop::serve(|it| {
        it.capability()["restrictions"] = contradiction;
        it.0.push(caprail_tests::manifests::resource(
            "Capability",
            "other",
            json!({}),
        ));
    })
    .await;
    assert!(
        shop.log()
            .contains("a filter on 'id' is required, but it is not filterable"),
        "{}",
        shop.log()
    );
    shop.read("products?filter[id]=1").await.expect(404);
}

#[tokio::test]
async fn a_misspelt_property_is_reported_with_a_suggestion() {
    let shop = restricting("products", json!({"sortableProperties": ["nmae"]})).await;
    let status = shop.admin("/status").await.text;
    assert!(
        status.contains("no field or relation 'nmae' in products; did you mean 'name'?"),
        "{status}"
    );
    shop.read("products").await.expect_error(404, "not ready");
}

#[tokio::test]
async fn a_request_sees_one_whole_version_of_restrictions_that_are_being_edited() {
    let version =
        |top: u8, sortable: &str| json!({"maxTop": top, "sortableProperties": [sortable]});
    let shop = restricting("orders", version(1, "id")).await;
    let mut manifests = caprail_tests::shop::Manifests::default();
    shop.dataset.apply(&mut manifests.0);
    let whole = [
        json!([
            "Property 'takenBy' is not sortable",
            "Top value 9 exceeds maximum 1"
        ]),
        json!([
            "Property 'id' is not sortable",
            "Top value 9 exceeds maximum 2"
        ]),
    ];
    for index in [1, 0, 1] {
        manifests.action("orders")["restrictions"] =
            [version(1, "id"), version(2, "takenBy")][index].clone();
        shop.write("manifests.yaml", manifests.text());
        eventually("the edit is served", async || {
            let calls = (0..8).map(|_| shop.read("orders?sort=id,takenBy&limit=9").into_future());
            let seen: Vec<_> = join_all(calls).await.into_iter().map(violations).collect();
            assert!(seen.iter().all(|seen| whole.contains(seen)), "{seen:?}");
            seen.iter().all(|seen| *seen == whole[index])
        })
        .await;
    }
}

#[tokio::test]
async fn removing_an_entity_that_an_action_uses_leaves_the_action_serving_under_its_restrictions() {
    let mut shop = restricting("customers", json!({"maxTop": 1})).await;
    shop.edit(|it| {
        it.capability()["entities"]
            .as_array_mut()
            .unwrap()
            .retain(|entity| entity["name"] != "customers");
        it.entity("orders")["relations"]
            .as_array_mut()
            .unwrap()
            .remove(0);
    })
    .await;
    assert!(
        shop.admin("/status")
            .await
            .text
            .contains("no entity 'customers'")
    );
    assert_eq!(shop.read("customers").await.column("id"), json!([1]));
}

#[tokio::test]
async fn a_query_past_a_limit_is_refused_by_that_limits_name() {
    let shop = Shop::serve(|_| {}).await;
    let deep = |levels| ["customer", "orders"].repeat(4)[..levels].join(".");
    let items = |count| vec!["1"; count].join(",");
    shop.read(&format!("orders?expand={}", deep(6)))
        .await
        .expect(200);
    shop.read(&format!("orders?filter[id][in]={}", items(1000)))
        .await
        .expect(200);
    for (option, limit) in [
        (format!("expand={}", deep(7)), "limit of 6"),
        (format!("filter[{}.id]=1", deep(7)), "limit of 6"),
        (format!("filter[id][in]={}", items(1001)), "limit of 1000"),
    ] {
        shop.read(&format!("orders?{option}"))
            .await
            .expect_error(400, limit);
    }
}
