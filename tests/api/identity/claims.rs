//! The claims of a token or of an API key, as a rule sees them.

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Database, Kind, Launch, jwt};
use serde_json::json;

#[tokio::test]
async fn the_claims_of_a_token_and_of_a_key_keep_every_digit() {
    // A double holds the first account, and would round the second to it.
    let script = "CREATE TABLE note (id INTEGER PRIMARY KEY, account BIGINT);
                  INSERT INTO note VALUES (1, 9007199254740992), (2, 9007199254740993);";
    let database = Database::with(Kind::Sqlite, script).await;
    let billing = json!({"account": 9_007_199_254_740_993_u64});
    let key = json!({
        "name": "ci", "tenant": "demo", "claims": {"billing": billing},
        "keyFrom": {"secretKeyRef": {"name": "keys", "key": "ci"}},
    });
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [{
            "name": "notes", "source": "main", "table": "note",
            "rules": [{"operations": ["read"], "where": "account eq @claims/billing/account"}],
        }],
        "auth": {"jwt": jwt::auth(), "apiKeys": [key]},
    });
    let all = [manifests::open(spec, READS), vec![jwt::secret()]].concat();
    let server = Launch::new(&manifests::join(&all))
        .env("CAPRAIL_SECRET_KEYS_CI", "ci-key")
        .start()
        .await;
    let mut claims = jwt::claims("demo", "");
    claims["billing"] = billing;
    for (credential, ids) in [
        (jwt::sign(&claims, jwt::SECRET), json!([2])),
        ("ci-key".into(), json!([2])),
        (jwt::token("demo", ""), json!([])),
    ] {
        assert_eq!(
            server
                .get("/t/rest/v1/notes")
                .bearer(&credential)
                .await
                .column("id"),
            ids
        );
    }
}
