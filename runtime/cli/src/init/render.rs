//! Writes the manifests as a person would: in reading order, with a comment where a choice is left to make.

use std::fmt::Write;
use std::path::{Component, Path, PathBuf};

use anyhow::Result;
use caprail_crds::API_VERSION;

use super::location::SourceLocation;
use super::relations::RelationKind;
use super::scaffold::{Entity, Scaffold};

const KUSTOMIZATION: &str = "\
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - capability.yaml
  - actions.yaml
  - package.yaml
";

/// Each file's name and content.
pub fn files(scaffold: &Scaffold) -> Result<[(&'static str, String); 4]> {
    let actions: Vec<_> = scaffold
        .entities
        .iter()
        .map(|entity| action(scaffold.name, entity))
        .collect();
    Ok([
        ("capability.yaml", capability(scaffold)?),
        (
            "actions.yaml",
            format!(
                "# What can be run. To allow writes, add create, update or delete to the operations.\n{}",
                actions.join("---\n")
            ),
        ),
        ("package.yaml", package(scaffold.name)),
        ("kustomization.yaml", KUSTOMIZATION.into()),
    ])
}

fn heading(kind: &str, name: &str) -> String {
    format!(
        "apiVersion: {API_VERSION}\nkind: {kind}\nmetadata:\n  name: {}\nspec:\n",
        scalar(name)
    )
}

fn capability(scaffold: &Scaffold) -> Result<String> {
    let mut yaml = format!(
        "# What exists, and who may call.\n{}",
        heading("Capability", scaffold.name)
    );
    writeln!(yaml, "  sources:\n    - name: main\n{}", source(scaffold)?)?;
    writeln!(
        yaml,
        "  # Every column is a field. To rename or hide one, list it under `fields`.\n  entities:"
    )?;
    for one in &scaffold.entities {
        writeln!(yaml, "{}", entity(one)?)?;
    }
    yaml += &auth(scaffold);
    yaml += "  enabledFor: [default]\n";
    Ok(yaml)
}

fn source(scaffold: &Scaffold) -> Result<String> {
    let server = |kind: &str, url: &str| match scaffold.location.secret_url() {
        Some(_) => format!(
            "      {kind}:\n{}",
            secret(8, "urlFrom", &scaffold.database_secret(), "url")
        ),
        None => format!("      {kind}:\n        url: {}\n", scalar(url)),
    };
    let local = |kind: &str, path: &Path| -> Result<String> {
        let path = relative(path, &scaffold.out.canonicalize()?);
        let note =
            "# Beside this file. In a cluster, it is looked for in the volume of `runtime.data`.";
        Ok(format!(
            "      {kind}:\n        {note}\n        path: {}\n",
            scalar(&path.to_string_lossy())
        ))
    };
    match scaffold.location {
        SourceLocation::Postgres(url) => Ok(server("postgres", url)),
        SourceLocation::Mysql(url) => Ok(server("mysql", url)),
        SourceLocation::Sqlite(path) => local("sqlite", path),
        SourceLocation::Files(path, _) => local("files", path),
    }
}

fn secret(indent: usize, field: &str, name: &str, key: &str) -> String {
    let margin = " ".repeat(indent);
    format!(
        "{margin}# kubectl create secret generic {name} --from-literal={key}=...\n\
         {margin}{field}:\n\
         {margin}  secretKeyRef: {{name: {name}, key: {key}}}\n"
    )
}

fn auth(scaffold: &Scaffold) -> String {
    if scaffold.anonymous {
        return "  # Anyone who can reach the server may read. Replace this with apiKeys or jwt before you deploy.\n  auth:\n    anonymous:\n      tenant: default\n".into();
    }
    let key = secret(8, "keyFrom", &scaffold.key_secret(), "reader");
    format!("  auth:\n    apiKeys:\n      - name: reader\n        tenant: default\n{key}")
}

fn entity(
    Entity {
        name,
        table,
        relations,
    }: &Entity,
) -> Result<String> {
    let mut yaml = format!("    - name: {}\n      source: main\n", scalar(name));
    if let Some(schema) = &table.schema {
        writeln!(yaml, "      schema: {}", scalar(schema))?;
    }
    writeln!(yaml, "      table: {}", scalar(&table.name))?;
    if let Some(sheet) = &table.sheet {
        writeln!(yaml, "      sheet: {}", scalar(sheet))?;
    }
    let csv = serde_json::to_value(&table.csv)?;
    for (at, (setting, value)) in csv.as_object().into_iter().flatten().enumerate() {
        let heading = if at == 0 { "      csv:\n" } else { "" };
        writeln!(yaml, "{heading}        {setting}: {value}")?;
    }
    if table.key.is_empty() {
        writeln!(
            yaml,
            "      # It has no key. To get single rows, name its unique fields in `key` and add get to its Action."
        )?;
    }
    if !relations.is_empty() {
        writeln!(yaml, "      relations:")?;
    }
    for relation in relations {
        writeln!(yaml, "        - name: {}", scalar(&relation.name))?;
        match &relation.kind {
            RelationKind::Via([first, second]) => writeln!(
                yaml,
                "          via: [{}, {}]",
                scalar(first),
                scalar(second)
            )?,
            RelationKind::Join { entity, on } => {
                let pairs: Vec<_> = on
                    .iter()
                    .map(|(here, there)| format!("{}: {}", scalar(here), scalar(there)))
                    .collect();
                writeln!(
                    yaml,
                    "          entity: {}\n          join: {{{}}}",
                    scalar(entity),
                    pairs.join(", ")
                )?;
            }
        }
    }
    Ok(yaml)
}

fn action(capability: &str, Entity { name, table, .. }: &Entity) -> String {
    let mut yaml = heading("Action", &format!("{capability}-{name}"));
    let (capability, name) = (scalar(capability), scalar(name));
    let operations = if table.key.is_empty() {
        "list"
    } else {
        "list, get"
    };
    yaml += &format!("  capability: {capability}\n  name: {name}\n");
    yaml + &format!("  entity:\n    name: {name}\n    operations: [{operations}]\n")
}

fn package(capability: &str) -> String {
    let mut yaml = String::from(
        "# Who sees what, and where. Writes stay off until a Package says `allowWrites: true`.\n",
    );
    yaml += &heading("Package", &format!("{capability}-read"));
    yaml += &format!("  capability: {}\n", scalar(capability));
    yaml + "  protocols: [rest, odata, gql, mcp, query]\n  actions: [\"*\"]\n"
}

/// Text that every reader of YAML takes for that text, in a block or between braces.
fn scalar(text: &str) -> String {
    const KEYWORDS: [&str; 9] = ["true", "false", "null", "yes", "no", "on", "off", "y", "n"];
    let path = text.trim_start_matches("../");
    let plain = path
        .starts_with(|character: char| character.is_ascii_alphabetic() || character == '/')
        && text
            .chars()
            .all(|character| character.is_ascii_alphanumeric() || "_-./".contains(character))
        && !KEYWORDS.contains(&text.to_lowercase().as_str());
    if plain {
        text.into()
    } else {
        serde_json::Value::from(text).to_string()
    }
}

/// The path from `folder` to `path`, unless they share only the root. Both are absolute.
fn relative(path: &Path, folder: &Path) -> PathBuf {
    let shared = path
        .components()
        .zip(folder.components())
        .take_while(|(a, b)| a == b)
        .count();
    let up = folder
        .components()
        .skip(shared)
        .map(|_| Component::ParentDir);
    match up
        .chain(path.components().skip(shared))
        .collect::<PathBuf>()
    {
        _ if shared < 2 => path.into(),
        same if same.as_os_str().is_empty() => ".".into(),
        relative => relative,
    }
}
