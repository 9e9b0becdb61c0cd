//! Who sees which Actions, and where: enablement, Packages, rate limits and derived Capabilities.

use caprail_tests::manifests::{self, resource, spec};
use caprail_tests::shop::{ACME, ACME_WEB, GLOBEX, Shop, rest, script};
use caprail_tests::{Launch, Response, eventually, jwt};
use serde_json::{Value, json};

/// The Actions that a REST root lists.
fn listed(root: &Response) -> Value {
    let actions = root.data()["actions"].take();
    actions
        .as_array()
        .unwrap()
        .iter()
        .map(|action| action["name"].clone())
        .collect()
}

#[tokio::test]
async fn only_an_enabled_tenant_is_admitted() {
    let mut shop = Shop::serve(|_| {}).await;
    let stranger = jwt::token("initech", "admin");
    shop.read_as(&stranger, "products")
        .await
        .expect_error(403, "not enabled for the tenant 'initech'");

    shop.edit(|it| it.capability()["enabledFor"] = json!(["*"]))
        .await;
    assert_eq!(shop.read_as(&stranger, "customers").await.data(), json!([]));

    shop.edit(|it| it.capability()["enabledFor"] = json!([]))
        .await;
    shop.read("products").await.expect_error(403, "not enabled");
}

#[tokio::test]
async fn a_caller_sees_the_union_of_its_packages_and_no_hint_of_the_rest() {
    let shop = Shop::serve(|_| {}).await;
    assert_eq!(
        listed(&shop.read_as(ACME_WEB, "").await),
        json!(["products", "top-products"])
    );
    let all = json!([
        "customers",
        "order-lines",
        "orders",
        "products",
        "top-products"
    ]);
    assert_eq!(listed(&shop.read("").await), all);

    for (path, status) in [
        ("customers", 404),
        ("customer", 404),
        ("products?expand=line", 400),
    ] {
        let response = shop.read_as(ACME_WEB, path).await;
        assert!(
            !response.expect(status).text.contains("did you mean"),
            "{}",
            response.text
        );
    }
    for path in ["products?expand=lines", "products?filter[lines.id]=1"] {
        shop.read_as(ACME_WEB, path)
            .await
            .expect_error(400, "lines");
        shop.read(path).await.expect(200);
    }
}

#[tokio::test]
async fn versions_and_protocols_stand_side_by_side() {
    let package = json!({"version": "v2", "protocols": ["rest"], "actions": ["orders"]});
    let shop = Shop::serve(|it| it.add("Package", "next", package)).await;
    let get = |path| shop.get(path).bearer(ACME_WEB);
    assert_eq!(
        get("/shop/rest/v2/orders").await.column("id"),
        json!([1, 2])
    );
    get("/shop/rest/v1/orders")
        .await
        .expect_error(404, "no action");
    get("/shop/rest/v2/products")
        .await
        .expect_error(404, "no action");
    get("/shop/rest/v3/orders")
        .await
        .expect_error(404, "no Package offers rest/v3");
    get("/shop/odata/v2/orders")
        .await
        .expect_error(404, "no Package offers odata/v2");
}

#[tokio::test]
async fn a_package_admits_by_all_its_scopes_by_tenant_and_by_kind_of_credential() {
    let shop = Shop::serve(|it| {
        it.capability()["auth"]["anonymous"] =
            json!({"tenant": "acme", "scopes": ["admin", "audit"]});
        it.remove("public");
        let package = it.package("admin");
        package["scopes"] = json!(["admin", "audit"]);
        package["tenants"] = json!(["acme"]);
        package["auth"] = json!(["jwt"]);
    })
    .await;
    let as_token = |tenant, scopes| shop.read_as(&jwt::token(tenant, scopes), "orders");
    as_token("acme", "audit other admin").await.expect(200);
    as_token("acme", "admin")
        .await
        .expect_error(403, "needs the scope 'audit'");
    as_token("globex", "admin audit")
        .await
        .expect_error(403, "to this tenant");
    shop.read("orders")
        .await
        .expect_error(403, "this kind of credential");
    shop.get(&rest("orders"))
        .await
        .expect_error(401, "a credential is needed");
}

#[tokio::test]
async fn a_write_needs_both_the_operation_and_a_package_that_allows_writes() {
    let shop = Shop::serve(|it| it.package("public")["actions"] = json!(["customers"])).await;
    let create = |key| {
        shop.post(&rest("customers"), json!({"name": "New"}))
            .bearer(key)
    };
    create(ACME_WEB)
        .await
        .expect_error(403, "no Package lets this caller write to customers");
    shop.delete(&rest("customers/2"))
        .bearer(ACME)
        .await
        .expect_error(405, "DELETE is not allowed");
    assert_eq!(shop.rows("SELECT count(*) FROM customer").await, ["3"]);
    create(ACME).await.expect(201);
}

#[tokio::test]
async fn one_package_must_allow_all_of_a_request() {
    let shop = Shop::serve(|it| {
        for (name, actions, restrictions) in [
            (
                "a",
                json!(["orders", "customers"]),
                json!({"filterableProperties": ["id"], "maxTop": 5}),
            ),
            (
                "b",
                json!(["orders", "order-lines"]),
                json!({"filterableProperties": ["customerId"]}),
            ),
        ] {
            let package =
                json!({"protocols": ["rest"], "actions": actions, "restrictions": restrictions});
            it.add("Package", name, package);
        }
    })
    .await;
    let get = |path| shop.read_as(ACME_WEB, path);
    get("orders?filter[id]=1&expand=customer").await.expect(200);
    get("orders?filter[customerId]=1&expand=lines&limit=6")
        .await
        .expect(200);
    get("orders?filter[id]=1&filter[customerId]=1")
        .await
        .expect_error(400, "is not filterable");
    get("orders?filter[id]=1&limit=6")
        .await
        .expect_error(400, "Capability violation");
    get("orders?expand=customer,lines")
        .await
        .expect_error(403, "no one Package offers");
}

#[tokio::test]
async fn of_the_packages_that_allow_a_request_the_one_that_shows_most_is_used() {
    let narrow = json!({"selectableProperties": ["name"]});
    let shop = Shop::serve(|it| {
        it.add(
            "Package",
            "a-first",
            json!({"protocols": ["rest"], "actions": ["products"], "restrictions": narrow}),
        );
        it.package("public")["restrictions"] = narrow.clone();
    })
    .await;
    assert_eq!(
        shop.read_as(ACME_WEB, "products/1").await.data(),
        json!({"name": "Anvil"})
    );
    assert_eq!(
        shop.read("products/1").await.data(),
        json!({"id": 1, "name": "Anvil", "price": 129.0})
    );
}

#[tokio::test]
async fn a_rate_limit_holds_each_tenant_apart_and_recovers() {
    let shop = Shop::serve(|it| {
        it.remove("admin");
        it.package("public")["rateLimit"] = json!({"requestsPerSecond": 1, "burst": 3});
    })
    .await;
    let mut allowed = 0;
    let rejection = loop {
        let response = shop.read("products/1").await;
        if response.status != 200 {
            break response;
        }
        allowed += 1;
        assert!(allowed < 200, "the limit never held");
    };
    assert!(allowed >= 3, "only {allowed} were allowed");
    rejection.expect_error(429, "limit of 1 requests a second");
    assert_eq!(rejection.header("retry-after"), Some("1"));
    shop.read_as(GLOBEX, "products/1").await.expect(200);
    eventually("the limit admits a request", async || {
        shop.read("products/1").await.status == 200
    })
    .await;
}

#[tokio::test]
async fn a_package_without_a_limit_is_not_held_to_anothers() {
    let limit = json!({"requestsPerSecond": 1, "burst": 1});
    let shop = Shop::serve(|it| it.package("public")["rateLimit"] = limit).await;
    for _ in 0..10 {
        shop.read("products/1").await.expect(200);
    }
}

#[tokio::test]
async fn a_derived_capability_inherits_actions_but_not_access() {
    let example = manifests::join(&manifests::example("shop"));
    let server = Launch::new(&example)
        .file("shop.sql", script())
        .start()
        .await;
    let get = |path: &str, key| {
        server
            .get(&format!("/shop-finance/rest/v1/{path}"))
            .bearer(key)
    };
    let revenue = get("revenue", ACME).await;
    assert_eq!(
        revenue.column("name"),
        json!(["Mesa Outfitters", "Canyon Supply"])
    );
    assert_eq!(revenue.raw("/data/0/revenue"), "281.70");
    assert_eq!(
        get("top-products", ACME).await.column("sold"),
        json!([3, 2, 1])
    );
    get("orders", ACME).await.expect_error(404, "no action");
    get("revenue", GLOBEX).await.expect(401);
    server
        .get(&rest("revenue"))
        .bearer(ACME)
        .await
        .expect_error(404, "no action");
}

#[tokio::test]
async fn a_cycle_of_extends_is_reported_and_leaves_the_others_working() {
    let mut example = manifests::example("shop");
    spec(&mut example, "Capability", "shop-finance")["extends"] = json!("loop");
    example.push(resource(
        "Capability",
        "loop",
        json!({"extends": "shop-finance"}),
    ));
    let server = Launch::new(&manifests::join(&example))
        .file("shop.sql", script())
        .start()
        .await;
    assert!(server.log().contains("cycle"), "{}", server.log());
    server
        .get("/shop-finance/rest/v1/revenue")
        .bearer(ACME)
        .await
        .expect(404);
    server.get(&rest("products")).bearer(ACME).await.expect(200);
}
