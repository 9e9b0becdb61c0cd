//! OpenID discovery, several issuers, and an issuer whose keys cannot be fetched.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use caprail_tests::shop::{Manifests, Shop, rest, script};
use caprail_tests::{Launch, Process, Server, eventually, free_port, jwt, program};
use jsonwebtoken::Algorithm;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::issuer::{Issuer, KeyPair, openssl};

fn discovered(issuer: &str) -> Value {
    json!({"issuer": issuer, "audience": jwt::AUDIENCE})
}

fn claims_of(issuer: &str) -> Value {
    let mut claims = jwt::claims("acme", "admin");
    claims["iss"] = issuer.into();
    claims
}

async fn status_has(server: &Server, text: &str) -> bool {
    server.admin("/status").await.text.contains(text)
}

/// Whether the shop with this `auth` is valid, and what `validate` prints.
async fn validate(auth: Value, flags: &[&str]) -> (bool, String) {
    let mut shop = Manifests::default();
    shop.capability()["auth"] = auth;
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("shop.yaml"), shop.text()).unwrap();
    fs::write(folder.path().join("shop.sql"), script()).unwrap();
    let mut command = tokio::process::Command::new(program("caprail"));
    command.arg("validate").arg(folder.path()).args(flags);
    let output = command.env("NO_PROXY", "127.0.0.1").output().await.unwrap();
    (
        output.status.success(),
        String::from_utf8(output.stdout).unwrap(),
    )
}

#[tokio::test]
async fn discovery_finds_the_keys_and_they_are_refreshed_without_a_request() {
    let [old, new] = ["old", "new"].map(|id| KeyPair::new(Algorithm::ES256, id));
    let issuer = Issuer::start(1).await;
    issuer.publish(&[&old]);
    let shop = Shop::serve(|it| it.capability()["auth"]["jwt"] = discovered(&issuer.name)).await;
    let [old_token, new_token] = [&old, &new].map(|key| key.sign(&claims_of(&issuer.name)));
    shop.read_as(&old_token, "customers").await.expect(200);

    issuer.publish(&[&new]);
    let fetches = issuer.fetches();
    eventually("the keys are fetched again", async || {
        issuer.fetches() > fetches
    })
    .await;
    shop.read_as(&new_token, "customers").await.expect(200);
    shop.read_as(&old_token, "customers")
        .await
        .expect_error(401, "not one of the issuer's");
}

#[tokio::test]
async fn a_discovery_document_that_names_another_issuer_gives_no_keys() {
    let key = KeyPair::new(Algorithm::ES256, "a");
    let issuer = Issuer::start(300).await;
    issuer.publish(&[&key]);
    let misspelt = format!("{}/", issuer.name);
    let shop = Shop::serve(|it| it.capability()["auth"]["jwt"] = discovered(&misspelt)).await;
    let response = shop
        .read_as(&key.sign(&claims_of(&misspelt)), "customers")
        .await;
    response.expect_error(503, "keys cannot be fetched");
    assert!(status_has(&shop, &format!("is that of the issuer '{}'", issuer.name)).await);
    assert_eq!(issuer.fetches(), 0);
}

#[tokio::test]
async fn each_issuer_has_its_own_keys_settings_and_subjects() {
    let key = KeyPair::new(Algorithm::ES256, "a");
    let issuer = Issuer::start(300).await;
    issuer.publish(&[&key]);
    let shop = Shop::serve(|it| {
        let [mut partner, mut mobile] = [discovered(&issuer.name), discovered(&issuer.name)];
        partner["subjectPrefix"] = json!("partner:");
        mobile["audience"] = json!("mobile");
        mobile["tenantClaim"] = json!("org");
        it.capability()["auth"]["issuers"] = json!([partner, mobile]);
        it.entity("customers")["rules"] = json!([
            {"operations": ["read"], "where": "id eq 1 and @subject eq 'tester'"},
            {"operations": ["read"], "where": "id eq 2 and @subject eq 'partner:tester'"},
            {"operations": ["read"], "where": "id eq 3"},
        ]);
    })
    .await;
    let mut mobile = claims_of(&issuer.name);
    mobile["aud"] = json!("mobile");
    mobile["org"] = json!("globex");
    for (token, id) in [
        (jwt::token("acme", "admin"), 1),
        (key.sign(&claims_of(&issuer.name)), 2),
        (key.sign(&mobile), 3),
    ] {
        assert_eq!(
            shop.read_as(&token, "customers").await.column("id"),
            json!([id])
        );
    }
    for (token, cause) in [
        (key.sign(&claims_of(jwt::ISSUER)), "not one of the issuer's"),
        (
            jwt::sign(&claims_of(&issuer.name), jwt::SECRET),
            "not one of the issuer's",
        ),
        (key.sign(&claims_of("a third")), "another issuer"),
    ] {
        shop.read_as(&token, "customers")
            .await
            .expect_error(401, cause);
    }
    let metadata = shop
        .get("/.well-known/oauth-protected-resource/shop/mcp/v1")
        .await;
    assert_eq!(
        metadata.json()["authorization_servers"],
        json!([jwt::ISSUER, issuer.name])
    );
}

#[tokio::test]
async fn an_issuer_that_is_down_is_in_the_status_until_it_is_back_and_delays_nothing_else() {
    let key = KeyPair::new(Algorithm::ES256, "a");
    let issuer = Issuer::start(300).await;
    // It takes connections, and never responds.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = format!("http://{}", listener.local_addr().unwrap());
    let issuers = json!([discovered(&issuer.name), discovered(&silent)]);
    let shop = Shop::serve(|it| it.capability()["auth"]["issuers"] = issuers).await;
    shop.admin("/readyz").await.expect(200);
    shop.read_as(&jwt::token("acme", "admin"), "customers")
        .await
        .expect(200);
    assert!(
        !status_has(&shop, "timed out").await,
        "the start waited for the fetch"
    );

    for cause in ["502 Bad Gateway", "timed out"] {
        eventually(cause, async || status_has(&shop, cause).await).await;
    }
    issuer.publish(&[&key]);
    eventually("the error is gone", async || {
        !status_has(&shop, "502 Bad Gateway").await
    })
    .await;
    shop.read_as(&key.sign(&claims_of(&issuer.name)), "customers")
        .await
        .expect(200);
}

#[tokio::test]
async fn validate_live_fetches_the_keys() {
    let issuer = Issuer::start(300).await;
    let auth = || json!({"jwt": discovered(&issuer.name)});
    assert!(validate(auth(), &[]).await.0);
    assert_eq!(issuer.fetches(), 0);
    for cause in ["502 Bad Gateway", "no signing key"] {
        let (valid, output) = validate(auth(), &["--live"]).await;
        assert!(
            !valid && output.contains(&issuer.name) && output.contains(cause),
            "{output}"
        );
        issuer.publish(&[]);
    }
    issuer.publish(&[&KeyPair::new(Algorithm::ES256, "a")]);
    let (valid, output) = validate(auth(), &["--live"]).await;
    assert!(valid, "{output}");
}

#[tokio::test]
async fn settings_that_cannot_work_are_named() {
    let with = |field: &str, value: Value| {
        let mut settings = jwt::auth();
        settings[field] = value;
        json!({"issuers": [settings]})
    };
    let membership =
        |entity, subject| json!({"entity": entity, "subject": subject, "tenant": "name"});
    let members =
        |entity, subject| json!({"jwt": jwt::auth(), "membership": membership(entity, subject)});
    for (auth, cause) in [
        (
            json!({"jwt": discovered("shop")}),
            "auth.jwt.issuer: OpenID discovery needs a URL",
        ),
        (
            with("jwksUrl", json!("http://127.0.0.1/keys")),
            "set jwksUrl or keyFrom, not both",
        ),
        (
            with("caFrom", jwt::auth()["keyFrom"].take()),
            "auth.issuers[0].caFrom: nothing is fetched",
        ),
        (
            json!({"membership": membership("customers", "id")}),
            "set auth.jwt",
        ),
        (
            members("custmers", "id"),
            "auth.membership.entity: no entity 'custmers'",
        ),
        (
            members("customers", "user"),
            "admits nobody: no field 'user' in customers",
        ),
        (
            members("products", "price"),
            "it must be text, an integer or a uuid",
        ),
    ] {
        let (valid, output) = validate(auth, &["--live"]).await;
        assert!(!valid && output.contains(cause), "{cause}: {output}");
    }
}

#[tokio::test]
async fn ca_from_decides_which_certificates_of_an_issuer_are_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let at = folder.path().display();
    let certificate = |name: &str, more: &str| {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        let pem = openssl(
            &format!("req -x509 {key} -subj /CN={name} -keyout {at}/{name}.key{more}"),
            "",
        );
        fs::write(format!("{at}/{name}.pem"), &pem).unwrap();
        pem
    };
    let (authority, stranger) = (certificate("ca", ""), certificate("stranger", ""));
    let leaf = "-addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    certificate(
        "server",
        &format!(" -CA {at}/ca.pem -CAkey {at}/ca.key {leaf}"),
    );

    let address = format!("127.0.0.1:{}", free_port());
    let (issuer, key) = (
        format!("https://{address}"),
        KeyPair::new(Algorithm::ES256, "a"),
    );
    let serve_file = |path: &str, body: Value| {
        let body = body.to_string();
        let head = format!("HTTP/1.0 200 OK\r\nContent-Length: {}", body.len());
        fs::write(folder.path().join(path), format!("{head}\r\n\r\n{body}")).unwrap();
    };
    let point_at = |keys: &str| {
        serve_file(
            ".well-known/openid-configuration",
            json!({"issuer": issuer, "jwks_uri": keys}),
        );
    };
    fs::create_dir(folder.path().join(".well-known")).unwrap();
    serve_file("jwks", json!({"keys": [key.jwk()]}));
    let mut command = Command::new("openssl");
    command.args("s_server -HTTP -cert server.pem -key server.key -accept".split(' '));
    let mut https = Process::start(
        command.arg(&address).current_dir(&folder),
        Signal::KILL,
        folder.path(),
    );
    https.wait_for_line("ACCEPT").await;
    let plain = Issuer::start(300).await;
    plain.publish(&[&key]);

    let secure = format!("{issuer}/jwks");
    for (roots, keys, status, cause) in [
        (Some(authority.as_str()), &secure, 200, r#""faults":[]"#),
        (Some(&stranger), &secure, 503, "UnknownIssuer"),
        (None, &secure, 503, "UnknownIssuer"),
        (Some("not PEM"), &secure, 401, "holds no PEM certificate"),
        (Some(&authority), &plain.url, 503, "scheme is not allowed"),
    ] {
        point_at(keys);
        let mut shop = Manifests::default();
        shop.capability()["auth"]["jwt"] = discovered(&issuer);
        if roots.is_some() {
            shop.capability()["auth"]["jwt"]["caFrom"] =
                json!({"secretKeyRef": {"name": "id", "key": "ca"}});
        }
        let launch = Launch::new(&shop.text()).file("shop.sql", script());
        let server = launch
            .env("CAPRAIL_SECRET_ID_CA", roots.unwrap_or_default())
            .start()
            .await;
        let token = key.sign(&claims_of(&issuer));
        server
            .get(&rest("customers"))
            .bearer(&token)
            .await
            .expect(status);
        assert!(status_has(&server, cause).await, "{cause}");
    }
}
