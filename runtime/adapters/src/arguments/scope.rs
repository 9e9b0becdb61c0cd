//! Name resolution: what a name means at one position in a request.

use std::cell::RefCell;

use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Expr, Metric, Name, Path, Result, limits};

use super::{Member, MemberKind, NamedAction, SymbolTable};

#[derive(Clone)]
pub struct Scope<'a> {
    symbols: &'a SymbolTable,
    pub action: &'a NamedAction,
    /// The to-one relations from the row that a condition or a sort is about.
    path: Vec<Name>,
    /// The relations from the row that the request is about.
    depth: usize,
    /// Among groups: gathers the metrics that are named, since each must be computed.
    metrics: Option<&'a RefCell<Vec<Metric>>>,
}

impl<'a> Scope<'a> {
    pub fn new(symbols: &'a SymbolTable, action: usize) -> Self {
        Self {
            symbols,
            action: &symbols.actions[action],
            path: Vec::new(),
            depth: 0,
            metrics: None,
        }
    }

    /// The groups of these rows.
    pub fn grouped<'b>(&self, metrics: &'b RefCell<Vec<Metric>>) -> Scope<'b>
    where
        'a: 'b,
    {
        Scope {
            metrics: Some(metrics),
            ..self.clone()
        }
    }

    /// The rows behind a relation, as rows in their own right.
    pub fn enter(&self, target: usize) -> Result<Self> {
        if self.depth >= limits::EXPANSION_DEPTH {
            return Err(Error::bad_request(format!(
                "the request passes through more relations than the depth limit of {}",
                limits::EXPANSION_DEPTH
            )));
        }
        Ok(Self {
            depth: self.depth + 1,
            ..Self::new(self.symbols, target)
        })
    }

    /// The row behind a to-one relation, whose fields are reached by a path.
    pub fn through(&self, relation: &Member, target: usize) -> Result<Self> {
        Ok(Self {
            path: self.path_to(relation).0,
            ..self.enter(target)?
        })
    }

    /// The same rows, as the start of a condition or a sort, whose paths have a depth of their own.
    pub fn reset_depth(&self) -> Self {
        Self {
            depth: 0,
            ..self.clone()
        }
    }

    pub fn member(&self, identifier: &str) -> Result<&'a Member> {
        let fits = |member: &&Member| self.metrics.is_some() || member.applies_to_rows();
        let Some(member) = self.action.member(identifier).filter(fits) else {
            let known = self.action.members.iter().filter(fits);
            let hint = did_you_mean(identifier, known.map(|member| member.identifier.as_str()));
            let action = &self.action.view.name;
            return Err(Error::bad_request(format!(
                "no field '{identifier}' in {action}{hint}"
            )));
        };
        if let (MemberKind::Metric(metric, _), Some(metrics)) = (&member.kind, self.metrics)
            && !metrics.borrow().contains(metric)
        {
            metrics.borrow_mut().push(metric.clone());
        }
        Ok(member)
    }

    /// What a dotted path such as `album.Title` ends in, and the scope of that.
    pub fn follow(&self, dotted: &str) -> Result<(Self, &'a Member)> {
        let Some((first, rest)) = dotted.split_once('.') else {
            return Ok((self.clone(), self.member(dotted)?));
        };
        let member = self.member(first)?;
        match member.kind {
            MemberKind::Relation(_, target) => self.through(member, target)?.follow(rest),
            _ => Err(self.no_relation(member)),
        }
    }

    pub fn no_relation(&self, member: &Member) -> Error {
        Error::bad_request(format!(
            "'{}' is a field of {}, not a relation",
            member.identifier, self.action.view.name
        ))
    }

    pub fn path_to(&self, member: &Member) -> Path {
        Path(self.path.iter().chain([&member.name]).cloned().collect())
    }

    pub fn expression(&self, member: &Member) -> Expr {
        match member.kind {
            MemberKind::Count(_) => Expr::Count(self.path_to(member)),
            _ => Expr::Field(self.path_to(member)),
        }
    }
}
