//! The named arguments of one operation.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Name, Record, Result};

use super::{Arguments, NamedAction, Namespace, Role};

/// An operation's arguments. A parameter or a key field keeps its name, and `limit` then becomes `limit_2`.
pub struct Signature(Vec<(Name, Role)>);

impl Signature {
    /// The Action's parameters, its key if `keyed`, and then `roles`.
    pub fn new(action: &NamedAction, keyed: bool, roles: &[Role]) -> Self {
        let mut namespace = Namespace::default();
        let mut arguments = Vec::new();
        let mut add = |preferred: &str, role| arguments.push((namespace.claim(preferred), role));
        for (at, (identifier, _)) in action.parameters.iter().enumerate() {
            add(identifier, Role::Parameter(at));
        }
        for (at, (member, _)) in action.key().enumerate().filter(|_| keyed) {
            add(&member.identifier, Role::Key(at));
        }
        for role in roles {
            add(role.name(), *role);
        }
        Self(arguments)
    }

    /// The arguments of a field that lists related rows. They take no parameters.
    pub fn nested(roles: &[Role]) -> Self {
        let named = |role: &Role| (role.name().into(), *role);
        Self(roles.iter().map(named).collect())
    }

    pub fn arguments(&self) -> impl Iterator<Item = (&Name, Role)> {
        self.0.iter().map(|(name, role)| (name, *role))
    }

    pub fn role(&self, name: &str) -> Result<Role> {
        let names = || self.0.iter().map(|(name, _)| name.as_str());
        let found = self.arguments().find(|(known, _)| *known == name);
        found.map(|(_, role)| role).ok_or_else(|| {
            let known = match names().collect::<Vec<_>>() {
                none if none.is_empty() => "; there are none".to_owned(),
                some => format!(" among {}", some.join(", ")),
            };
            let hint = did_you_mean(name, names());
            Error::bad_request(format!("no argument '{name}'{known}{hint}"))
        })
    }

    pub fn read(&self, arguments: Record) -> Result<Arguments> {
        arguments
            .into_iter()
            .map(|(name, value)| Ok((self.role(&name)?, value)))
            .collect()
    }
}
