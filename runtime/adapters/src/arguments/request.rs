//! From the arguments of one call to the parts of a canonical request.

use std::cell::RefCell;

use caprail_model::{
    Aggregate, Aggregation, Condition, Error, Metric, Operation, Paging, Path, Precondition, Query,
    Record, Request, Result, Selection, Type, Update, Value, Verb,
};

use super::{NamedAction, Role, Scope, filter, input, sort};

/// The arguments of one call, each to be taken once.
pub struct Arguments(Vec<(Role, Value)>);

impl FromIterator<(Role, Value)> for Arguments {
    fn from_iter<I: IntoIterator<Item = (Role, Value)>>(arguments: I) -> Self {
        Self(arguments.into_iter().collect())
    }
}

impl Arguments {
    /// Null if it was not given.
    pub fn take(&mut self, role: Role) -> Value {
        let at = self.0.iter().position(|(known, _)| *known == role);
        at.map_or(Value::Null, |at| self.0.remove(at).1)
    }

    /// The request, with the parameters that were given.
    pub fn request(self, action: &NamedAction, operation: Operation) -> Request {
        let parameter = |(role, value)| match role {
            Role::Parameter(at) => Some((action.parameters[at].1.name.clone(), value)),
            _ => None,
        };
        Request {
            action: action.view.name.clone(),
            arguments: self.0.into_iter().filter_map(parameter).collect(),
            operation,
        }
    }

    fn key(&mut self, action: &NamedAction) -> Result<Vec<Value>> {
        let fields = action.key().enumerate();
        let values = fields.map(|(at, (member, _))| match self.take(Role::Key(at)) {
            Value::Null => Err(Error::bad_request(format!(
                "'{}' is required: it identifies the row",
                member.identifier
            ))),
            value => Ok(value),
        });
        values.collect()
    }

    /// The operation on the row that a key names, or the creation of the one row that is given.
    pub fn row_operation(
        &mut self,
        scope: &Scope,
        verb: Verb,
        select: Selection,
    ) -> Result<Operation> {
        let precondition = Precondition::None;
        Ok(match verb {
            Verb::Create => Operation::Create {
                rows: vec![self.row(scope)?],
                select,
            },
            Verb::Update => Operation::Update {
                key: self.key(scope.action)?,
                values: self.row(scope)?,
                mode: Update::Patch,
                precondition,
                select,
            },
            Verb::Delete => Operation::Delete {
                key: self.key(scope.action)?,
                precondition,
                select,
            },
            Verb::Get | Verb::List => Operation::Get {
                key: self.key(scope.action)?,
                select,
                versioned: false,
            },
        })
    }

    fn row(&mut self, scope: &Scope) -> Result<Record> {
        match self.take(Role::Input) {
            Value::Null => Err(Error::bad_request(
                "'input' is required: an object of the fields to write",
            )),
            row => input::read(scope, row),
        }
    }

    pub fn rows(&mut self, scope: &Scope) -> Result<Vec<Record>> {
        input::read_all(scope, self.take(Role::Input))
    }

    /// Which rows, in which order. It selects nothing yet.
    pub fn query(&mut self, scope: &Scope) -> Result<Query> {
        let filter = filter::read(scope, self.take(Role::Filter))?;
        let words = self.text(Role::Search)?;
        let search = words.filter(|words| !words.trim().is_empty());
        let search = search.map(|words| Condition::search(&words));
        Ok(Query {
            filter: Condition::all_of(filter.into_iter().chain(search)),
            sort: sort::read(scope, self.take(Role::Sort))?,
            page: Paging {
                limit: self.size(Role::Limit)?,
                offset: self.size(Role::Offset)?.unwrap_or(0),
                after: self.text(Role::After)?,
                count: self.typed(Role::Count, &Type::Boolean)? == Value::Boolean(true),
            },
            ..Query::default()
        })
    }

    /// The query of the groups by `group`. `metrics` holds those selected, and gains those that the arguments name.
    pub fn groups(
        &mut self,
        scope: &Scope,
        group: Vec<Path>,
        metrics: RefCell<Vec<Metric>>,
    ) -> Result<Query> {
        let groups = scope.grouped(&metrics);
        let having = filter::read(&groups, self.take(Role::Having))?;
        let sort = sort::read(&groups, self.take(Role::Sort))?;
        let mut metrics = metrics.into_inner();
        if metrics.is_empty() && group.is_empty() {
            metrics.push(Metric::new(Aggregate::Count, None));
        }
        Ok(Query {
            aggregation: Some(Aggregation {
                group,
                metrics,
                having,
            }),
            sort,
            ..self.query(scope)?
        })
    }

    pub fn typed(&mut self, role: Role, ty: &Type) -> Result<Value> {
        let typed = self.take(role).coerce(ty);
        typed.map_err(|mismatch| Error::bad_request(format!("'{}' {mismatch}", role.name())))
    }

    fn text(&mut self, role: Role) -> Result<Option<String>> {
        Ok(self.typed(role, &Type::Text)?.as_str().map(String::from))
    }

    fn size(&mut self, role: Role) -> Result<Option<u64>> {
        let Value::Integer(size) = self.typed(role, &Type::Integer)? else {
            return Ok(None);
        };
        let negative = |_| Error::bad_request(format!("'{}' cannot be negative", role.name()));
        u64::try_from(size).map(Some).map_err(negative)
    }
}
