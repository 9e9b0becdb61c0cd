//! The fields of `Query` and `Mutation`, and what each asks of which Action.

use std::collections::HashMap;

use caprail_model::{ActionKind, Name, Verb};

use crate::arguments::{NamedAction, Namespace, Role, Signature, SymbolTable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RootKind {
    List,
    Page,
    Aggregate,
    Get,
    Single,
    Prompt,
    Function,
    Create,
    CreateMany,
    Update,
    Delete,
    Command,
}

pub struct RootField {
    pub name: Name,
    pub action: usize,
    pub kind: RootKind,
    pub signature: Signature,
    /// No row rule can allow it. It is left out of the published schema, and the service responds to it.
    pub denied: bool,
}

pub struct RootFields {
    /// In the order of their Actions.
    pub all: Vec<RootField>,
    positions: HashMap<Name, usize>,
    /// The fields of `Subscription`.
    pub subscriptions: Vec<RootField>,
    /// The arguments of a to-many relation, and of its count.
    pub related: Signature,
    pub counted: Signature,
}

impl RootFields {
    pub fn new(symbols: &SymbolTable) -> Self {
        let mut candidates = Vec::new();
        for action in &symbols.actions {
            candidates.extend(RootKind::of(action).into_iter().map(|kind| (action, kind)));
        }
        // An Action's own name goes before one that is made from another's.
        candidates.sort_by_key(|(_, kind)| kind.affixes() != ("", ""));
        let mut namespace = Namespace::default();
        let root = |(action, kind): (&NamedAction, RootKind)| {
            let (prefix, suffix) = kind.affixes();
            let keyed = matches!(kind, RootKind::Get | RootKind::Update | RootKind::Delete);
            RootField {
                name: namespace.claim(&format!("{prefix}{}{suffix}", action.identifier)),
                action: action.position,
                kind,
                signature: Signature::new(action, keyed, kind.roles()),
                denied: (action.view.denied.iter()).any(|it| RootKind::of_verb(it).contains(&kind)),
            }
        };
        let mut all: Vec<_> = candidates.into_iter().map(root).collect();
        all.sort_by_key(|root| root.action);
        let rows = [
            Role::Filter,
            Role::Search,
            Role::Sort,
            Role::Limit,
            Role::Offset,
        ];
        let watchable = symbols.actions.iter().filter(|it| it.view.watchable);
        let watched = [Role::Filter, Role::Search, Role::After, Role::Snapshot];
        let subscriptions = watchable.map(|action| RootField {
            name: action.identifier.clone(),
            action: action.position,
            kind: RootKind::List,
            signature: Signature::new(action, false, &watched),
            denied: action.view.denied.contains(&Verb::List),
        });
        Self {
            subscriptions: subscriptions.collect(),
            positions: all.iter().map(|root| root.name.clone()).zip(0..).collect(),
            all,
            related: Signature::nested(&rows),
            counted: Signature::nested(&rows[..2]),
        }
    }

    pub fn get(&self, name: &str) -> Option<&RootField> {
        self.positions.get(name).map(|at| &self.all[*at])
    }

    pub fn has(&self, kind: RootKind) -> bool {
        self.all
            .iter()
            .any(|root| root.kind == kind && !root.denied)
    }
}

impl RootKind {
    fn of_verb(verb: &Verb) -> &'static [Self] {
        match verb {
            Verb::List => &[Self::List, Self::Page, Self::Aggregate],
            Verb::Get => &[Self::Get],
            Verb::Create => &[Self::Create, Self::CreateMany],
            Verb::Update => &[Self::Update],
            Verb::Delete => &[Self::Delete],
        }
    }

    fn of(action: &NamedAction) -> Vec<Self> {
        match &action.view.kind {
            ActionKind::Entity(verbs) => {
                let accepted = verbs.iter().chain(&action.view.denied);
                accepted.flat_map(Self::of_verb).copied().collect()
            }
            ActionKind::Rows => Self::of_verb(&Verb::List).to_vec(),
            ActionKind::Single => vec![Self::Single],
            ActionKind::Command => vec![Self::Command],
            ActionKind::Prompt => vec![Self::Prompt],
            ActionKind::Function => vec![Self::Function],
        }
    }

    fn affixes(self) -> (&'static str, &'static str) {
        match self {
            Self::List | Self::Single | Self::Prompt | Self::Function | Self::Command => ("", ""),
            Self::Page => ("", "_page"),
            Self::Aggregate => ("", "_aggregate"),
            Self::Get => ("get_", ""),
            Self::Create => ("create_", ""),
            Self::CreateMany => ("create_many_", ""),
            Self::Update => ("update_", ""),
            Self::Delete => ("delete_", ""),
        }
    }

    fn roles(self) -> &'static [Role] {
        use Role::{After, Filter, Having, Input, Limit, Offset, Search, Sort};
        match self {
            Self::List | Self::Page => &[Filter, Search, Sort, Limit, Offset, After],
            Self::Aggregate => &[Filter, Search, Having, Sort, Limit, Offset],
            Self::Create | Self::CreateMany | Self::Update => &[Input],
            Self::Get
            | Self::Single
            | Self::Prompt
            | Self::Function
            | Self::Delete
            | Self::Command => &[],
        }
    }

    pub fn writes(self) -> bool {
        matches!(
            self,
            Self::Create | Self::CreateMany | Self::Update | Self::Delete | Self::Command
        )
    }
}
