//! What each release offered and stored, as `tests/releases` records it. Its README says how to add a release.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

/// In a recording, it stands for a value that may change: a message, or the time of day.
pub const ANY: &str = "<any>";

/// The folder of one release's recordings.
pub struct Release(PathBuf);

impl Release {
    /// Every recorded release. There is at least one.
    pub fn all() -> Vec<Self> {
        let entries = fs::read_dir(root()).expect("tests/releases").flatten();
        let versions = entries.filter(|entry| {
            let name = entry.file_name();
            name.as_encoded_bytes()[0].is_ascii_digit()
        });
        let all: Vec<_> = versions.map(|entry| Self(entry.path())).collect();
        assert!(!all.is_empty(), "no release is recorded");
        all
    }

    /// The release that `RECORD_RELEASE` names, which a test records before it checks anything.
    pub fn to_record() -> Option<Self> {
        std::env::var_os("RECORD_RELEASE").map(|version| Self(root().join(version)))
    }

    /// The inputs from which the next release is recorded.
    pub fn sample() -> Self {
        Self(root().join("sample"))
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.join(file)
    }

    pub fn read(&self, file: &str) -> String {
        let path = self.path(file);
        fs::read_to_string(&path).unwrap_or_else(|cause| panic!("{}: {cause}", path.display()))
    }

    pub fn read_json(&self, file: &str) -> Value {
        serde_json::from_str(&self.read(file)).unwrap_or_else(|cause| panic!("{file}: {cause}"))
    }

    /// Never replaces a file: a recording that could be renewed would hold nobody to anything.
    pub fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        let path = self.path(file);
        assert!(!path.exists(), "{} is recorded already", path.display());
        fs::create_dir_all(path.parent().expect("a folder"))
            .and_then(|()| fs::write(&path, content))
            .unwrap_or_else(|cause| panic!("{}: {cause}", path.display()));
    }

    pub fn write_json(&self, file: &str, json: &Value) {
        self.write(file, format!("{json:#}\n"));
    }

    /// Records a file of the repository.
    pub fn copy(&self, file: &str, original: &str) {
        self.write(file, repository_file(original));
    }

    /// Fails with all the ways in which the present build departs from `file`, if there are any.
    #[track_caller]
    pub fn assert_kept(&self, file: &str, breaks: &[String]) {
        assert!(
            breaks.is_empty(),
            "this build breaks what {} records:\n  {}\n\
             Change the code, and not the recording; see tests/releases/README.md.",
            self.path(file).display(),
            breaks.join("\n  ")
        );
    }
}

pub fn repository_file(path: &str) -> String {
    let path = root().join("../..").join(path);
    fs::read_to_string(&path).unwrap_or_else(|cause| panic!("{}: {cause}", path.display()))
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("releases")
}

/// What a later release may add to a JSON document.
#[derive(Clone, Copy, PartialEq)]
pub enum Growth {
    /// Nothing but annotations, whose names hold an `@`. For rows and for calls.
    None,
    /// Members, outside the rows. For responses.
    Members,
    /// Members, and the items of lists other than `required`. For schemas.
    MembersAndItems,
}

/// The members of a response that hold rows.
const ROWS: [&str; 7] = [
    "data",
    "document",
    "documents",
    "record",
    "row",
    "rows",
    "value",
];

/// The places where `present` has lost or changed something of `recorded`, or has gained what it may not.
pub fn breaks(path: &str, recorded: &Value, present: &Value, growth: Growth) -> Vec<String> {
    let within = |step: &str, recorded, present| {
        let is_closed = step == "required" || growth == Growth::Members && ROWS.contains(&step);
        let growth = if is_closed { Growth::None } else { growth };
        breaks(&format!("{path}/{step}"), recorded, present, growth)
    };
    match (recorded, present) {
        (Value::String(any), _) if any == ANY => Vec::new(),
        (Value::Object(recorded), Value::Object(present)) => {
            let changed = (recorded.iter()).flat_map(|(name, member)| match present.get(name) {
                Some(present) => within(name, member, present),
                None => vec![format!("{path}/{name} is gone")],
            });
            let added = present.keys().filter(|name| {
                growth == Growth::None && !recorded.contains_key(*name) && !name.contains('@')
            });
            changed
                .chain(added.map(|name| format!("{path}/{name} is new")))
                .collect()
        }
        (Value::Array(recorded), Value::Array(present)) if growth == Growth::MembersAndItems => {
            let is_kept = |item| present.iter().any(|it| within("", item, it).is_empty());
            let lost = recorded.iter().filter(|item| !is_kept(item));
            lost.map(|item| format!("{path} has lost or changed {:.300}", item.to_string()))
                .collect()
        }
        (Value::Array(recorded), Value::Array(present)) if recorded.len() == present.len() => {
            let pairs = recorded.iter().zip(present).enumerate();
            pairs
                .flat_map(|(at, (recorded, present))| within(&at.to_string(), recorded, present))
                .collect()
        }
        _ if recorded == present => Vec::new(),
        _ => vec![format!(
            "{path} was {:.300} and is {:.300}",
            recorded.to_string(),
            present.to_string()
        )],
    }
}

/// Puts [`ANY`] in place of the texts that are written for people.
pub fn mask_prose(json: &mut Value) {
    const PROSE: [&str; 7] = [
        "description",
        "detail",
        "instructions",
        "message",
        "note",
        "summary",
        "title",
    ];
    match json {
        Value::Object(members) => {
            for (name, member) in members {
                match member.is_string() && PROSE.contains(&name.as_str()) {
                    true => *member = ANY.into(),
                    false => mask_prose(member),
                }
            }
        }
        Value::Array(items) => items.iter_mut().for_each(mask_prose),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn additions_are_kept_apart_from_breaks() {
        let recorded = json!({"id": 1, "at": ANY, "tags": ["a"], "next": null});
        let found = |present, growth| breaks("", &recorded, &present, growth);
        let grown = json!({"id": 1, "at": 5, "tags": ["b", "a"], "next": null, "new": true});
        assert_eq!(found(grown.clone(), Growth::MembersAndItems), [""; 0]);
        assert_eq!(
            found(grown, Growth::Members),
            [r#"/tags was ["a"] and is ["b","a"]"#]
        );
        assert_eq!(
            found(json!({"id": "1", "tags": ["b"]}), Growth::MembersAndItems),
            [
                r#"/id was 1 and is "1""#,
                "/at is gone",
                r#"/tags has lost or changed "a""#,
                "/next is gone"
            ]
        );
    }

    #[test]
    fn a_row_gains_no_field_and_a_schema_no_requirement() {
        let page = |row| json!({"data": [row]});
        let (old, new) = (
            page(json!({"id": 1})),
            page(json!({"id": 1, "secret": 2, "@etag": 3})),
        );
        assert_eq!(
            breaks("", &old, &new, Growth::Members),
            ["/data/0/secret is new"]
        );
        let (old, new) = (json!({"required": ["a"]}), json!({"required": ["a", "b"]}));
        assert_eq!(breaks("", &old, &new, Growth::MembersAndItems).len(), 1);
    }
}
