//! `runtime.distributed`.

use caprail_crds::ErrorClass;

use crate::Fixture;

fn lake(path: &str, runtime: &str) -> Fixture {
    let spec =
        format!("{{sources: [{{name: lake, files: {{path: '{path}'}}}}], runtime: {runtime}}}");
    Fixture(Vec::new()).with("Capability", "shop", &spec)
}

fn warnings(fixture: &Fixture) -> String {
    let resolved = fixture.resolve();
    assert_eq!(resolved.errors, []);
    resolved.warnings.iter().map(|it| it.detail()).collect()
}

#[test]
fn a_folder_that_each_pod_has_to_itself_draws_a_warning() {
    let bare = "{distributed: {}}";
    let claimed = "{distributed: {}, data: {persistentVolumeClaim: {claimName: lake}}}";
    for (path, runtime) in [("sales", bare), ("/data", bare), ("/tmp/sales", claimed)] {
        let warning = warnings(&lake(path, runtime));
        let start = "spec.runtime.distributed: each pod has a folder of its own for source 'lake'";
        assert!(warning.starts_with(start), "{path}: {warning}");
    }
    for (path, runtime) in [
        ("s3://lake/sales/", bare),
        ("/database", bare),
        ("sales", claimed),
        ("/data/sales", claimed),
        ("sales", "{}"),
    ] {
        assert_eq!(warnings(&lake(path, runtime)), "", "{path}");
    }
}

#[test]
fn so_does_having_no_files() {
    let warning = warnings(&Fixture::shop().set("/runtime", "{distributed: {}}"));
    assert!(warning.contains("has no effect"), "{warning}");
}

#[test]
fn the_threshold_is_a_size() {
    let above = |size| {
        lake(
            "s3://lake/",
            &format!("{{distributed: {{above: '{size}'}}}}"),
        )
    };
    for size in ["0", "500M", "2Gi"] {
        assert_eq!(warnings(&above(size)), "");
    }
    for size in ["", "-1", "1.5Gi", "64mb", "99999999999Gi"] {
        above(size).assert_error(ErrorClass::Invalid, "must be a size such as");
    }
}
