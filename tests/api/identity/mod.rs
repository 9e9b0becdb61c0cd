//! Who a caller is: nobody, the holder of an API key, or the bearer of a token.

mod claims;
mod issuer;
mod issuers;
mod keycloak;
mod membership;
mod tokens;

use caprail_tests::shop::{ACME, ACME_WEB, GLOBEX, Manifests, Shop, rest, script};
use caprail_tests::{Launch, eventually, manifests};
use serde_json::{Value, json};

fn key(name: &str, secret: &str, tenant: &str) -> Value {
    json!({"name": name, "tenant": tenant, "keyFrom": {"secretKeyRef": {"name": secret, "key": name}}})
}

#[tokio::test]
async fn a_key_is_taken_from_any_of_three_headers() {
    let shop = Shop::serve(|_| {}).await;
    let call = || shop.get(&rest("customers"));
    // "anyone:example-globex-admin"
    let basic = "Basic YW55b25lOmV4YW1wbGUtZ2xvYmV4LWFkbWlu";
    for call in [
        call().bearer(GLOBEX),
        call().api_key(GLOBEX),
        call().header("authorization", basic),
    ] {
        assert_eq!(call.await.column("name"), json!(["Polar Station Nine"]));
    }
}

#[tokio::test]
async fn a_wrong_credential_is_refused_and_never_taken_for_none() {
    let shop =
        Shop::serve(|it| it.capability()["auth"]["anonymous"] = json!({"tenant": "acme"})).await;
    shop.get(&rest("products")).await.expect(200);
    for wrong in [
        &ACME[..ACME.len() - 1],
        &format!("{ACME}x"),
        &ACME.to_uppercase(),
        "a.b.c",
    ] {
        let response = shop.read_as(wrong, "products").await;
        response.expect_error(401, "not one that this API accepts");
        assert!(
            response
                .header("www-authenticate")
                .unwrap()
                .starts_with("Bearer")
        );
    }
}

#[tokio::test]
async fn with_no_way_to_identify_a_caller_every_call_is_refused() {
    let shop = Shop::serve(|it| it.capability()["auth"] = json!({})).await;
    shop.get(&rest("products"))
        .await
        .expect_error(401, "a credential is needed");
    shop.read("products")
        .await
        .expect_error(401, "not one that this API accepts");
}

#[tokio::test]
async fn a_key_that_is_missing_empty_or_shared_identifies_nobody_and_leaves_the_others_working() {
    let shop = Shop::serve(|it| {
        let keys = it.capability()["auth"]["apiKeys"].as_array_mut().unwrap();
        keys.extend(["absent", "empty", "twin"].map(|name| key(name, "more", "globex")));
        it.0.push(json!({
            "apiVersion": "v1", "kind": "Secret", "metadata": {"name": "more"},
            "stringData": {"empty": "\n", "twin": ACME_WEB},
        }));
    })
    .await;
    shop.read("products").await.expect(200);
    shop.read_as(ACME_WEB, "products").await.expect(401);
    shop.get(&rest("products")).api_key("").await.expect(401);
    let status = shop.admin("/status").await.text;
    for cause in [
        "set CAPRAIL_SECRET_MORE_ABSENT",
        "is empty",
        "another key has the same value",
    ] {
        assert!(status.contains(cause), "{status}");
    }
}

#[tokio::test]
async fn secrets_come_from_a_folder_a_manifest_or_a_variable_and_a_changed_one_needs_no_restart() {
    let mut shop = Manifests::default();
    shop.capability()["auth"]["apiKeys"] = json!([
        key("a", "mounted", "acme"),
        key("b", "encoded", "acme"),
        key("c.d", "from-env", "acme")
    ]);
    // "from a manifest"
    let data = json!({"b": "ZnJvbSBhIG1hbmlmZXN0"});
    shop.0.push(json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "encoded"}, "data": data}));
    let server = Launch::new(&manifests::join(&shop.0))
        .file("shop.sql", script())
        .file("secrets/mounted/a", "first\n")
        .args(&["--secrets-dir", "secrets"])
        .env("CAPRAIL_SECRET_FROM_ENV_C_D", "from a variable")
        .start()
        .await;
    let status = async |key| server.get(&rest("products")).api_key(key).await.status;
    for key in ["first", "from a manifest", "from a variable"] {
        assert_eq!(status(key).await, 200, "{key}");
    }

    server.write("secrets/mounted/a", "later\n");
    eventually("the new key works", async || status("later").await == 200).await;
    assert_eq!(status("first").await, 401);
}

#[tokio::test]
async fn each_write_and_each_rejection_leaves_an_audit_line_without_secrets() {
    let server = Launch::new(&Manifests::default().text())
        .file("shop.sql", script())
        .args(&["--log-format", "json"])
        .start()
        .await;
    let customer = json!({"name": "Private Name"});
    server.get(&rest("products")).bearer(ACME).await.expect(200);
    server
        .post(&rest("customers"), customer.clone())
        .bearer(ACME)
        .await
        .expect(201);
    server
        .patch(&rest("customers/3"), customer)
        .bearer(ACME)
        .await
        .expect(404);
    server
        .get(&rest("products?limit=101"))
        .bearer(ACME_WEB)
        .await
        .expect(400);
    server
        .get(&rest("products"))
        .bearer("a-wrong-key")
        .await
        .expect(401);

    let log = server.log();
    let lines = log
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let fields = [
        "outcome",
        "tenant",
        "subject",
        "action",
        "operation",
        "code",
    ];
    let audited: Vec<_> = (lines.filter(|line| line["target"] == "audit"))
        .map(|line| {
            fields
                .map(|field| line[field].as_str().unwrap_or("-"))
                .join(" ")
        })
        .collect();
    let expected = [
        "written acme acme-admin customers create -",
        "failed acme acme-admin customers update NOT_FOUND",
        "refused acme acme-web products list BAD_REQUEST",
        "refused - - - - UNAUTHORIZED",
    ];
    assert_eq!(audited, expected);
    for secret in [ACME, ACME_WEB, "a-wrong-key", "Private Name"] {
        assert!(!log.contains(secret), "{secret} is in {log}");
    }
}
