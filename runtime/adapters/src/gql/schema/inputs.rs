//! Arguments and their types: filters, sorts and rows to write.

use caprail_model::Type;

use super::builder::{Audience, Drafter};
use super::names::{self, Part};
use super::scalars;
use super::sdl::{Definition, Keyword, Slot};
use crate::gql::roots::Purpose;
use crate::shape::{Kind, Member, Operand, Operator, Role, Signature, Subject};

impl Drafter<'_> {
    pub(super) fn arguments(
        &self,
        subject: &Subject,
        signature: &Signature,
        purpose: Purpose,
    ) -> Vec<Slot> {
        let shown = |(_, role): &(_, Role)| self.shows(role.is_permitted(subject));
        let arguments = signature.arguments().filter(shown).map(|(name, role)| {
            let (ty, description) = self.argument(subject, role, purpose)?;
            Some(Slot::new(name, ty).described(description))
        });
        arguments.flatten().collect()
    }

    /// The type and the description. `None` for a role that GraphQL has no argument for.
    fn argument(
        &self,
        subject: &Subject,
        role: Role,
        purpose: Purpose,
    ) -> Option<(String, String)> {
        let name = |part| self.names.of(subject.position, part);
        let (ty, description) = match (role, purpose) {
            (Role::Parameter(at), _) => {
                let (_, parameter) = &subject.parameters[at];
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
            (Role::Key(at), _) => (self.scalar(&subject.key().nth(at)?.1.ty, true), ""),
            (Role::Filter, _) => (name(Part::Filter).into(), ""),
            (Role::Search, _) => ("String".into(), "Words that each occur in some text field."),
            (Role::Having, _) => (name(Part::Having).into(), "A filter of the groups."),
            (Role::Sort, Purpose::Aggregate) => (format!("[{}!]", name(Part::AggregateSort)), ""),
            (Role::Sort, _) => (format!("[{}!]", name(Part::Sort)), ""),
            (Role::Limit | Role::Offset, _) => (self.size().into(), ""),
            (Role::After, _) => (
                "String".into(),
                "The `next` of the page before, or the `position` of an event.",
            ),
            (Role::Snapshot, _) => ("Boolean".into(), "Sends the present rows first."),
            (Role::Input, Purpose::Update) => (format!("{}!", name(Part::Patch)), ""),
            (Role::Input, Purpose::CreateMany) => (format!("[{}!]!", name(Part::Input)), ""),
            (Role::Input, _) => (format!("{}!", name(Part::Input)), ""),
            (Role::Count | Role::Fields | Role::Expand | Role::Group | Role::Metrics, _) => {
                return None;
            }
        };
        Some((ty, description.to_owned()))
    }

    pub(super) fn input_types(&self, subject: &Subject) -> Vec<Definition> {
        let mut definitions = vec![
            self.filter(subject, Part::Filter, Member::of_rows),
            self.filter(subject, Part::Having, Member::of_groups),
            self.sort(subject, Part::Sort, Member::of_rows),
            self.sort(subject, Part::AggregateSort, Member::of_groups),
            self.row(subject, Part::Input, "A new row."),
            self.row(
                subject,
                Part::Child,
                "A new row, whose parent fills in the join.",
            ),
            self.row(subject, Part::Patch, "The fields to change."),
        ];
        if subject.view.restrictions.filter_functions.is_some() {
            definitions.extend(scalars::TYPES.iter().map(|ty| {
                let shown = |operator: &Operator| self.shows(operator.is_permitted(subject));
                self.operators(self.names.operators(subject, ty), ty, shown)
            }));
        }
        definitions
    }

    pub(super) fn shared_types(&self) -> Vec<Definition> {
        let labels = [
            Slot::new("ASC", "").described("Ascending, nulls first."),
            Slot::new("DESC", "").described("Descending, nulls last."),
        ];
        let mut definitions = vec![Definition::new(Keyword::Enum, "Direction", "", labels)];
        for ty in &scalars::TYPES {
            definitions.push(self.operators(&names::operators(scalars::name(ty)), ty, |_| true));
            definitions.extend(scalars::definition(ty));
        }
        definitions
    }

    fn operators(&self, name: &str, ty: &Type, shown: impl Fn(&Operator) -> bool) -> Definition {
        let operators = Operator::ALL.iter();
        let operators = operators.filter(|operator| operator.applies_to(ty) && shown(operator));
        let slots = operators.map(|operator| {
            let operand = match operator.operand {
                Operand::Value(_) | Operand::Text(..) => self.scalar(ty, false),
                Operand::List | Operand::Bounds => format!("[{}]", self.scalar(ty, true)),
                Operand::Flag => "Boolean".to_owned(),
            };
            Slot::new(operator.name, operand).described(operator.description)
        });
        Definition::new(Keyword::Input, name, "Tests that must all hold.", slots)
    }

    fn filter(&self, subject: &Subject, part: Part, fits: fn(&Member) -> bool) -> Definition {
        let name = self.names.of(subject.position, part);
        let slot = |member: &Member| match &member.kind {
            Kind::Relation(relation, target) => {
                let meaning = if relation.many {
                    "Some related row meets this."
                } else {
                    ""
                };
                Slot::new(&member.identifier, self.names.of(*target, Part::Filter))
                    .described(meaning)
            }
            _ => {
                let ty = member.ty().unwrap_or(&Type::Json);
                Slot::new(&member.identifier, self.names.operators(subject, ty))
            }
        };
        let members = subject.members.iter();
        let members = members.filter(|member| fits(member) && self.shows(member.filterable));
        let mut slots: Vec<_> = members.map(slot).collect();
        if !slots.is_empty() {
            let list = format!("[{name}!]");
            let logic = [("and", list.as_str()), ("or", &list), ("not", name)];
            let logic = logic
                .into_iter()
                .filter(|(word, _)| self.shows(subject.permits(word)));
            slots.extend(logic.map(|(word, ty)| Slot::new(word, ty)));
        }
        Definition::new(
            Keyword::Input,
            name,
            "Conditions that must all hold.",
            slots,
        )
    }

    fn sort(&self, subject: &Subject, part: Part, fits: fn(&Member) -> bool) -> Definition {
        let members = subject.members.iter();
        let members = members.filter(|member| fits(member) && self.shows(member.sortable));
        let slots = members.filter_map(|member| {
            let ty = match &member.kind {
                Kind::Relation(relation, _) if relation.many => return None,
                Kind::Relation(_, target) => self.names.of(*target, Part::Sort),
                _ => "Direction",
            };
            Some(Slot::new(&member.identifier, ty))
        });
        let name = self.names.of(subject.position, part);
        Definition::new(Keyword::Input, name, "One field, and its direction.", slots)
    }

    fn row(&self, subject: &Subject, part: Part, description: &str) -> Definition {
        let demands = part == Part::Input && self.audience == Audience::Caller;
        let fields = subject
            .fields()
            .filter(|(_, field)| self.shows(field.writable));
        let fields = fields.map(|(member, field)| {
            Slot::new(
                &member.identifier,
                self.scalar(&field.ty, demands && field.required),
            )
        });
        let children = subject.relations().filter(|(_, relation, _)| {
            part != Part::Patch && relation.many && self.shows(relation.creatable)
        });
        let children = children.map(|(member, _, target)| {
            let ty = format!("[{}!]", self.names.of(target, Part::Child));
            Slot::new(&member.identifier, ty)
        });
        let name = self.names.of(subject.position, part);
        Definition::new(Keyword::Input, name, description, fields.chain(children))
    }
}
