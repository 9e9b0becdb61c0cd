//! The object types: the roots, and each Action's rows, pages and groups.

use caprail_model::{Aggregate, Type, Verb};

use super::builder::SchemaBuilder;
use super::names::TypeKind;
use super::sdl::{FieldDefinition, Keyword, PLACEHOLDER, TypeDefinition};
use crate::arguments::{Member, MemberKind, NamedAction, Signature, describe_restrictions};
use crate::gql::root_fields::{RootField, RootKind};

impl SchemaBuilder<'_> {
    pub(super) fn root_types(&self, description: Option<&str>) -> [TypeDefinition; 3] {
        let fields = |writes| {
            let roots = self.roots.all.iter();
            roots
                .filter(move |root| root.kind.writes() == writes && self.shows(!root.denied))
                .map(|root| self.root(root))
        };
        let transaction = "The fields of one operation are one transaction: all happen, or none.";
        let outcome = [
            FieldDefinition::new("affected", "Long!")
                .with_description("The number of rows that it changed."),
            FieldDefinition::new("rows", "[JSON!]!").with_description("The rows that it returned."),
        ];
        [
            TypeDefinition::new(
                Keyword::Type,
                "Query",
                description.unwrap_or(""),
                fields(false),
            ),
            TypeDefinition::new(Keyword::Type, "Mutation", transaction, fields(true)),
            TypeDefinition::new(Keyword::Type, "Outcome", "What a statement did.", outcome),
        ]
    }

    /// A query's fields are nullable, so that one may fail alone. A mutation's are not, since none does, except
    /// where row rules may keep the written row from the caller.
    fn root(&self, root: &RootField) -> FieldDefinition {
        let action = &self.symbols.actions[root.action];
        let name = |type_kind| self.names.of(root.action, type_kind);
        let row = name(TypeKind::Row);
        let may_be_hidden = action.view.may_hide_writes
            && matches!(
                root.kind,
                RootKind::Create | RootKind::CreateMany | RootKind::Update
            );
        let written = format!("{row}{}", if may_be_hidden { "" } else { "!" });
        let (ty, what) = match root.kind {
            RootKind::List => (format!("[{row}!]"), "The rows of one page."),
            RootKind::Page => (
                name(TypeKind::Page).into(),
                "A page, with its cursor and the total.",
            ),
            RootKind::Aggregate => (
                format!("[{}!]", name(TypeKind::Aggregate)),
                "Metrics of the rows, grouped by the fields that are selected.",
            ),
            RootKind::Get => (row.into(), "The row with this key, or null."),
            RootKind::Single => (row.into(), "The row, or null."),
            RootKind::Prompt => ("String".into(), "The text of the prompt."),
            RootKind::Function => (row.into(), "Calls the function, and gives the execution."),
            RootKind::Create => (written, "Creates a row, with its children."),
            RootKind::CreateMany => (
                format!("[{written}]!"),
                "Creates rows, with their children.",
            ),
            RootKind::Update => (written, "Changes the fields that are given."),
            RootKind::Delete => (format!("{row}!"), "Deletes a row, and gives it as it was."),
            RootKind::Command => ("Outcome!".into(), "Runs the statement."),
        };
        let mut lines: Vec<String> = action.view.description.iter().cloned().collect();
        lines.push(what.to_owned());
        lines.extend(may_be_hidden.then(|| "A row that the caller may not read is null.".into()));
        if matches!(
            root.kind,
            RootKind::List | RootKind::Page | RootKind::Aggregate
        ) {
            lines.extend(describe_restrictions(action));
        }
        FieldDefinition::new(&root.name, ty)
            .with_description(lines.join("\n"))
            .with_arguments(self.arguments(action, &root.signature, root.kind))
    }

    pub(super) fn output_types(&self, action: &NamedAction) -> [TypeDefinition; 4] {
        let name = |type_kind| self.names.of(action.position, type_kind);
        let members = |fits: fn(&Member) -> bool| {
            let members = action.members.iter();
            members.filter(move |member| fits(member) && self.shows(member.selectable))
        };
        let row = members(Member::applies_to_rows).map(|member| self.of_row(member));
        let is_write_only = action.view.may_hide_writes
            && action.view.accepts(Verb::Create)
            && !action.fields().any(|(member, _)| member.selectable)
            && action.member(PLACEHOLDER).is_none();
        let row = row.chain(is_write_only.then(FieldDefinition::placeholder));
        let aggregate =
            members(Member::applies_to_groups).map(|member| self.of_group(member, true));
        let group = members(|member| member.applies_to_groups() && member.applies_to_rows())
            .map(|member| self.of_group(member, false));
        let page = [
            FieldDefinition::new("rows", format!("[{}!]!", name(TypeKind::Row))),
            FieldDefinition::new("next", "String")
                .with_description("The `after` of the next page. Null on the last."),
            FieldDefinition::new("total", "Long!")
                .with_description("The number of rows that meet the filter."),
        ];
        let description = action.view.description.as_deref().unwrap_or_default();
        let grouping = "Selecting a field groups the rows by it.";
        [
            TypeDefinition::new(Keyword::Type, name(TypeKind::Row), description, row),
            TypeDefinition::new(Keyword::Type, name(TypeKind::Page), "", page),
            TypeDefinition::new(
                Keyword::Type,
                name(TypeKind::Aggregate),
                grouping,
                aggregate,
            ),
            TypeDefinition::new(Keyword::Type, name(TypeKind::Group), grouping, group),
        ]
    }

    fn of_row(&self, member: &Member) -> FieldDefinition {
        let to_field = |ty: String| FieldDefinition::new(&member.identifier, ty);
        let nested = |target: usize, signature: &Signature| {
            self.arguments(&self.symbols.actions[target], signature, RootKind::List)
        };
        match &member.kind {
            MemberKind::Relation(relation, target) if relation.many => {
                to_field(format!("[{}!]!", self.names.of(*target, TypeKind::Row)))
                    .with_arguments(nested(*target, &self.roots.related))
            }
            MemberKind::Relation(_, target) => {
                to_field(self.names.of(*target, TypeKind::Row).into())
            }
            MemberKind::Count(target) => {
                to_field("Long!".into()).with_arguments(nested(*target, &self.roots.counted))
            }
            MemberKind::Field(_) | MemberKind::Metric(..) => self.value(member, true),
        }
    }

    /// A field of a related row is not `own`, and is null for the rows that have no such row.
    fn of_group(&self, member: &Member, own: bool) -> FieldDefinition {
        match member.kind {
            MemberKind::Relation(_, target) => {
                let ty = format!("{}!", self.names.of(target, TypeKind::Group));
                FieldDefinition::new(&member.identifier, ty)
            }
            _ => self.value(member, own),
        }
    }

    pub(super) fn value(&self, member: &Member, present: bool) -> FieldDefinition {
        let ty = match &member.kind {
            MemberKind::Field(field) if field.as_string => {
                self.scalar(&Type::Text, present && !field.nullable)
            }
            MemberKind::Field(field) => self.scalar(&field.ty, present && !field.nullable),
            MemberKind::Metric(metric, ty) => {
                let counts = matches!(metric.function, Aggregate::Count | Aggregate::CountDistinct);
                self.scalar(ty, counts)
            }
            MemberKind::Relation(..) | MemberKind::Count(_) => String::new(),
        };
        let declared = match &member.kind {
            MemberKind::Field(field) => field.description.clone(),
            _ => None,
        };
        let renamed = member.identifier != member.name;
        let renamed = renamed.then(|| format!("The field '{}'.", member.name));
        let lines = Vec::from_iter(declared.into_iter().chain(renamed));
        FieldDefinition::new(&member.identifier, ty).with_description(lines.join("\n"))
    }
}
