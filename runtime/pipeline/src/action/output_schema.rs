//! A row as callers see it: the source's fields, after an Action's `post` steps.
//!
//! The steps are folded into one list of columns at load, so that a request can be checked and translated against
//! the result, and a masked value is not even fetched.

mod function;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use caprail_crds::PostStep;
use caprail_engine::{FieldInfo, RelationInfo};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Name, Type, Value};

use crate::formula::Formula;
use crate::load::Functions;
use crate::post::PostFunction;

/// What masked text reads as. Other types read as null, so that they keep to their schema.
const MASK: &str = "***";

pub struct OutputSchema {
    pub columns: Vec<Column>,
    /// Callers cannot see or name these. Steps may.
    pub hidden: Vec<Column>,
    /// The positions of the key's columns. Empty unless callers can see all of it.
    pub key: Vec<usize>,
    /// Whether callers see the rows as the engine returns them.
    pub passthrough: bool,
    /// Its function steps, in order.
    pub post_functions: Vec<Arc<PostFunction>>,
    /// No column may take one of these names.
    relations: Vec<Name>,
    /// Among `columns`, by name. It is renewed after each step.
    positions: HashMap<Name, usize>,
}

pub struct Column {
    pub name: Name,
    pub ty: Type,
    pub origin: Origin,
    pub masked: bool,
}

pub enum Origin {
    Stored(FieldInfo),
    Computed(Arc<Formula>),
}

impl Column {
    fn of(field: &FieldInfo) -> Self {
        Self {
            name: field.name.clone(),
            ty: field.ty.clone(),
            origin: Origin::Stored(field.clone()),
            masked: field.write_only,
        }
    }

    pub fn stored(&self) -> Option<&FieldInfo> {
        match &self.origin {
            Origin::Stored(field) => Some(field),
            Origin::Computed(_) => None,
        }
    }

    /// The source does not let it be read, so it is masked and cannot be selected.
    pub fn is_write_only(&self) -> bool {
        self.stored().is_some_and(|field| field.write_only)
    }

    /// The stored field, if a query may depend on its values.
    pub fn queryable(&self) -> Option<&FieldInfo> {
        self.stored().filter(|_| !self.masked)
    }

    /// What it reads as while masked, whatever it holds: even a null does not show.
    pub fn mask(&self) -> Value {
        (self.ty == Type::Text).then_some(MASK).into()
    }

    fn formula(&self) -> Formula {
        match &self.origin {
            _ if self.masked => Formula::constant(self.mask(), self.ty.clone()),
            Origin::Stored(field) => Formula::field(field.name.clone(), field.ty.clone()),
            Origin::Computed(formula) => Formula::clone(formula),
        }
    }
}

impl OutputSchema {
    pub fn new(fields: &[FieldInfo], key: &[Name], relations: &[RelationInfo]) -> Self {
        let (hidden, shown): (Vec<_>, Vec<_>) = fields.iter().partition(|field| field.hidden);
        let position = |name: &Name| shown.iter().position(|field| field.name == *name);
        let mut schema = Self {
            key: key
                .iter()
                .map(position)
                .collect::<Option<_>>()
                .unwrap_or_default(),
            columns: shown.into_iter().map(Column::of).collect(),
            hidden: hidden.into_iter().map(Column::of).collect(),
            relations: relations
                .iter()
                .map(|relation| relation.name.clone())
                .collect(),
            passthrough: true,
            post_functions: Vec::new(),
            positions: HashMap::new(),
        };
        schema.index();
        schema
    }

    fn index(&mut self) {
        let names = self.columns.iter().map(|column| column.name.clone());
        self.positions = names.zip(0..).collect();
    }

    pub fn apply(&mut self, steps: &[PostStep], functions: &Functions) -> Result<(), String> {
        for (at, step) in steps.iter().enumerate() {
            self.passthrough = false;
            match step {
                PostStep::Rename(names) => self.rename(names),
                PostStep::Compute(formulas) => self.compute(formulas),
                PostStep::Mask(names) => self.mask(names),
                PostStep::Function(name) => self.add_function(name, functions),
            }
            .and_then(|()| self.check_distinct())
            .map_err(|cause| format!("pipeline.post[{at}]: {cause}"))?;
            self.index();
        }
        if self.key.iter().any(|&at| self.columns[at].masked) {
            self.key.clear();
        }
        Ok(())
    }

    /// The position of the column that shows a stored field unmasked.
    pub fn unmasked_position(&self, declared: &str) -> Option<usize> {
        (self.columns.iter()).position(|column| {
            column
                .queryable()
                .is_some_and(|field| field.name == declared)
        })
    }

    pub fn masks(&self, declared: &str) -> bool {
        let mut masked = self.columns.iter().filter(|column| column.masked);
        masked.any(|column| column.stored().is_some_and(|field| field.name == declared))
    }

    /// The position of the column that callers know by this name.
    pub fn shown_position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }

    /// The column of exactly this name, hidden or not.
    pub fn named(&self, name: &str) -> Option<&Column> {
        let shown = self.shown_position(name).map(|at| &self.columns[at]);
        shown.or_else(|| self.hidden.iter().find(|column| column.name == name))
    }

    /// The column that a step refers to: by its current name, or else by its declared one.
    pub fn resolve(&self, name: &str) -> Result<&Column, String> {
        let declared = |column: &&Column| column.stored().is_some_and(|field| field.name == name);
        self.named(name)
            .or_else(|| self.all().find(declared))
            .ok_or_else(|| {
                let hint = did_you_mean(name, self.all().map(|column| column.name.as_str()));
                format!("no field '{name}'{hint}")
            })
    }

    fn all(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().chain(&self.hidden)
    }

    /// `None` for a hidden field, which a step leaves hidden.
    fn position(&self, name: &str) -> Result<Option<usize>, String> {
        let resolved = self.resolve(name)?;
        Ok(self.shown_position(&resolved.name))
    }

    /// All at once, so that two fields can exchange their names.
    fn rename(&mut self, names: &BTreeMap<String, String>) -> Result<(), String> {
        let mut renamed = Vec::new();
        for (old, new) in names {
            let at = self.position(old).map_err(|cause| match self.named(new) {
                Some(_) => format!("no field '{old}'; the old name comes first: {{{new}: {old}}}"),
                None => cause,
            })?;
            renamed.extend(at.map(|at| (at, new)));
        }
        for (at, new) in renamed {
            self.columns[at].name = new.into();
        }
        Ok(())
    }

    /// A step's entries have no order, so one cannot name another.
    fn compute(&mut self, formulas: &BTreeMap<String, String>) -> Result<(), String> {
        let names = |name: &str| self.resolve(name).map(Column::formula);
        let mut computed = Vec::new();
        for (name, text) in formulas {
            let formula = Formula::parse(text, &names)
                .map_err(|cause| format!("in the formula of '{name}', {cause}"))?;
            computed.push(Column {
                name: name.into(),
                ty: formula.ty.clone(),
                origin: Origin::Computed(Arc::new(formula)),
                masked: false,
            });
        }
        self.columns.extend(computed);
        Ok(())
    }

    fn mask(&mut self, names: &[String]) -> Result<(), String> {
        for name in names {
            if let Some(at) = self.position(name)? {
                self.columns[at].masked = true;
            }
        }
        Ok(())
    }

    fn check_distinct(&self) -> Result<(), String> {
        let mut names: Vec<_> = self
            .all()
            .map(|column| &column.name)
            .chain(&self.relations)
            .collect();
        names.sort();
        if names.first().is_some_and(|name| name.is_empty()) {
            return Err("a field's name cannot be empty".into());
        }
        match names.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(format!("the name '{}' is taken; choose another", pair[0])),
            None => Ok(()),
        }
    }
}
