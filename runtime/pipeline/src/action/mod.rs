//! An Action, compiled against its live source. All that does not depend on the caller is decided here, once.

mod output_schema;
mod pre_steps;
mod prompt;
mod relations;

use caprail_crds::{ActionDefinition, ActionKind, Definition, EntityAction, EntityOperation};
use caprail_engine::{Catalog, Collections, Command, Compiled, Dataset};
use caprail_functions::Function;
use caprail_model::execution::any_input;
use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Name, Parameter, Restrictions, Result, Value, Verb};

pub use output_schema::{Column, Origin, OutputSchema};
pub use pre_steps::{AssignedValue, Step};
pub use prompt::Template;
pub use relations::CompiledRelation;

use crate::load::Functions;

pub struct Action {
    pub definition: ActionDefinition,
    pub description: Option<String>,
    /// Its own, merged over the Capability's.
    pub restrictions: Restrictions,
    pub parameters: Vec<Parameter>,
    pub body: Body,
    pub pre: Vec<Step>,
    /// Its rows after the `post` steps.
    pub schema: OutputSchema,
    pub relations: Vec<CompiledRelation>,
    /// Its entity keeps a change log.
    pub has_change_log: bool,
}

/// What an Action runs.
pub enum Body {
    Entity {
        name: Name,
        dataset: Dataset,
        verbs: Vec<Verb>,
    },
    Rows(Dataset),
    Single(Dataset),
    Command(Command),
    Prompt(Template),
    Documents(Collections),
    Function(Function),
}

impl Action {
    /// The error's diagnosis is for the Action's status.
    pub async fn compile(
        action: &ActionDefinition,
        capability: &Definition,
        catalog: &Catalog,
        functions: &Functions,
    ) -> Result<Self> {
        let spec = &action.spec;
        let parameters = parameters(action)?;
        let mut body = Body::compile(action, &parameters, catalog, functions).await?;
        let mut schema = body.schema();
        functions.check_ready(spec.pipeline.functions())?;
        schema
            .apply(&spec.pipeline.post, functions)
            .map_err(invalid)?;
        if let (Body::Entity { verbs, .. }, Some(entity)) = (&mut body, &spec.entity) {
            *verbs = verbs_of(entity, &schema)?;
        }
        let entity = spec
            .entity
            .as_ref()
            .and_then(|entity| capability.entities.get(&entity.name));
        let compiled = Self {
            definition: action.clone(),
            description: (spec.description.clone()).or_else(|| entity?.description.clone()),
            restrictions: capability.restrictions_of(action),
            pre: pre_steps::compile(
                &spec.pipeline.pre,
                &schema,
                &parameters,
                entity.is_some(),
                functions,
            )
            .map_err(invalid)?,
            relations: (entity.zip(body.dataset()))
                .map(|(entity, dataset)| relations::of(entity, dataset, capability))
                .unwrap_or_default(),
            has_change_log: entity.is_some_and(|entity| entity.changes.is_some()),
            parameters: match body {
                Body::Function(_) if parameters.is_empty() => vec![any_input()],
                _ => parameters,
            },
            body,
            schema,
        };
        compiled.check_restricted_names(&spec.restrictions, entity)?;
        Ok(compiled)
    }

    pub fn name(&self) -> &str {
        &self.definition.name
    }

    /// Whether it is a function that declares no parameters, and so has one: its whole input.
    pub fn takes_any_input(&self) -> bool {
        matches!(self.body, Body::Function(_)) && self.definition.spec.parameters.is_empty()
    }

    /// Whether a `set` step names this field or parameter, so that what the caller sends for it is ignored.
    pub fn sets(&self, name: &str) -> bool {
        (self.pre.iter().flat_map(Step::assignments)).any(|assignment| assignment.name == name)
    }

    /// Only the Action's own are checked: a Capability's and a Package's also name other Actions' fields.
    fn check_restricted_names(
        &self,
        own: &Restrictions,
        entity: Option<&caprail_crds::Entity>,
    ) -> Result<()> {
        let fields = self
            .schema
            .columns
            .iter()
            .map(|column| column.name.as_str());
        let hidden = self.schema.hidden.iter().map(|column| column.name.as_str());
        let relations = entity.iter().flat_map(|entity| &entity.relations);
        let known: Vec<_> = (fields.chain(hidden))
            .chain(relations.map(|relation| relation.name.as_str()))
            .collect();
        let searched = own.search_restrictions.as_ref();
        let lists = [
            ("filterableProperties", own.filterable_properties.as_ref()),
            ("requiredFilters", own.required_filters.as_ref()),
            ("sortableProperties", own.sortable_properties.as_ref()),
            ("selectableProperties", own.selectable_properties.as_ref()),
            ("expandableProperties", own.expandable_properties.as_ref()),
            (
                "searchRestrictions.searchableProperties",
                searched.and_then(|search| search.searchable_properties.as_ref()),
            ),
        ];
        for (list, names) in lists {
            if let Some(name) = names
                .into_iter()
                .flatten()
                .find(|name| !known.contains(&name.as_str()))
            {
                // For `album.Title`, the fix is `album`.
                let stem = name.split('.').next().unwrap_or(name);
                let hint = did_you_mean(stem, known.iter().copied());
                return Err(invalid(format!(
                    "restrictions.{list}: no field or relation '{name}' in {}{hint}",
                    self.name()
                )));
            }
        }
        Ok(())
    }
}

impl Body {
    async fn compile(
        action: &ActionDefinition,
        parameters: &[Parameter],
        catalog: &Catalog,
        functions: &Functions,
    ) -> Result<Self> {
        Ok(match action.spec.kind() {
            Some(ActionKind::Entity(entity)) => Self::Entity {
                name: entity.name.as_str().into(),
                dataset: catalog.entity(&entity.name)?,
                verbs: Vec::new(),
            },
            Some(ActionKind::Sql(sql)) => {
                match catalog.compile(&action.name, sql, parameters).await? {
                    Compiled::Rows(dataset) if sql.single => Self::Single(dataset),
                    Compiled::Rows(dataset) => Self::Rows(dataset),
                    Compiled::Command(command) => Self::Command(command),
                }
            }
            Some(ActionKind::Documents(documents)) => {
                Self::Documents(catalog.collections(documents).await?)
            }
            Some(ActionKind::Prompt(prompt)) => {
                Self::Prompt(Template::new(&prompt.template, parameters))
            }
            Some(ActionKind::Function(_)) => {
                Self::Function(functions.get(&action.name)?.function.clone())
            }
            None => return Err(invalid("the Action must have exactly one kind")),
        })
    }

    /// Its rows before any step.
    fn schema(&self) -> OutputSchema {
        match (self, self.dataset()) {
            (_, Some(dataset)) => {
                let fields = Vec::from_iter(dataset.all_fields().cloned());
                OutputSchema::new(&fields, dataset.key(), dataset.relations())
            }
            (Self::Command(command), _) => OutputSchema::new(&command.fields(), &[], &[]),
            _ => OutputSchema::new(&[], &[], &[]),
        }
    }

    pub fn dataset(&self) -> Option<&Dataset> {
        match self {
            Self::Entity { dataset, .. } | Self::Rows(dataset) | Self::Single(dataset) => {
                Some(dataset)
            }
            Self::Command(_) | Self::Documents(_) | Self::Prompt(_) | Self::Function(_) => None,
        }
    }
}

fn invalid(message: impl Into<String>) -> Error {
    Error::bad_request(message)
}

fn parameters(action: &ActionDefinition) -> Result<Vec<Parameter>> {
    let typed = |declared: &caprail_crds::Parameter| {
        let ty = declared.r#type.into();
        let default = declared
            .default
            .as_ref()
            .map(|json| pre_steps::constant(json, &ty));
        let default = default.transpose().map_err(|cause| {
            invalid(format!(
                "parameters[{}].default: the parameter {cause}",
                declared.name
            ))
        })?;
        let default = default.filter(|value: &Value| !value.is_null());
        Ok(Parameter {
            name: declared.name.as_str().into(),
            required: declared.required && default.is_none()
                || action.path_parameters().any(|name| name == declared.name),
            default,
            description: declared.description.clone(),
            ty,
        })
    };
    action.spec.parameters.iter().map(typed).collect()
}

/// Where callers see no key, the default is `list` alone, and asking for more is an error.
fn verbs_of(entity: &EntityAction, schema: &OutputSchema) -> Result<Vec<Verb>> {
    let verbs = entity.operations().iter().map(|operation| match operation {
        EntityOperation::List => Verb::List,
        EntityOperation::Get => Verb::Get,
        EntityOperation::Create => Verb::Create,
        EntityOperation::Update => Verb::Update,
        EntityOperation::Delete => Verb::Delete,
    });
    let (verbs, keyless): (Vec<_>, Vec<_>) =
        verbs.partition(|verb| matches!(verb, Verb::List | Verb::Create) || !schema.key.is_empty());
    match keyless.first() {
        Some(verb) if entity.operations.is_some() => Err(invalid(format!(
            "entity.operations: {} needs a key that is neither hidden nor masked; \
             give {} such a key, or keep to list and create",
            verb.name(),
            entity.name
        ))),
        _ => Ok(verbs),
    }
}
