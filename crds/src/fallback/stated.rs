//! The access settings that lie within the definition: `rules`, `tenantVia`, `readOnly`, `session`, `bind` and
//! `visibleTo`.
//!
//! They are read from the manifests as written, so that they are known even where the component around them is broken.
//! An old component is served with them, and is left out where they cannot be read or do not fit it. A setting that a
//! broken edit lacks is not taken as removed, since its absence may be the mistake.

use std::collections::{BTreeMap, BTreeSet};

use caprail_model::suggest::nearest;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::check::identifier;
use crate::{
    ActionDefinition, Binding, Definition, Entity, Field, Kind, Manifest, Relation, RowRule,
    Source, Visibility, check, crd,
};

const ENTITY_KEYS: &[&str] = &["rules", "tenantVia", "readOnly"];
const SOURCE_KEYS: &[&str] = &["session"];
const ACTION_KEYS: &[&str] = &["bind"];
const STATE_KEYS: &[&str] = &["visibleTo"];

/// It holds only the components that mention such a setting. `None` stands for one that cannot be read.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct StatedAccess {
    entities: Vec<StatedEntity>,
    /// Each `postgres.session`, under its source's name.
    sessions: BTreeMap<String, Option<Value>>,
    /// Each `documents.bind`, under its Action's name inside the Capability.
    bindings: BTreeMap<String, Option<BTreeMap<String, Binding>>>,
    /// The sources and entities that are declared, as `(list, name)`. They are in the revision by other means.
    #[serde(skip)]
    declared: BTreeSet<(&'static str, String)>,
    /// The names inside the Capability of the Actions in `bindings`, under their `metadata.name`.
    action_names: BTreeMap<String, String>,
    executions_per_caller: bool,
    /// There are settings of which it is unknown which entity, or which source, they are meant for.
    for_any_entity: bool,
    for_any_source: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
struct StatedEntity {
    name: Value,
    table: Value,
    relations: Value,
    access: Option<EntityAccess>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct EntityAccess {
    tenant_column: Option<String>,
    tenant_via: Option<String>,
    rules: Option<Vec<RowRule>>,
    fields: Option<Vec<Field>>,
}

impl StatedAccess {
    /// `chain` names the Capability and its bases, nearest first.
    pub fn read(manifests: &[Manifest], chain: &[String], actions: &[&Manifest]) -> Self {
        let mut stated = Self::default();
        let mut has_state = false;
        for name in chain {
            let is_it = |it: &&Manifest| it.kind == Kind::Capability && it.name == *name;
            let nearer = stated.declared.clone();
            for capability in manifests.iter().filter(is_it) {
                let mut declared = |list: &'static str| {
                    let items = capability.spec[list].as_array().into_iter().flatten();
                    let key =
                        |item: &Value| (list, item["name"].as_str().unwrap_or_default().to_owned());
                    stated.declared.extend(items.clone().map(key));
                    Vec::from_iter(items.filter(|item| !nearer.contains(&key(item))))
                };
                let (entities, sources) = (declared("entities"), declared("sources"));
                entities.into_iter().for_each(|it| stated.add_entity(it));
                sources.into_iter().for_each(|it| stated.add_source(it));
                let is_astray = |list: &str, keys| {
                    let items = &capability.spec[list];
                    is_misplaced(capability, keys) || !items.is_array() && mentions(items, keys)
                };
                stated.for_any_entity |= is_astray("entities", ENTITY_KEYS);
                stated.for_any_source |= is_astray("sources", SOURCE_KEYS);
                let state = &capability.spec["state"];
                stated.executions_per_caller |= is_misplaced(capability, STATE_KEYS)
                    || !has_state && mentions(state, STATE_KEYS) && state["visibleTo"] != "tenant";
                has_state |= !state.is_null();
            }
        }
        actions.iter().for_each(|action| stated.add_action(action));
        stated
    }

    fn add_entity(&mut self, entity: &Value) {
        if !mentions(entity, ENTITY_KEYS) {
            return;
        }
        let rest = without(entity, &["rules", "tenantVia", "fields"]);
        let access = EntityAccess::deserialize(entity).ok();
        self.entities.push(StatedEntity {
            name: entity["name"].clone(),
            table: entity["table"].clone(),
            relations: entity["relations"].clone(),
            access: access.filter(|_| !mentions(&rest, ENTITY_KEYS)),
        });
    }

    fn add_source(&mut self, source: &Value) {
        if !mentions(source, SOURCE_KEYS) {
            return;
        }
        let Some(name) = source["name"].as_str() else {
            self.for_any_source = true;
            return;
        };
        let session = Some(source["postgres"]["session"].clone());
        let is_repeated = self.sessions.contains_key(name);
        let session = session.filter(|session| !session.is_null() && !is_repeated);
        self.sessions.insert(name.into(), session);
    }

    fn add_action(&mut self, action: &Manifest) {
        let (name, documents) = (action.short_name(), &action.spec["documents"]);
        let is_unclear = is_misplaced(action, ACTION_KEYS)
            || mentions(&without(documents, ACTION_KEYS), ACTION_KEYS);
        if is_unclear || !documents["bind"].is_null() {
            let bind = BTreeMap::deserialize(&documents["bind"]).ok();
            let bind = bind.filter(|_| !is_unclear && !self.bindings.contains_key(name));
            self.bindings.insert(name.into(), bind);
            self.action_names.insert(action.name.clone(), name.into());
        }
    }

    /// Whether the manifests have none of these settings.
    pub fn is_empty(&self) -> bool {
        self.entities.is_empty()
            && self.sessions.is_empty()
            && self.bindings.is_empty()
            && !(self.executions_per_caller || self.for_any_entity || self.for_any_source)
    }

    fn declares(&self, list: &'static str, name: &str) -> bool {
        self.declared.contains(&(list, name.into()))
    }

    /// Gives the `served` components these settings, and removes those that cannot have them.
    pub fn impose(&self, served: &mut Definition, current: &Definition) {
        served.sources.retain(|name, source| {
            !self.for_any_source
                && (current.sources.get(name) == Some(source) || self.on_source(source).is_some())
        });
        served.entities.retain(|name, entity| {
            !self.for_any_entity
                && (current.entities.get(name) == Some(entity) || self.on_entity(entity).is_some())
        });
        served
            .actions
            .retain(|_, action| self.on_action(action).is_some());
        if self.executions_per_caller {
            served.state.get_or_insert_default().visible_to = Some(Visibility::Caller);
        }
    }

    /// An entity whose name is no longer declared may have been renamed, or misspelt, so its table identifies it.
    fn on_entity(&self, old: &mut Entity) -> Option<()> {
        let mut stated = Vec::from_iter(self.entities.iter().filter(|it| it.name == old.name));
        if !self.declares("entities", &old.name) {
            stated.extend(self.entities.iter().filter(|it| it.table == old.table));
        }
        let access = match stated[..] {
            [] => return Some(()),
            [only] => only
                .access
                .clone()
                .filter(|_| !only.redefines_a_name(old))?,
            _ => return None,
        };
        match (access.tenant_column, access.tenant_via) {
            (None, None) => {}
            (Some(_), Some(_)) => return None,
            (column, via) => (old.tenant_column, old.tenant_via, old.shared) = (column, via, false),
        }
        old.rules = access.rules.or(old.rules.take());
        for field in access.fields.iter().flatten().filter(|it| it.read_only) {
            make_read_only(old, field);
        }
        check::rules::check(old).is_empty().then_some(())
    }

    /// A source whose name is no longer declared may be any of those that have a session.
    fn on_source(&self, old: &mut Source) -> Option<()> {
        let Some(session) = self.sessions.get(&old.name) else {
            let is_gone = !self.declares("sources", &old.name) && old.postgres.is_some();
            return (!is_gone || self.sessions.is_empty()).then_some(());
        };
        old.postgres.as_ref()?;
        let mut source = json!(old);
        source["postgres"]["session"] = session.clone()?;
        *old = serde_json::from_value(source).ok()?;
        check::source::check(old).is_empty().then_some(())
    }

    /// Whether the bindings fit the old pattern is checked with the rest of the Action.
    fn on_action(&self, action: &mut ActionDefinition) -> Option<()> {
        let name = self.action_names.get(&action.object);
        let stated = self.bindings.get(name.unwrap_or(&action.name));
        if let (Some(documents), Some(stated)) = (&mut action.spec.documents, stated) {
            documents.bind.extend(stated.clone()?);
        }
        Some(())
    }
}

impl StatedEntity {
    /// Whether the settings use a relation or a field that the edit also changes, and so would keep their old meaning.
    fn redefines_a_name(&self, old: &Entity) -> bool {
        let Some(access) = &self.access else {
            return false;
        };
        let rules = access.rules.iter().flatten();
        let texts = rules.flat_map(|rule| [&rule.r#where, &rule.check]);
        let texts = texts.chain([&access.tenant_via]).flatten();
        let words: BTreeSet<_> = texts
            .flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && !"_-".contains(c)))
            .map(identifier)
            .collect();
        let is_used = |name: &str| words.contains(&identifier(name));
        let relations = || self.relations.as_array().into_iter().flatten();
        let is_rejoined = |old: &Relation| {
            let is_other = |it: &Value| it["name"] == old.name && *it != json!(old);
            is_used(&old.name) && relations().any(is_other)
        };
        let is_moved = |field: &Field| {
            let before = old.fields.iter().find(|it| it.name == field.name);
            is_used(&field.name) && before.map_or(&*field.name, Field::column) != field.column()
        };
        old.relations.iter().any(is_rejoined) || access.fields.iter().flatten().any(is_moved)
    }
}

/// The edit may have renamed the field, or given it another column, so both are covered.
fn make_read_only(entity: &mut Entity, stated: &Field) {
    let mut is_listed = false;
    for field in &mut entity.fields {
        if field.name == stated.name || field.column() == stated.column() {
            field.read_only = true;
            is_listed |= field.column() == stated.column();
        }
    }
    if !is_listed {
        entity.fields.push(Field {
            name: stated.column().into(),
            read_only: true,
            ..Field::default()
        });
    }
}

/// Whether one of the keys, or a misspelling of one, occurs at any depth.
fn mentions(value: &Value, keys: &[&str]) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| mentions(item, keys)),
        Value::Object(members) => members.iter().any(|(name, value)| {
            // A join's keys are the user's own names, and S3's `region` is too close to `session`.
            let is_near = |key: &&str| nearest(key, [name.as_str()]).is_some();
            !matches!(name.as_str(), "join" | "s3")
                && (!value.is_null() && keys.iter().any(is_near) || mentions(value, keys))
        }),
        _ => false,
    }
}

/// Whether one of the keys occurs in a field of the spec that is unknown, or in an edit that could not be parsed.
fn is_misplaced(manifest: &Manifest, keys: &[&str]) -> bool {
    let known = crd::schema(manifest.kind)["properties"]["spec"]["properties"].as_object();
    let known = Vec::from_iter(known.into_iter().flatten().map(|(name, _)| name.as_str()));
    let edit = manifest.unparsed_edit.as_deref().unwrap_or_default();
    let is_written = |key: &&str| {
        let mut rests = edit.split(*key).skip(1);
        rests.any(|rest| rest.trim_start_matches(['"', '\'', ' ']).starts_with(':'))
    };
    mentions(&without(&manifest.spec, &known), keys) || keys.iter().any(is_written)
}

fn without(object: &Value, names: &[&str]) -> Value {
    let mut rest = object.clone();
    if let Value::Object(members) = &mut rest {
        members.retain(|name, _| !names.contains(&name.as_str()));
    }
    rest
}
