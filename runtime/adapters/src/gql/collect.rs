//! The specification's CollectFields: fragments are expanded, directives obeyed and equal keys merged.
//!
//! The schema has no interfaces or unions, so a valid fragment always applies.

use std::cell::Cell;
use std::collections::HashMap;

use apollo_compiler::executable::{DirectiveList, Field, Selection, SelectionSet};
use caprail_model::{Error, Result};

use super::document::Document;
use super::limits;
use super::values::Values;

/// One key of an object in the response.
pub struct CollectedField<'d> {
    /// The first of the fields with this key. Validation has made sure that their arguments agree.
    pub field: &'d Field,
    pub sets: Vec<&'d SelectionSet>,
}

impl CollectedField<'_> {
    pub fn key(&self) -> &str {
        self.field.response_key()
    }

    pub fn name(&self) -> &str {
        &self.field.name
    }
}

pub struct Collector<'d> {
    document: &'d Document,
    pub values: Values<'d>,
    visited: Cell<usize>,
}

#[derive(Default)]
struct Collected<'d> {
    fields: Vec<CollectedField<'d>>,
    /// Among `fields`, by key.
    positions: HashMap<&'d str, usize>,
    fragments: Vec<&'d str>,
}

impl<'d> Collector<'d> {
    pub fn new(document: &'d Document, values: Values<'d>) -> Self {
        Self {
            document,
            values,
            visited: Cell::new(0),
        }
    }

    pub fn collect(&self, sets: &[&'d SelectionSet]) -> Result<Vec<CollectedField<'d>>> {
        let mut collected = Collected::default();
        for set in sets {
            self.visit(set, &mut collected)?;
        }
        Ok(collected.fields)
    }

    fn visit(&self, set: &'d SelectionSet, collected: &mut Collected<'d>) -> Result<()> {
        for selection in &set.selections {
            self.count()?;
            if self.is_left_out(selection.directives())? {
                continue;
            }
            match selection {
                Selection::Field(field) => collected.add(field),
                Selection::InlineFragment(inline) => {
                    self.visit(&inline.selection_set, collected)?
                }
                Selection::FragmentSpread(spread) => {
                    if let Some(fragment) = spread.fragment_def(self.document)
                        && !collected.fragments.contains(&fragment.name.as_str())
                    {
                        collected.fragments.push(&fragment.name);
                        self.visit(&fragment.selection_set, collected)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn is_left_out(&self, directives: &DirectiveList) -> Result<bool> {
        for directive in directives {
            if self.values.condition(directive)? == (directive.name == "skip") {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn count(&self) -> Result<()> {
        self.visited.set(self.visited.get() + 1);
        if self.visited.get() <= limits::SELECTIONS {
            return Ok(());
        }
        Err(Error::bad_request(format!(
            "with its fragments expanded, the operation has more selections than the limit of {}",
            limits::SELECTIONS
        )))
    }
}

impl<'d> Collected<'d> {
    fn add(&mut self, field: &'d Field) {
        let key = field.response_key().as_str();
        let sets = Some(&field.selection_set).filter(|set| !set.is_empty());
        let at = *self.positions.entry(key).or_insert(self.fields.len());
        match self.fields.get_mut(at) {
            Some(known) => known.sets.extend(sets),
            None => self.fields.push(CollectedField {
                field,
                sets: sets.into_iter().collect(),
            }),
        }
    }
}
