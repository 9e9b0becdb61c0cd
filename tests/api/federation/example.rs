//! `examples/federated`, as its README runs it.

use std::path::Path;

use caprail_tests::{Database, Kind, Launch};

#[tokio::test]
async fn the_federated_example_responds_as_its_readme_says() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples/federated");
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let orders = Database::with(Kind::Postgres, &read("orders.sql")).await;
    let launch =
        Launch::new(&read("capability.yaml")).env("CAPRAIL_SECRET_ORDERS_DB_URL", &orders.url);
    let files = ["actions.yaml", "catalog.sql", "deliveries.csv"];
    let server = files
        .into_iter()
        .fold(launch, |launch, name| launch.file(name, read(name)))
        .start()
        .await;

    let readme = read("README.md");
    let calls: Vec<_> = readme
        .split("curl -g 'localhost:8080")
        .skip(1)
        .map(|call| call.split_once("'\n# ").unwrap())
        .collect();
    assert_eq!(calls.len(), 3);
    for (path, shown) in calls {
        assert_eq!(
            server.get(path).await.expect(200).raw("/data"),
            shown.lines().next().unwrap(),
            "{path}"
        );
    }
}
