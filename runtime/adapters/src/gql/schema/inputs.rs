//! Arguments and their types: filters, sorts and rows to write.

use caprail_model::Type;

use super::builder::{SchemaBuilder, SchemaKind};
use super::names::{self, TypeKind};
use super::scalars;
use super::sdl::{FieldDefinition, Keyword, TypeDefinition};
use crate::arguments::{Member, MemberKind, NamedAction, OperandKind, Operator, Role, Signature};
use crate::gql::root_fields::RootKind;

impl SchemaBuilder<'_> {
    pub(super) fn arguments(
        &self,
        action: &NamedAction,
        signature: &Signature,
        kind: RootKind,
    ) -> Vec<FieldDefinition> {
        let shown = |(_, role): &(_, Role)| self.shows(role.is_permitted(action));
        let arguments = signature.arguments().filter(shown).map(|(name, role)| {
            let (ty, description) = self.argument(action, role, kind)?;
            Some(FieldDefinition::new(name, ty).with_description(description))
        });
        arguments.flatten().collect()
    }

    /// The type and the description. `None` for a role that GraphQL has no argument for.
    fn argument(
        &self,
        action: &NamedAction,
        role: Role,
        kind: RootKind,
    ) -> Option<(String, String)> {
        let name = |type_kind| self.names.of(action.position, type_kind);
        let (ty, description) = match (role, kind) {
            (Role::Parameter(at), _) => {
                let (_, parameter) = &action.parameters[at];
                let ty = self.scalar(&parameter.ty, parameter.required);
                let default = parameter.default.iter();
                let default = default.map(|value| format!("The default is {}.", value.to_json()));
                let lines: Vec<_> = parameter
                    .description
                    .iter()
                    .cloned()
                    .chain(default)
                    .collect();
                return Some((ty, lines.join("\n")));
            }
            (Role::Key(at), _) => (self.scalar(&action.key().nth(at)?.1.ty, true), ""),
            (Role::Filter, _) => (name(TypeKind::Filter).into(), ""),
            (Role::Search, _) => ("String".into(), "Words that each occur in some text field."),
            (Role::Having, _) => (name(TypeKind::Having).into(), "A filter of the groups."),
            (Role::Sort, RootKind::Aggregate) => {
                (format!("[{}!]", name(TypeKind::AggregateSort)), "")
            }
            (Role::Sort, _) => (format!("[{}!]", name(TypeKind::Sort)), ""),
            (Role::Limit | Role::Offset, _) => (self.size().into(), ""),
            (Role::After, _) => (
                "String".into(),
                "The `next` of the page before, or the `position` of an event.",
            ),
            (Role::Snapshot, _) => ("Boolean".into(), "Sends the present rows first."),
            (Role::Input, RootKind::Update) => (format!("{}!", name(TypeKind::Patch)), ""),
            (Role::Input, RootKind::CreateMany) => (format!("[{}!]!", name(TypeKind::Input)), ""),
            (Role::Input, _) => (format!("{}!", name(TypeKind::Input)), ""),
            (Role::Count | Role::Fields | Role::Expand | Role::Group | Role::Metrics, _) => {
                return None;
            }
        };
        Some((ty, description.to_owned()))
    }

    pub(super) fn input_types(&self, action: &NamedAction) -> Vec<TypeDefinition> {
        let mut definitions = vec![
            self.filter(action, TypeKind::Filter, Member::applies_to_rows),
            self.filter(action, TypeKind::Having, Member::applies_to_groups),
            self.sort(action, TypeKind::Sort, Member::applies_to_rows),
            self.sort(action, TypeKind::AggregateSort, Member::applies_to_groups),
            self.row(action, TypeKind::Input, "A new row."),
            self.row(
                action,
                TypeKind::Child,
                "A new row, whose parent fills in the join.",
            ),
            self.row(action, TypeKind::Patch, "The fields to change."),
        ];
        if action.view.restrictions.filter_functions.is_some() {
            definitions.extend(scalars::TYPES.iter().map(|ty| {
                let shown = |operator: &Operator| self.shows(operator.is_permitted(action));
                self.operators(self.names.operators(action, ty), ty, shown)
            }));
        }
        definitions
    }

    pub(super) fn shared_types(&self) -> Vec<TypeDefinition> {
        let labels = [
            FieldDefinition::new("ASC", "").with_description("Ascending, nulls first."),
            FieldDefinition::new("DESC", "").with_description("Descending, nulls last."),
        ];
        let mut definitions = vec![TypeDefinition::new(Keyword::Enum, "Direction", "", labels)];
        for ty in &scalars::TYPES {
            definitions.push(self.operators(&names::operators(scalars::name(ty)), ty, |_| true));
            definitions.extend(scalars::definition(ty));
        }
        definitions
    }

    fn operators(
        &self,
        name: &str,
        ty: &Type,
        shown: impl Fn(&Operator) -> bool,
    ) -> TypeDefinition {
        let operators = Operator::ALL.iter();
        let operators = operators.filter(|operator| operator.applies_to(ty) && shown(operator));
        let fields = operators.map(|operator| {
            let operand = match operator.operand {
                OperandKind::Value(_) | OperandKind::Text(..) => self.scalar(ty, false),
                OperandKind::List | OperandKind::Bounds => format!("[{}]", self.scalar(ty, true)),
                OperandKind::Flag => "Boolean".to_owned(),
            };
            FieldDefinition::new(operator.name, operand).with_description(operator.description)
        });
        TypeDefinition::new(Keyword::Input, name, "Tests that must all hold.", fields)
    }

    fn filter(
        &self,
        action: &NamedAction,
        type_kind: TypeKind,
        fits: fn(&Member) -> bool,
    ) -> TypeDefinition {
        let name = self.names.of(action.position, type_kind);
        let to_field = |member: &Member| match &member.kind {
            MemberKind::Relation(relation, target) => {
                let meaning = if relation.many {
                    "Some related row meets this."
                } else {
                    ""
                };
                FieldDefinition::new(&member.identifier, self.names.of(*target, TypeKind::Filter))
                    .with_description(meaning)
            }
            _ => {
                let ty = member.ty().unwrap_or(&Type::Json);
                FieldDefinition::new(&member.identifier, self.names.operators(action, ty))
            }
        };
        let members = action.members.iter();
        let members = members.filter(|member| fits(member) && self.shows(member.filterable));
        let mut fields: Vec<_> = members.map(to_field).collect();
        if !fields.is_empty() {
            let list = format!("[{name}!]");
            let logic = [("and", list.as_str()), ("or", &list), ("not", name)];
            let logic = logic
                .into_iter()
                .filter(|(word, _)| self.shows(action.permits(word)));
            fields.extend(logic.map(|(word, ty)| FieldDefinition::new(word, ty)));
        }
        TypeDefinition::new(
            Keyword::Input,
            name,
            "Conditions that must all hold.",
            fields,
        )
    }

    fn sort(
        &self,
        action: &NamedAction,
        type_kind: TypeKind,
        fits: fn(&Member) -> bool,
    ) -> TypeDefinition {
        let members = action.members.iter();
        let members = members.filter(|member| fits(member) && self.shows(member.sortable));
        let fields = members.filter_map(|member| {
            let ty = match &member.kind {
                MemberKind::Relation(relation, _) if relation.many => return None,
                MemberKind::Relation(_, target) => self.names.of(*target, TypeKind::Sort),
                _ => "Direction",
            };
            Some(FieldDefinition::new(&member.identifier, ty))
        });
        let name = self.names.of(action.position, type_kind);
        TypeDefinition::new(
            Keyword::Input,
            name,
            "One field, and its direction.",
            fields,
        )
    }

    fn row(&self, action: &NamedAction, type_kind: TypeKind, description: &str) -> TypeDefinition {
        let enforces_required =
            type_kind == TypeKind::Input && self.schema_kind == SchemaKind::Published;
        let fields = action
            .fields()
            .filter(|(_, field)| self.shows(field.writable));
        let fields = fields.map(|(member, field)| {
            FieldDefinition::new(
                &member.identifier,
                self.scalar(&field.ty, enforces_required && field.required),
            )
        });
        let children = action.relations().filter(|(_, relation, _)| {
            type_kind != TypeKind::Patch && relation.many && self.shows(relation.creatable)
        });
        let children = children.map(|(member, _, target)| {
            let ty = format!("[{}!]", self.names.of(target, TypeKind::Child));
            FieldDefinition::new(&member.identifier, ty)
        });
        let name = self.names.of(action.position, type_kind);
        TypeDefinition::new(Keyword::Input, name, description, fields.chain(children))
    }
}
