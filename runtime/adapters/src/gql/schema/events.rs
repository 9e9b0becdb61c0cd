//! The `Subscription` type, and the types of its events.

use super::builder::SchemaBuilder;
use super::names::TypeKind;
use super::sdl::{FieldDefinition, Keyword, TypeDefinition};
use crate::arguments::describe_restrictions;
use crate::gql::root_fields::RootField;

impl SchemaBuilder<'_> {
    pub(super) fn subscription_types(&self) -> Vec<TypeDefinition> {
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
        let kinds =
            kinds.map(|(name, meaning)| FieldDefinition::new(name, "").with_description(meaning));
        let streams = self
            .roots
            .subscriptions
            .iter()
            .filter(|root| self.shows(!root.denied))
            .map(|root| self.stream(root));
        let mut definitions = vec![
            TypeDefinition::new(
                Keyword::Type,
                "Subscription",
                "Changes, as they are committed.",
                streams,
            ),
            TypeDefinition::new(Keyword::Enum, "EventType", "", kinds),
        ];
        definitions.extend(
            self.roots
                .subscriptions
                .iter()
                .flat_map(|root| self.event_types(root)),
        );
        definitions
    }

    fn stream(&self, root: &RootField) -> FieldDefinition {
        let action = &self.symbols.actions[root.action];
        let lines: Vec<_> = action
            .view
            .description
            .iter()
            .cloned()
            .chain(describe_restrictions(action))
            .collect();
        FieldDefinition::new(
            &root.name,
            format!("{}!", self.names.of(root.action, TypeKind::Event)),
        )
        .with_description(lines.join("\n"))
        .with_arguments(self.arguments(action, &root.signature, root.kind))
    }

    fn event_types(&self, root: &RootField) -> [TypeDefinition; 2] {
        let name = |type_kind| self.names.of(root.action, type_kind);
        let event = [
            FieldDefinition::new("type", "EventType!"),
            FieldDefinition::new("position", "String!")
                .with_description("The `after` that resumes with the next event."),
            FieldDefinition::new("key", name(TypeKind::Key))
                .with_description("Null for RESET and READY."),
            FieldDefinition::new("row", name(TypeKind::Row))
                .with_description("The row after a CREATE or an UPDATE."),
        ];
        let key = self.symbols.actions[root.action].key();
        let key = key.map(|(member, _)| self.value(member, true));
        [
            TypeDefinition::new(Keyword::Type, name(TypeKind::Event), "", event),
            TypeDefinition::new(Keyword::Type, name(TypeKind::Key), "", key),
        ]
    }
}
