//! The tools of a surface: one for each operation that the caller may use.

use std::collections::HashMap;
use std::sync::Arc;

use caprail_model::suggest::did_you_mean;
use caprail_model::{ActionKind, Error, Name, Result, Surface, Verb};

use crate::arguments::{NamedAction, Namespace, Role, Signature, SymbolTable};

pub struct Tools {
    pub symbols: Arc<SymbolTable>,
    /// In the order of their Actions.
    all: Vec<Tool>,
    positions: HashMap<Name, usize>,
}

pub struct Tool {
    pub name: Name,
    pub action: usize,
    pub kind: ToolKind,
    pub signature: Signature,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ToolKind {
    /// Reads or writes rows.
    Rows(Verb),
    /// Runs a statement that writes.
    Command,
    /// Calls a function, and returns its execution as a row.
    Function,
}

impl Tools {
    /// Built once for each surface.
    pub fn of(surface: &Surface) -> Arc<Self> {
        surface.derived(|surface| {
            let symbols = SymbolTable::of(surface);
            let is_entity =
                |action: &&NamedAction| matches!(action.view.kind, ActionKind::Entity(_));
            let (entities, others): (Vec<_>, Vec<_>) = symbols.actions.iter().partition(is_entity);
            // An Action's own name goes before one that is made from another's.
            let mut namespace = Namespace::default();
            let mut all: Vec<_> = (others.into_iter().chain(entities))
                .flat_map(|action| Tool::all_of(action, &mut namespace))
                .collect();
            all.sort_by_key(|tool| tool.action);
            Self {
                positions: all.iter().map(|tool| tool.name.clone()).zip(0..).collect(),
                all,
                symbols,
            }
        })
    }

    pub fn named(&self, name: &str) -> Result<&Tool> {
        self.positions
            .get(name)
            .map(|at| &self.all[*at])
            .ok_or_else(|| {
                if let Some(error) = self.symbols.not_ready(name) {
                    return error.clone();
                }
                let hint = did_you_mean(name, self.listed().map(|tool| tool.name.as_str()));
                Error::not_found(format!("no tool '{name}'{hint}"))
            })
    }

    /// Every tool that can be called.
    pub fn all(&self) -> impl Iterator<Item = &Tool> {
        self.all.iter()
    }

    /// Those that the caller is shown. One that no row rule can allow is left out.
    pub fn listed(&self) -> impl Iterator<Item = &Tool> {
        self.all().filter(|tool| match tool.kind {
            ToolKind::Rows(verb) => self.action(tool).view.allows(verb),
            ToolKind::Command | ToolKind::Function => true,
        })
    }

    pub fn action(&self, tool: &Tool) -> &NamedAction {
        &self.symbols.actions[tool.action]
    }

    /// The tool that does `verb` to the rows of an Action.
    pub fn find(&self, action: usize, verb: Verb) -> Option<&Tool> {
        let mut listed = self.listed();
        listed.find(|tool| tool.action == action && tool.kind == ToolKind::Rows(verb))
    }
}

impl Tool {
    fn all_of(action: &NamedAction, namespace: &mut Namespace) -> Vec<Self> {
        let mut tool = |name: &str, kind: ToolKind| Self {
            name: namespace.claim(name),
            action: action.position,
            kind,
            signature: Signature::new(action, kind.takes_key(), kind.roles()),
        };
        let name = &action.identifier;
        match &action.view.kind {
            ActionKind::Entity(verbs) => (verbs.iter().chain(&action.view.denied))
                .map(|verb| tool(&format!("{}_{name}", verb.name()), ToolKind::Rows(*verb)))
                .collect(),
            ActionKind::Rows => vec![tool(name, ToolKind::Rows(Verb::List))],
            ActionKind::Single => vec![tool(name, ToolKind::Rows(Verb::Get))],
            ActionKind::Command => vec![tool(name, ToolKind::Command)],
            ActionKind::Function => vec![tool(name, ToolKind::Function)],
            ActionKind::Prompt => Vec::new(),
        }
    }

    pub fn lists(&self) -> bool {
        self.kind == ToolKind::Rows(Verb::List)
    }

    pub fn writes(&self) -> bool {
        match self.kind {
            ToolKind::Rows(verb) => verb.writes(),
            ToolKind::Command => true,
            ToolKind::Function => false,
        }
    }
}

impl ToolKind {
    fn takes_key(self) -> bool {
        matches!(self, Self::Rows(Verb::Get | Verb::Update | Verb::Delete))
    }

    fn roles(self) -> &'static [Role] {
        match self {
            Self::Rows(Verb::List) => &[
                Role::Filter,
                Role::Search,
                Role::Sort,
                Role::Fields,
                Role::Expand,
                Role::Group,
                Role::Metrics,
                Role::Limit,
                Role::After,
                Role::Count,
            ],
            Self::Rows(Verb::Get) => &[Role::Fields, Role::Expand],
            Self::Rows(Verb::Create | Verb::Update) => &[Role::Input],
            Self::Rows(Verb::Delete) | Self::Command | Self::Function => &[],
        }
    }
}
