//! The commands of `caprail` that end by themselves.

mod init;
mod validate;

use std::path::Path;
use std::process::Command;

use caprail_tests::program;

struct Outcome {
    code: i32,
    out: String,
    err: String,
}

fn caprail(folder: &Path, arguments: &[&str]) -> Outcome {
    let output = Command::new(program("caprail"))
        .args(arguments)
        .current_dir(folder)
        .env("NO_COLOR", "1")
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome {
        code: output.status.code().unwrap(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

#[test]
fn completions_are_a_script_that_bash_takes() {
    let script = caprail(Path::new("."), &["completions", "bash"]).out;
    let complete = r#"COMP_WORDS=(caprail val); COMP_CWORD=1; _caprail caprail val caprail; echo "${COMPREPLY[@]}""#;
    let output = Command::new("bash")
        .args(["-c", &format!("{script}\n{complete}")])
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), "validate");
}

#[test]
fn the_version_is_the_package_s() {
    assert_eq!(
        caprail(Path::new("."), &["--version"]).out.trim(),
        format!("caprail {}", env!("CARGO_PKG_VERSION"))
    );
}

#[test]
fn the_json_schema_takes_the_examples_and_refuses_a_typo() {
    let schema = serde_json::from_str(&caprail(Path::new("."), &["schema"]).out).unwrap();
    let schema = jsonschema::validator_for(&schema).unwrap();
    let mut manifests = caprail_tests::chinook::example();
    for manifest in &manifests {
        schema.validate(manifest).unwrap();
    }
    caprail_tests::manifests::spec(&mut manifests, "Capability", "chinook")["enabledFro"] =
        serde_json::json!([]);
    let errors: Vec<_> = manifests
        .iter()
        .filter_map(|manifest| schema.validate(manifest).err())
        .map(|error| error.to_string())
        .collect();
    assert!(
        matches!(errors.as_slice(), [only] if only.contains("enabledFro")),
        "{errors:?}"
    );
}
