//! The object types: the roots, and each Action's rows, pages and groups.

use caprail_model::{Aggregate, Type};

use super::builder::Drafter;
use super::names::Part;
use super::sdl::{Definition, Keyword, Slot};
use crate::gql::roots::{Purpose, Root};
use crate::shape::{Kind, Member, Signature, Subject, rules};

impl Drafter<'_> {
    pub(super) fn root_types(&self, description: Option<&str>) -> [Definition; 3] {
        let fields = |writes| {
            let roots = self.roots.all.iter();
            roots
                .filter(move |root| root.purpose.writes() == writes)
                .map(|root| self.root(root))
        };
        let transaction = "The fields of one operation are one transaction: all happen, or none.";
        let outcome = [
            Slot::new("affected", "Long!").described("The number of rows that it changed."),
            Slot::new("rows", "[JSON!]!").described("The rows that it returned."),
        ];
        [
            Definition::new(
                Keyword::Type,
                "Query",
                description.unwrap_or(""),
                fields(false),
            ),
            Definition::new(Keyword::Type, "Mutation", transaction, fields(true)),
            Definition::new(Keyword::Type, "Outcome", "What a statement did.", outcome),
        ]
    }

    /// A query's fields are nullable, so that one may fail alone. A mutation's are not, since none does.
    fn root(&self, root: &Root) -> Slot {
        let subject = &self.vocabulary.subjects[root.subject];
        let name = |part| self.names.of(root.subject, part);
        let row = name(Part::Row);
        let (ty, what) = match root.purpose {
            Purpose::List => (format!("[{row}!]"), "The rows of one page."),
            Purpose::Page => (
                name(Part::Page).into(),
                "A page, with its cursor and the total.",
            ),
            Purpose::Aggregate => (
                format!("[{}!]", name(Part::Aggregate)),
                "Metrics of the rows, grouped by the fields that are selected.",
            ),
            Purpose::Get => (row.into(), "The row with this key, or null."),
            Purpose::Single => (row.into(), "The row, or null."),
            Purpose::Prompt => ("String".into(), "The text of the prompt."),
            Purpose::Function => (row.into(), "Calls the function, and gives the execution."),
            Purpose::Create => (format!("{row}!"), "Creates a row, with its children."),
            Purpose::CreateMany => (format!("[{row}!]!"), "Creates rows, with their children."),
            Purpose::Update => (format!("{row}!"), "Changes the fields that are given."),
            Purpose::Delete => (format!("{row}!"), "Deletes a row, and gives it as it was."),
            Purpose::Command => ("Outcome!".into(), "Runs the statement."),
        };
        let mut lines: Vec<String> = subject.view.description.iter().cloned().collect();
        lines.push(what.to_owned());
        if matches!(
            root.purpose,
            Purpose::List | Purpose::Page | Purpose::Aggregate
        ) {
            lines.extend(rules(subject));
        }
        Slot::new(&root.name, ty)
            .described(lines.join("\n"))
            .taking(self.arguments(subject, &root.signature, root.purpose))
    }

    pub(super) fn output_types(&self, subject: &Subject) -> [Definition; 4] {
        let name = |part| self.names.of(subject.position, part);
        let members = |fits: fn(&Member) -> bool| {
            let members = subject.members.iter();
            members.filter(move |member| fits(member) && self.shows(member.selectable))
        };
        let row = members(Member::of_rows).map(|member| self.of_row(member));
        let aggregate = members(Member::of_groups).map(|member| self.of_group(member, true));
        let group = members(|member| member.of_groups() && member.of_rows())
            .map(|member| self.of_group(member, false));
        let page = [
            Slot::new("rows", format!("[{}!]!", name(Part::Row))),
            Slot::new("next", "String")
                .described("The `after` of the next page. Null on the last."),
            Slot::new("total", "Long!").described("The number of rows that meet the filter."),
        ];
        let about = subject.view.description.as_deref().unwrap_or_default();
        let grouping = "Selecting a field groups the rows by it.";
        [
            Definition::new(Keyword::Type, name(Part::Row), about, row),
            Definition::new(Keyword::Type, name(Part::Page), "", page),
            Definition::new(Keyword::Type, name(Part::Aggregate), grouping, aggregate),
            Definition::new(Keyword::Type, name(Part::Group), grouping, group),
        ]
    }

    fn of_row(&self, member: &Member) -> Slot {
        let slot = |ty: String| Slot::new(&member.identifier, ty);
        let nested = |target: usize, signature: &Signature| {
            self.arguments(&self.vocabulary.subjects[target], signature, Purpose::List)
        };
        match &member.kind {
            Kind::Relation(relation, target) if relation.many => {
                slot(format!("[{}!]!", self.names.of(*target, Part::Row)))
                    .taking(nested(*target, &self.roots.related))
            }
            Kind::Relation(_, target) => slot(self.names.of(*target, Part::Row).into()),
            Kind::Count(target) => {
                slot("Long!".into()).taking(nested(*target, &self.roots.counted))
            }
            Kind::Field(_) | Kind::Metric(..) => self.value(member, true),
        }
    }

    /// A field of a related row is not `own`, and is null for the rows that have no such row.
    fn of_group(&self, member: &Member, own: bool) -> Slot {
        match member.kind {
            Kind::Relation(_, target) => {
                let ty = format!("{}!", self.names.of(target, Part::Group));
                Slot::new(&member.identifier, ty)
            }
            _ => self.value(member, own),
        }
    }

    pub(super) fn value(&self, member: &Member, present: bool) -> Slot {
        let ty = match &member.kind {
            Kind::Field(field) if field.as_string => {
                self.scalar(&Type::Text, present && !field.nullable)
            }
            Kind::Field(field) => self.scalar(&field.ty, present && !field.nullable),
            Kind::Metric(metric, ty) => {
                let counts = matches!(metric.function, Aggregate::Count | Aggregate::CountDistinct);
                self.scalar(ty, counts)
            }
            Kind::Relation(..) | Kind::Count(_) => String::new(),
        };
        let declared = match &member.kind {
            Kind::Field(field) => field.description.clone(),
            _ => None,
        };
        let renamed = member.identifier != member.name;
        let renamed = renamed.then(|| format!("The field '{}'.", member.name));
        let lines = Vec::from_iter(declared.into_iter().chain(renamed));
        Slot::new(&member.identifier, ty).described(lines.join("\n"))
    }
}
