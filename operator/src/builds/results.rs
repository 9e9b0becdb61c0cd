//! The ConfigMap of a Capability's compiled modules, which its pods mount, and of the errors of those that failed.

use std::collections::BTreeMap;

use caprail_crds::{Compilation, module_file};
use kube::api::DynamicObject;
use serde_json::{Value, json};

/// A ConfigMap holds 1 MiB, and counts binary data as it is before base64.
const CAPACITY: usize = 1023 * 1024;
const FORMAT: [&str; 2] = ["format", "1"];

pub type Results = BTreeMap<String, Compilation>;

/// Results of another format are as good as none: their sources are compiled again.
pub fn read(store: &DynamicObject) -> Results {
    if store.data["data"][FORMAT[0]] != FORMAT[1] {
        return Results::new();
    }
    let entries = |field: &str, result: fn(String) -> Compilation| {
        let files = store.data[field].as_object().into_iter().flatten();
        files.filter_map(move |(file, content)| {
            Some((
                file.split_once('.')?.0.into(),
                result(content.as_str()?.into()),
            ))
        })
    };
    let modules = entries("binaryData", Compilation::Module);
    modules.chain(entries("data", Compilation::Error)).collect()
}

/// The ConfigMap's content.
pub fn write(results: &Results) -> Value {
    let mut body = json!({"data": {FORMAT[0]: FORMAT[1]}});
    for (digest, result) in results {
        match result {
            Compilation::Module(module) => body["binaryData"][module_file(digest)] = json!(module),
            Compilation::Error(message) => body["data"][format!("{digest}.error")] = json!(message),
        }
    }
    body
}

/// The error says why it does not fit.
pub fn add(results: &mut Results, digest: &str, result: Compilation) -> Result<(), String> {
    let size = |result: &Compilation| match result {
        Compilation::Module(base64) => base64.len() / 4 * 3,
        Compilation::Error(message) => message.len(),
    };
    if results.values().chain([&result]).map(size).sum::<usize>() > CAPACITY {
        return Err(
            "with this one, the compiled functions of the Capability exceed 1 MiB; \
                    remove one, or move it to another Capability"
                .into(),
        );
    }
    results.insert(digest.into(), result);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_are_read_back_as_they_were_written() {
        let results = Results::from([
            ("aa".into(), Compilation::Module("AAAA".into())),
            ("bb".into(), Compilation::Error("ERROR TS2304".into())),
        ]);
        let mut store: DynamicObject = serde_json::from_value(write(&results)).unwrap();
        assert_eq!(read(&store), results);
        store.data["data"]["format"] = "2".into();
        assert_eq!(read(&store), Results::new());
    }

    #[test]
    fn a_module_that_does_not_fit_is_refused_and_displaces_none() {
        let module = |kibibytes: usize| Compilation::Module("AAAA".repeat(kibibytes * 1024 / 3));
        let mut results = Results::new();
        add(&mut results, "aa", module(900)).unwrap();
        let error = add(&mut results, "bb", module(200)).unwrap_err();
        assert!(error.contains("exceed 1 MiB"), "{error}");
        add(&mut results, "cc", module(100)).unwrap();
        assert_eq!(Vec::from_iter(results.keys()), ["aa", "cc"]);
    }
}
