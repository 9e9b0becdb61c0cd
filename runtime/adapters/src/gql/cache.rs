//! All that GraphQL keeps for one surface: its schemas, and the documents that were valid against them.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use apollo_compiler::Schema;
use apollo_compiler::validation::Valid;
use caprail_model::{Name, Result, Surface, limits};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::document::{self, Document};
use super::error::GraphqlError;
use super::root_fields::{RootFields, RootKind};
use super::schema::{self, SchemaKind};
use crate::arguments::SymbolTable;

const CACHE_BYTES: u64 = 8 << 20;
const CACHE_DOCUMENTS: usize = 1_000;

pub struct SchemaCache {
    pub symbols: Arc<SymbolTable>,
    pub roots: RootFields,
    /// What documents are validated against.
    pub validation_schema: Valid<Schema>,
    pub patch_types: HashSet<Name>,
    description: Option<String>,
    published: OnceLock<Result<Valid<Schema>>>,
    documents: Cache<Name, Arc<Document>, ParsedSize>,
}

impl SchemaCache {
    pub fn of(surface: &Surface) -> Result<Arc<Self>> {
        Result::clone(&surface.derived(|surface| Self::new(surface).map(Arc::new)))
    }

    fn new(surface: &Surface) -> Result<Self> {
        let symbols = SymbolTable::of(surface);
        let roots = RootFields::new(&symbols);
        Ok(Self {
            validation_schema: schema::build(&symbols, &roots, None, SchemaKind::Validation)?,
            patch_types: schema::patch_types(&symbols),
            symbols,
            roots,
            description: surface.description.clone(),
            published: OnceLock::new(),
            documents: Cache::with_weighter(CACHE_DOCUMENTS, CACHE_BYTES, ParsedSize),
        })
    }

    /// What introspection shows. Built when it is first asked for.
    pub fn published(&self) -> Result<&Valid<Schema>> {
        let build = || {
            let description = self.description.as_deref();
            schema::build(
                &self.symbols,
                &self.roots,
                description,
                SchemaKind::Published,
            )
        };
        self.published
            .get_or_init(build)
            .as_ref()
            .map_err(Clone::clone)
    }

    pub fn document(&self, text: &Name) -> Result<Arc<Document>, Vec<GraphqlError>> {
        if let Some(document) = self.documents.get(text) {
            return Ok(document);
        }
        let document = Arc::new(document::parse(
            &self.validation_schema,
            &self.symbols,
            text,
        )?);
        self.documents.insert(text.clone(), document.clone());
        Ok(document)
    }

    /// Only a caller that may create rows has a use for a bulk body.
    pub fn body_limit(&self) -> usize {
        if self.roots.has(RootKind::CreateMany) {
            limits::BULK_BODY_BYTES
        } else {
            limits::BODY_BYTES
        }
    }
}

/// Roughly the memory of a parsed document, from the length of its text.
#[derive(Clone)]
struct ParsedSize;

impl Weighter<Name, Arc<Document>> for ParsedSize {
    fn weight(&self, text: &Name, _: &Arc<Document>) -> u64 {
        1024 + 24 * text.len() as u64
    }
}
