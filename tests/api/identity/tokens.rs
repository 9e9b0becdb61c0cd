//! JWTs, signed with a shared secret, a PEM key or an issuer's published keys.

use caprail_tests::shop::{Manifests, Shop};
use caprail_tests::{eventually, jwt};
use futures::future::join_all;
use jsonwebtoken::{Algorithm, get_current_timestamp};
use serde_json::{Value, json};

use super::issuer::{Issuer, KeyPair, P521Key};

fn claims() -> Value {
    jwt::claims("acme", "admin")
}

fn with(claim: &str, value: Value) -> String {
    let mut claims = claims();
    claims[claim] = value;
    claims
        .as_object_mut()
        .unwrap()
        .retain(|_, value| !value.is_null());
    jwt::sign(&claims, jwt::SECRET)
}

fn set_secret(manifests: &mut Manifests, value: &str) {
    let secret = manifests
        .0
        .iter_mut()
        .find(|manifest| manifest["metadata"]["name"] == "jwt");
    secret.unwrap()["stringData"]["secret"] = value.into();
}

async fn trusting(issuer: &Issuer) -> Shop {
    let settings = json!({"issuer": jwt::ISSUER, "audience": jwt::AUDIENCE, "jwksUrl": issuer.url});
    Shop::serve(|it| it.capability()["auth"]["jwt"] = settings).await
}

#[tokio::test]
async fn each_kind_of_invalid_token_is_refused_with_its_cause() {
    let shop = Shop::serve(|_| {}).await;
    let now = get_current_timestamp();
    let good = with("aud", json!(["another", jwt::AUDIENCE]));
    shop.read_as(&good, "customers").await.expect(200);

    // The header is {"alg":"none"}.
    let unsigned = format!("eyJhbGciOiJub25lIn0.{}.", good.split('.').nth(1).unwrap());
    for (token, cause) in [
        (with("exp", json!(now - 1)), "has expired"),
        (with("exp", Value::Null), "no valid 'exp'"),
        (with("nbf", json!(now + 3000)), "not valid yet"),
        (
            with("iss", json!("https://other.example.com")),
            "another issuer",
        ),
        (with("iss", Value::Null), "no valid 'iss'"),
        (with("aud", json!("another")), "another audience"),
        (with("aud", Value::Null), "no valid 'aud'"),
        (with("tenant", Value::Null), "does not name one tenant"),
        (with("tenant", json!("*")), "does not name one tenant"),
        (
            with("tenant", json!(["acme", "globex"])),
            "does not name one tenant",
        ),
        (
            jwt::sign(&claims(), "another secret, quite as long as the real one"),
            "signature is wrong",
        ),
        (unsigned, "not one that this API accepts"),
    ] {
        shop.read_as(&token, "customers")
            .await
            .expect_error(401, cause);
    }
}

#[tokio::test]
async fn the_tenant_and_the_scopes_may_be_any_claims() {
    let shop = Shop::serve(|it| {
        let settings = &mut it.capability()["auth"]["jwt"];
        settings["tenantClaim"] = json!("https://example.com/org");
        settings["scopesClaim"] = json!("realm.roles");
    })
    .await;
    let mut claims = jwt::claims("acme", "");
    claims["https://example.com/org"] = json!("globex");
    claims["realm"] = json!({"roles": ["admin"]});
    let response = shop
        .read_as(&jwt::sign(&claims, jwt::SECRET), "customers")
        .await;
    assert_eq!(response.column("id"), json!([3]));
}

#[tokio::test]
async fn a_claim_s_path_may_hold_a_dotted_name_and_a_list_of_one_tenant_is_that_tenant() {
    let shop = Shop::serve(|it| {
        it.capability()["auth"]["jwt"]["tenantClaim"] = json!("kubernetes.io.namespace");
    })
    .await;
    for tenant in [json!("globex"), json!(["globex"])] {
        let token = with("kubernetes.io", json!({"namespace": tenant}));
        assert_eq!(
            shop.read_as(&token, "customers").await.column("id"),
            json!([3])
        );
    }
    let token = with("kubernetes.io", json!({"namespace": []}));
    shop.read_as(&token, "customers")
        .await
        .expect_error(401, "does not name one tenant");
}

#[tokio::test]
async fn the_audience_may_be_in_another_claim_and_aud_then_counts_for_nothing() {
    let shop =
        Shop::serve(|it| it.capability()["auth"]["jwt"]["audienceClaim"] = json!("client_id"))
            .await;
    let mut cognito = claims();
    cognito["client_id"] = cognito.as_object_mut().unwrap().remove("aud").unwrap();
    shop.read_as(&jwt::sign(&cognito, jwt::SECRET), "customers")
        .await
        .expect(200);
    for (client, cause) in [
        (Value::Null, "no valid 'client_id'"),
        (json!("another"), "another audience"),
    ] {
        shop.read_as(&with("client_id", client), "customers")
            .await
            .expect_error(401, cause);
    }
}

#[tokio::test]
async fn es512_is_verified_with_a_pem_key_and_with_a_published_one() {
    let (key, stranger) = (P521Key::generate(), P521Key::generate());
    let issuer = Issuer::start(300).await;
    issuer.publish_jwks(vec![key.jwk()]);
    for shop in [
        Shop::serve(|it| set_secret(it, &key.public_pem)).await,
        trusting(&issuer).await,
    ] {
        shop.read_as(&key.sign(&claims()), "customers")
            .await
            .expect(200);
        let response = shop.read_as(&stranger.sign(&claims()), "customers").await;
        response.expect_error(401, "signature is wrong");
        let confused = jwt::sign(&claims(), key.public_pem.trim_end());
        shop.read_as(&confused, "customers")
            .await
            .expect_error(401, "algorithm");
    }
}

#[tokio::test]
async fn without_memberships_x_tenant_is_ignored() {
    let shop = Shop::serve(|_| {}).await;
    let token = jwt::token("globex", "admin");
    for named in ["acme", "*"] {
        let response = shop
            .read_as(&token, "customers")
            .header("x-tenant", named)
            .await;
        assert_eq!(response.column("id"), json!([3]));
    }
}

#[tokio::test]
async fn a_cached_token_is_refused_once_it_expires_or_its_secret_changes() {
    let mut shop = Shop::serve(|_| {}).await;
    let mut short_lived = String::new();
    eventually("a short-lived token is accepted", async || {
        short_lived = with("exp", json!(get_current_timestamp() + 2));
        shop.read_as(&short_lived, "products").await.status == 200
    })
    .await;
    let ended = get_current_timestamp() + 2;
    eventually("its time is up", async || get_current_timestamp() >= ended).await;
    shop.read_as(&short_lived, "products")
        .await
        .expect_error(401, "has expired");

    let (token, rotated) = (
        jwt::token("acme", ""),
        "the next secret, quite as long as the last one",
    );
    shop.read_as(&token, "products").await.expect(200);
    shop.edit(|it| {
        set_secret(it, rotated);
        it.capability()["description"] = json!("Rotated");
    })
    .await;
    shop.read_as(&token, "products")
        .await
        .expect_error(401, "signature is wrong");
    shop.read_as(&jwt::sign(&claims(), rotated), "products")
        .await
        .expect(200);
}

#[tokio::test]
async fn a_pem_key_verifies_its_own_tokens_and_is_never_an_hmac_secret() {
    for algorithm in [Algorithm::RS256, Algorithm::ES256, Algorithm::EdDSA] {
        let (key, stranger) = (KeyPair::new(algorithm, "a"), KeyPair::new(algorithm, "a"));
        let shop = Shop::serve(|it| set_secret(it, &key.public_pem)).await;
        shop.read_as(&key.sign(&claims()), "customers")
            .await
            .expect(200);
        let response = shop.read_as(&stranger.sign(&claims()), "customers").await;
        response.expect_error(401, "signature is wrong");
        let confused = jwt::sign(&claims(), key.public_pem.trim_end());
        shop.read_as(&confused, "customers")
            .await
            .expect_error(401, "algorithm");
    }
}

#[tokio::test]
async fn published_keys_are_fetched_once_and_a_new_one_works_at_once() {
    let (old, new) = (
        KeyPair::new(Algorithm::RS256, "old"),
        KeyPair::new(Algorithm::ES256, "new"),
    );
    let issuer = Issuer::start(300).await;
    issuer.publish(&[&old]);
    let mut shop = trusting(&issuer).await;
    let token = old.sign(&claims());
    shop.read_as(&token, "customers").await.expect(200);
    shop.edit(|it| it.capability()["description"] = json!("Reloaded"))
        .await;
    shop.read_as(&old.sign(&jwt::claims("globex", "")), "products")
        .await
        .expect(200);
    assert_eq!(issuer.fetches(), 1);

    issuer.publish(&[&new]);
    shop.read_as(&new.sign(&claims()), "customers")
        .await
        .expect(200);
    shop.read_as(&token, "customers")
        .await
        .expect_error(401, "not one of the issuer's");
}

#[tokio::test]
async fn concurrent_requests_with_unknown_keys_share_their_fetches() {
    let (known, unknown) = (
        KeyPair::new(Algorithm::ES256, "a"),
        KeyPair::new(Algorithm::ES256, "b"),
    );
    let issuer = Issuer::start(300).await;
    issuer.publish(&[&known]);
    let shop = trusting(&issuer).await;
    let token = unknown.sign(&claims());
    let responses = join_all((0..60).map(|_| shop.read_as(&token, "products").into_future())).await;
    assert!(responses.iter().all(|response| response.status == 401));
    assert!(issuer.fetches() < 15, "{} fetches", issuer.fetches());
}

#[tokio::test]
async fn a_withdrawn_key_is_revoked_but_an_outage_of_the_issuer_locks_nobody_out() {
    let (old, new) = (
        KeyPair::new(Algorithm::ES256, "old"),
        KeyPair::new(Algorithm::ES256, "new"),
    );
    let (old_token, new_token) = (old.sign(&claims()), new.sign(&claims()));
    let issuer = Issuer::start(1).await;
    let shop = trusting(&issuer).await;
    let status = async |token: &str| shop.read_as(token, "products").await.status;
    shop.read_as(&old_token, "products")
        .await
        .expect_error(503, "keys cannot be fetched");

    issuer.publish(&[&old, &new]);
    assert_eq!(status(&old_token).await, 200);
    issuer.publish(&[&new]);
    eventually("the old key is revoked", async || {
        status(&old_token).await == 401
    })
    .await;

    issuer.go_down();
    let fetches = issuer.fetches();
    eventually("a fetch has failed", async || {
        assert_eq!(status(&new_token).await, 200);
        issuer.fetches() > fetches
    })
    .await;
    assert_eq!(status(&new_token).await, 200);
}
