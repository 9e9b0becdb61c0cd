//! A surface as an entity data model. An Action with a key is an entity set; any other is a function.

use std::sync::Arc;

use caprail_filter::{Member, Resolver};
use caprail_model::suggest::did_you_mean;
use caprail_model::{
    ActionKind, ActionView, Error, Field, Path, Relation, Result, Selection, Surface, Verb,
};

use crate::identifiers::{Identifiers, Names};

pub struct Model<'a> {
    pub surface: &'a Surface,
    identifiers: Arc<Identifiers>,
}

impl<'a> Model<'a> {
    pub fn of(surface: &'a Surface) -> Self {
        Self {
            surface,
            identifiers: Identifiers::of(surface),
        }
    }

    /// Types and functions get a schema each, so that a function may share its name with the type of its rows.
    pub fn namespace(&self, schema: &str) -> String {
        let capability = &self.surface.capability;
        let names = Names::new([capability]);
        format!("{}.{schema}", names.identifier(capability))
    }

    /// The Actions that offer a read. One that the row rules deny stays in the model, marked as not readable, since
    /// navigation properties may lead to it and a container cannot be empty.
    pub fn tables(&self) -> impl Iterator<Item = Table<'_>> {
        let actions = self.surface.actions.iter();
        actions
            .filter(|action| action.accepts(Verb::List) || action.accepts(Verb::Get))
            .map(|action| Table {
                model: self,
                action,
            })
    }

    pub fn table(&self, identifier: &str) -> Result<Table<'_>> {
        let name = self.identifiers.actions().name(identifier);
        let found = self.tables().find(|table| Some(&table.action.name) == name);
        found.ok_or_else(|| {
            let not_ready = Names::new(self.surface.withheld.iter().map(|action| &action.name));
            if let Some(name) = not_ready.name(identifier) {
                return self.surface.missing(name);
            }
            let hint = did_you_mean(identifier, self.tables().map(Table::name));
            Error::not_found(format!("no entity set or function '{identifier}'{hint}"))
        })
    }
}

/// An Action's rows, under OData's names.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    model: &'a Model<'a>,
    pub action: &'a ActionView,
}

pub enum Property<'a> {
    Field(&'a Field),
    Navigation(&'a Relation, Table<'a>),
}

impl<'a> Table<'a> {
    pub fn name(self) -> &'a str {
        self.model
            .identifiers
            .actions()
            .identifier(&self.action.name)
    }

    pub fn type_name(self) -> String {
        format!("{}.{}", self.model.namespace("Model"), self.name())
    }

    /// OData's entities need a key that the caller can see, and its entity sets take no parameters.
    pub fn is_set(self) -> bool {
        let ActionView { key, fields, .. } = self.action;
        let visible = |name| {
            fields
                .iter()
                .any(|field| field.name == name && field.selectable)
        };
        !key.is_empty()
            && key.iter().all(visible)
            && self.action.parameters.is_empty()
            && !self.is_single()
    }

    /// Whether no row rule can let the caller read it.
    pub fn is_denied(self) -> bool {
        self.action.denied.iter().any(|verb| !verb.writes())
    }

    /// Whether the service document lists it.
    pub fn is_listed(self) -> bool {
        self.action.parameters.is_empty() && !self.is_denied()
    }

    pub fn is_single(self) -> bool {
        self.action.kind == ActionKind::Single
    }

    /// The identifier of a field or a relation.
    pub fn label(self, name: &'a str) -> &'a str {
        self.members().identifier(name)
    }

    pub fn parameters(self) -> &'a Names {
        self.model.identifiers.parameters(&self.action.name)
    }

    pub fn navigations(self) -> impl Iterator<Item = (&'a Relation, Table<'a>)> {
        self.action.relations.iter().filter_map(move |relation| {
            let action = self.model.surface.action(&relation.target).ok()?;
            Some((relation, Table { action, ..self }))
        })
    }

    /// Those that `$metadata` declares. A navigation property can lead only to entities.
    pub fn declared_navigations(self) -> impl Iterator<Item = (&'a Relation, Table<'a>)> {
        self.navigations().filter(|(_, target)| target.is_set())
    }

    pub fn property(self, identifier: &str) -> Result<Property<'a>> {
        let name = self.members().name(identifier);
        let field = name.and_then(|name| self.model.surface.find_field(self.action, name));
        let navigation = || {
            let mut all = self.navigations();
            let (relation, target) = all.find(|(relation, _)| Some(&relation.name) == name)?;
            Some(Property::Navigation(relation, target))
        };
        field
            .map(Property::Field)
            .or_else(navigation)
            .ok_or_else(|| {
                let hint = did_you_mean(identifier, self.members().identifiers());
                Error::bad_request(format!(
                    "no property '{identifier}' in {}{hint}",
                    self.name()
                ))
            })
    }

    /// The fields to read where the caller did not choose them: `wanted` alone, unless choosing is restricted.
    pub fn only(self, wanted: &[&Field]) -> Selection {
        let free = self.action.restrictions.select_support != Some(false);
        let names = wanted.iter().map(|field| field.name.clone());
        Selection {
            fields: (free || wanted.iter().any(|field| !field.selectable)).then(|| names.collect()),
            expand: Vec::new(),
        }
    }

    /// `fields`, and after them whatever they lack to identify an entity.
    pub fn with_key(self, mut fields: Vec<&'a Field>) -> Vec<&'a Field> {
        let key = self.action.key.iter().filter(|_| self.is_set());
        for field in key.filter_map(|name| self.action.field(name).ok()) {
            if !fields.contains(&field) {
                fields.push(field);
            }
        }
        fields
    }

    /// Whether the size of a page may be chosen.
    pub fn takes_top(self) -> bool {
        self.action.restrictions.top_supported != Some(false)
    }

    fn members(self) -> &'a Names {
        self.model.identifiers.members(&self.action.name)
    }
}

impl Resolver for Table<'_> {
    fn member(&self, name: &str) -> Result<Member<Self>> {
        Ok(match self.property(name)? {
            Property::Field(field) => Member::Field(Path::of(&field.name), field.ty.clone()),
            Property::Navigation(relation, target) if relation.many => {
                Member::Many(Path::of(&relation.name), target)
            }
            Property::Navigation(relation, target) => Member::One(Path::of(&relation.name), target),
        })
    }
}
