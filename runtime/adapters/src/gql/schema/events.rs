//! The `Subscription` type, and the types of its events.

use super::builder::Drafter;
use super::names::Part;
use super::sdl::{Definition, Keyword, Slot};
use crate::gql::roots::Root;
use crate::shape::rules;

impl Drafter<'_> {
    pub(super) fn subscription_types(&self) -> Vec<Definition> {
        let kinds = [
            (
                "CREATE",
                "A row is new, has entered the filter, or is a part of the snapshot.",
            ),
            ("UPDATE", "A row has changed."),
            ("DELETE", "A row is gone, or has left the filter."),
            (
                "RESET",
                "Changes were missed. Discard what was built from earlier events.",
            ),
            ("READY", "The snapshot is whole."),
        ];
        let kinds = kinds.map(|(name, meaning)| Slot::new(name, "").described(meaning));
        let streams = self.roots.watches.iter().map(|root| self.stream(root));
        let mut definitions = vec![
            Definition::new(
                Keyword::Type,
                "Subscription",
                "Changes, as they are committed.",
                streams,
            ),
            Definition::new(Keyword::Enum, "EventType", "", kinds),
        ];
        definitions.extend(
            self.roots
                .watches
                .iter()
                .flat_map(|root| self.event_types(root)),
        );
        definitions
    }

    fn stream(&self, root: &Root) -> Slot {
        let subject = &self.vocabulary.subjects[root.subject];
        let lines: Vec<_> = subject
            .view
            .description
            .iter()
            .cloned()
            .chain(rules(subject))
            .collect();
        Slot::new(
            &root.name,
            format!("{}!", self.names.of(root.subject, Part::Event)),
        )
        .described(lines.join("\n"))
        .taking(self.arguments(subject, &root.signature, root.purpose))
    }

    fn event_types(&self, root: &Root) -> [Definition; 2] {
        let name = |part| self.names.of(root.subject, part);
        let event = [
            Slot::new("type", "EventType!"),
            Slot::new("position", "String!")
                .described("The `after` that resumes with the next event."),
            Slot::new("key", name(Part::Key)).described("Null for RESET and READY."),
            Slot::new("row", name(Part::Row)).described("The row after a CREATE or an UPDATE."),
        ];
        let key = self.vocabulary.subjects[root.subject].key();
        let key = key.map(|(member, _)| self.value(member, true));
        [
            Definition::new(Keyword::Type, name(Part::Event), "", event),
            Definition::new(Keyword::Type, name(Part::Key), "", key),
        ]
    }
}
