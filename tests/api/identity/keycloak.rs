//! Signing in through a real Keycloak, which `tests/keycloak/install` installs.

use std::path::PathBuf;
use std::process::Command;

use caprail_tests::shop::Shop;
use caprail_tests::{Call, Process, free_port};
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

/// Of the administrator and of the user, in a server that lasts for one test.
const PASSWORD: &str = "only-for-this-test";

struct Keycloak {
    url: String,
    http: reqwest::Client,
    _process: Process,
    _folder: TempDir,
}

impl Keycloak {
    async fn start() -> Self {
        let default = || {
            std::env::home_dir()
                .unwrap()
                .join(".cache/caprail/keycloak")
        };
        let home = std::env::var_os("CAPRAIL_KEYCLOAK_DIR").map_or_else(default, PathBuf::from);
        let script = home.join("server/bin/kc.sh");
        assert!(
            script.exists(),
            "Keycloak is missing: run tests/keycloak/install"
        );
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        let url = format!("http://127.0.0.1:{port}");
        let mut command = Command::new(script);
        command.args(["start", "--optimized"]).envs([
            ("KC_HOSTNAME", url.as_str()),
            ("KC_HTTP_ENABLED", "true"),
            ("KC_HTTP_HOST", "127.0.0.1"),
            ("KC_HTTP_PORT", &port.to_string()),
            // Any other cache looks for a cluster on the network.
            ("KC_CACHE", "local"),
            (
                "KC_DB_URL",
                &format!(
                    "jdbc:h2:file:{}/db;NON_KEYWORDS=VALUE",
                    folder.path().display()
                ),
            ),
            // Keycloak would ask the machine's D-Bus whether it has SSSD.
            (
                "DBUS_SYSTEM_BUS_ADDRESS",
                &format!("unix:path={}/no-bus", folder.path().display()),
            ),
            ("KC_BOOTSTRAP_ADMIN_USERNAME", "admin"),
            ("KC_BOOTSTRAP_ADMIN_PASSWORD", PASSWORD),
            ("JAVA_OPTS_KC_HEAP", "-Xmx512m -XX:TieredStopAtLevel=1"),
        ]);
        // The script passes this signal on to Java.
        let mut process = Process::start(&mut command, Signal::TERM, folder.path());
        process.wait_for_line("Listening on").await;
        Self {
            url,
            http: reqwest::Client::builder().no_proxy().build().unwrap(),
            _process: process,
            _folder: folder,
        }
    }

    async fn sign_in(&self, realm: &str, client: &str, user: &str) -> String {
        let url = format!("{}/realms/{realm}/protocol/openid-connect/token", self.url);
        let form = [
            ("grant_type", "password"),
            ("client_id", client),
            ("username", user),
            ("password", PASSWORD),
        ];
        let response = Call::new(self.http.post(url).form(&form)).await;
        response.expect(200).json()["access_token"]
            .as_str()
            .unwrap()
            .into()
    }

    async fn administer(&self, method: &str, path: &str, body: Value) {
        let token = self.sign_in("master", "admin-cli", "admin").await;
        let request = self.http.request(
            method.parse().unwrap(),
            format!("{}/admin/{path}", self.url),
        );
        let response = Call::new(request).bearer(&token).json(body).await;
        assert!(response.status < 300, "{path}: {}", response.text);
    }
}

/// Ann is an administrator in the group `globex`, which Keycloak gives as a list. Only the client `web` is for the shop.
fn realm() -> Value {
    let mapper = |kind: &str, mut config: Value| {
        config["access.token.claim"] = json!("true");
        json!({"name": kind, "protocol": "openid-connect", "protocolMapper": kind, "config": config})
    };
    let groups = mapper(
        "oidc-group-membership-mapper",
        json!({"claim.name": "groups", "full.path": "false"}),
    );
    let audience = |name: &str| {
        mapper(
            "oidc-audience-mapper",
            json!({"included.custom.audience": name}),
        )
    };
    let client = |name: &str, api: &str| {
        json!({
            "clientId": name, "publicClient": true, "directAccessGrantsEnabled": true,
            "protocolMappers": [groups, audience(api)],
        })
    };
    json!({
        "realm": "shop",
        "enabled": true,
        "roles": {"realm": [{"name": "admin"}]},
        "groups": [{"name": "globex"}],
        "clients": [client("web", "shop"), client("other", "warehouse")],
        "users": [{
            "username": "ann", "enabled": true, "firstName": "Ann", "lastName": "Lee", "email": "ann@example.com",
            "credentials": [{"type": "password", "value": PASSWORD}],
            "realmRoles": ["admin"], "groups": ["/globex"],
        }],
    })
}

#[tokio::test]
#[ignore = "extended"]
async fn a_user_signs_in_through_keycloak_whose_keys_discovery_finds() {
    let keycloak = Keycloak::start().await;
    keycloak.administer("POST", "realms", realm()).await;
    let settings = json!({
        "issuer": format!("{}/realms/shop", keycloak.url),
        "audience": "shop",
        "tenantClaim": "groups",
        "scopesClaim": "realm_access.roles",
    });
    let shop = Shop::serve(|it| it.capability()["auth"] = json!({"jwt": settings})).await;
    let token = keycloak.sign_in("shop", "web", "ann").await;
    assert_eq!(
        shop.read_as(&token, "customers").await.column("id"),
        json!([3])
    );
    for (realm, client, user, cause) in [
        ("shop", "other", "ann", "another audience"),
        ("master", "admin-cli", "admin", "another issuer"),
    ] {
        let token = keycloak.sign_in(realm, client, user).await;
        shop.read_as(&token, "customers")
            .await
            .expect_error(401, cause);
    }

    // Keycloak makes a key for the new algorithm, which the server has not seen.
    keycloak
        .administer(
            "PUT",
            "realms/shop",
            json!({"defaultSignatureAlgorithm": "ES512"}),
        )
        .await;
    let token = keycloak.sign_in("shop", "web", "ann").await;
    assert!(
        token.starts_with("eyJhbGciOiJFUzUxMi"),
        "it is not ES512: {token}"
    );
    assert_eq!(
        shop.read_as(&token, "customers").await.column("id"),
        json!([3])
    );
}
