//! All that GraphQL keeps for one surface: its schemas, and the documents that were valid against them.

use std::sync::{Arc, OnceLock};

use apollo_compiler::Schema;
use apollo_compiler::validation::Valid;
use caprail_model::{Name, Result, Surface, limits};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::document::{self, Document};
use super::error::Fault;
use super::roots::{Purpose, Roots};
use super::schema::{self, Audience};
use crate::shape::Vocabulary;

const CACHE_BYTES: u64 = 8 << 20;
const CACHE_DOCUMENTS: usize = 1_000;

pub struct Api {
    pub vocabulary: Arc<Vocabulary>,
    pub roots: Roots,
    /// What documents are validated against.
    pub accepted: Valid<Schema>,
    description: Option<String>,
    published: OnceLock<Result<Valid<Schema>>>,
    documents: Cache<Name, Arc<Document>, ParsedSize>,
}

impl Api {
    pub fn of(surface: &Surface) -> Result<Arc<Self>> {
        Result::clone(&surface.derived(|surface| Self::new(surface).map(Arc::new)))
    }

    fn new(surface: &Surface) -> Result<Self> {
        let vocabulary = Vocabulary::of(surface);
        let roots = Roots::new(&vocabulary);
        Ok(Self {
            accepted: schema::build(&vocabulary, &roots, None, Audience::Validator)?,
            vocabulary,
            roots,
            description: surface.description.clone(),
            published: OnceLock::new(),
            documents: Cache::with_weighter(CACHE_DOCUMENTS, CACHE_BYTES, ParsedSize),
        })
    }

    /// What introspection shows. Built when it is first asked for.
    pub fn published(&self) -> Result<&Valid<Schema>> {
        let build = || {
            let about = self.description.as_deref();
            schema::build(&self.vocabulary, &self.roots, about, Audience::Caller)
        };
        self.published
            .get_or_init(build)
            .as_ref()
            .map_err(Clone::clone)
    }

    pub fn document(&self, text: &Name) -> Result<Arc<Document>, Vec<Fault>> {
        if let Some(document) = self.documents.get(text) {
            return Ok(document);
        }
        let document = Arc::new(document::parse(&self.accepted, &self.vocabulary, text)?);
        self.documents.insert(text.clone(), document.clone());
        Ok(document)
    }

    /// Only a caller that may create rows has a use for a bulk body.
    pub fn body_limit(&self) -> usize {
        if self.roots.has(Purpose::CreateMany) {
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
