//! `caprail init`: manifests for a database or a folder that already exists.

mod folder;
mod location;
mod names;
mod relations;
mod render;
mod scaffold;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use caprail_engine::{DiscoveredTable, Engine};

use crate::manifests::secret_variable;
use location::SourceLocation;
use scaffold::{Entity, Scaffold};

/// The most entities that a Capability takes.
const MAX_ENTITIES: usize = 512;

#[derive(clap::Args)]
pub struct Settings {
    /// A postgres:// or mysql:// URL, a SQLite file, or a folder of data files and Delta tables
    url: String,
    /// The Capability's name [default: the database's or the folder's]
    #[arg(long)]
    name: Option<String>,
    /// The folder to write to [default: the Capability's name]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Let anyone read, for a trial. Otherwise callers need an API key
    #[arg(long)]
    anonymous: bool,
    /// Take only this PostgreSQL schema's tables; may be repeated [default: all schemas]
    #[arg(long = "schema", value_name = "NAME")]
    schemas: Vec<String>,
}

pub async fn run(settings: Settings) -> Result<()> {
    let location = SourceLocation::parse(&settings.url)?;
    let name = names::capability(settings.name.as_deref(), &location.name())?;
    let out = settings
        .out
        .clone()
        .unwrap_or_else(|| location.default_folder(&name));
    let discovered = Engine::default()
        .discover(&location.source(), &location.files()?, &location)
        .await;
    let (mut tables, mut unreadable) =
        discovered.map_err(|error| anyhow!("cannot read the source: {}", error.diagnosis()))?;
    let strays = tables.extract_if(.., |table| location.is_stray_text(table));
    unreadable.extend(
        strays.map(|table| format!("{}: it has no extension, and only one column", table.name)),
    );
    for cause in unreadable {
        eprintln!("Left out {cause}");
    }
    let entities = entities(&tables, &settings.schemas, &location);
    ensure!(
        !entities.is_empty(),
        "the source holds no table that can be read"
    );
    ensure!(
        entities.len() <= MAX_ENTITIES,
        "the source holds {} tables, and a Capability at most {MAX_ENTITIES}; choose some with --schema",
        entities.len()
    );

    let scaffold = Scaffold {
        name: &name,
        location: &location,
        out: &out,
        anonymous: settings.anonymous,
        entities,
    };
    fs::create_dir_all(&out).with_context(|| format!("cannot create {}", out.display()))?;
    write(&out, &render::files(&scaffold)?)?;
    let relations: usize = scaffold
        .entities
        .iter()
        .map(|entity| entity.relations.len())
        .sum();
    eprintln!(
        "Wrote {} entities and {relations} relations to {}. Serve them with:\n",
        scaffold.entities.len(),
        out.display()
    );
    println!("{}", command(&scaffold));
    Ok(())
}

/// Caprail's own tables, such as a change log, are no entities.
fn entities<'a>(
    tables: &'a [DiscoveredTable],
    schemas: &[String],
    location: &SourceLocation,
) -> Vec<Entity<'a>> {
    let chosen = |table: &DiscoveredTable| {
        let in_schema = schemas.is_empty()
            || schemas
                .iter()
                .any(|schema| schema == table.schema.as_deref().unwrap_or("public"));
        in_schema
            && !table.name.starts_with("caprail_")
            && table.schema.as_deref() != Some("caprail_live")
    };
    let names = names::entities(tables, location, chosen);
    let related = tables.iter().zip(&names).zip(relations::of(tables, &names));
    related
        .filter_map(|((table, name), relations)| {
            Some(Entity {
                name: name.clone()?,
                table,
                relations,
            })
        })
        .collect()
}

/// Writes all the files or, if one is already there, none.
fn write(folder: &Path, files: &[(&str, String)]) -> Result<()> {
    if let Some((name, _)) = files.iter().find(|(name, _)| folder.join(name).exists()) {
        bail!(
            "{} already exists; remove it, or choose another folder with --out",
            folder.join(name).display()
        );
    }
    for (name, content) in files {
        let path = folder.join(name);
        fs::write(&path, content).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// The Secrets' values are in this command and nowhere else.
fn command(scaffold: &Scaffold) -> String {
    let url = scaffold.location.secret_url().map(|url| {
        (
            secret_variable(&scaffold.database_secret(), "url"),
            url.into(),
        )
    });
    let key = (!scaffold.anonymous).then(|| {
        (
            secret_variable(&scaffold.key_secret(), "reader"),
            uuid::Uuid::new_v4().simple().to_string(),
        )
    });
    let variables: String = url
        .into_iter()
        .chain(key)
        .map(|(name, value): (_, String)| format!("{name}={} ", shell_word(&value)))
        .collect();
    format!(
        "{variables}caprail serve {}",
        shell_word(&scaffold.out.to_string_lossy())
    )
}

fn shell_word(text: &str) -> String {
    let plain = text
        .chars()
        .all(|character| character.is_ascii_alphanumeric() || "/._-".contains(character));
    if plain {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
