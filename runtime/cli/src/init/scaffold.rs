//! What `caprail init` has decided to write, before it is rendered as YAML.

use std::path::Path;

use caprail_engine::DiscoveredTable;

use super::location::SourceLocation;
use super::relations::Relation;

/// What the manifests say.
pub struct Scaffold<'a> {
    pub name: &'a str,
    pub location: &'a SourceLocation,
    pub out: &'a Path,
    pub anonymous: bool,
    pub entities: Vec<Entity<'a>>,
}

pub struct Entity<'a> {
    pub name: String,
    pub table: &'a DiscoveredTable,
    pub relations: Vec<Relation>,
}

impl Scaffold<'_> {
    pub fn database_secret(&self) -> String {
        format!("{}-db", self.name)
    }

    pub fn key_secret(&self) -> String {
        format!("{}-keys", self.name)
    }
}
