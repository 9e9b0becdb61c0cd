//! Paths and lambdas: which row a name starts from, and what it reaches.

use caprail_model::{Condition, Expr, Path, Result, Type, Value};

use super::{Member, Resolver, Term, Walker};
use crate::Variable;
use crate::expression::{Node, Segment};
use crate::scan::Position;

impl<'a, R: Resolver> Walker<'_, 'a, R> {
    pub(super) fn path(&mut self, segments: &'a [Segment<'a>]) -> Result<Term<R>> {
        let first = &segments[0];
        if self.binder.is_rule && first.name.starts_with('@') {
            return Ok(Term::literal(Variable::parse(segments)?.to_literal()));
        }
        if first.name.starts_with('@') {
            if segments.len() > 1 || first.arguments.is_some() {
                return Err(first
                    .at
                    .unsupported("a path from an alias or an annotation"));
            }
            // The standard has it that an alias without a value is null.
            return match self.binder.alias(first.name) {
                Some(node) => self.term(node),
                None => Ok(Term::literal(Value::Null)),
            };
        }
        if let [
            Segment {
                arguments: Some(arguments),
                ..
            },
        ] = segments
        {
            return self.call(first, arguments);
        }
        let (row, rest) = match self.variable(first)? {
            Some(row) => (row, &segments[1..]),
            None => (0, segments),
        };
        follow(self.rows.len() - 1 - row, self.rows[row].1.clone(), rest)
    }

    fn variable(&self, segment: &Segment<'a>) -> Result<Option<usize>> {
        match segment.name {
            "$it" if self.binder.options.len() > 1 => {
                Err(segment.at.unsupported("$it inside $expand"))
            }
            "$it" => Ok(Some(0)),
            name => Ok(self
                .rows
                .iter()
                .rposition(|(variable, _)| *variable == name)),
        }
    }

    pub(super) fn lambda(
        &mut self,
        at: Position<'a>,
        over: &'a [Segment<'a>],
        all: bool,
        predicate: &'a Option<(&'a str, Box<Node<'a>>)>,
    ) -> Result<Condition> {
        let (path, resolver) = match self.path(over)? {
            Term::Many(0, path, resolver) => (path, resolver),
            Term::Many(..) => return Err(at.unsupported("a lambda over an outer row's collection")),
            Term::List(_) | Term::Value(_, Some(Type::List(_) | Type::Json)) => {
                return Err(at.unsupported("a lambda over an array"));
            }
            _ if over[0].name.starts_with('@') => {
                return Err(at.unsupported("a lambda over an annotation"));
            }
            _ => return Err(at.bad("any and all need a collection before them")),
        };
        let mut condition = Condition::Constant(true);
        if let Some((variable, node)) = predicate {
            self.rows.push((variable, resolver));
            condition = self.condition(node)?;
            self.rows.pop();
        }
        let quantified = if all { Condition::All } else { Condition::Any };
        Ok(quantified(path, condition.into()))
    }
}

/// Follows `segments` from a row that lies `outer` lambdas further out.
fn follow<R: Resolver>(outer: usize, mut resolver: R, segments: &[Segment]) -> Result<Term<R>> {
    let field = |path| match outer {
        0 => Expr::Field(path),
        _ => Expr::Outer(outer, path),
    };
    let mut path = Path(Vec::new());
    for (index, segment) in segments.iter().enumerate() {
        let Segment { at, name, .. } = *segment;
        let member = resolver.member(name).map_err(|error| at.locate(error))?;
        if segment.arguments.is_some() {
            return Err(at.unsupported("a key inside an expression"));
        }
        let (Member::Field(relative, _) | Member::One(relative, _) | Member::Many(relative, _)) =
            &member;
        path.0.extend_from_slice(&relative.0);
        return match (member, &segments[index + 1..]) {
            (Member::One(_, target), _) => {
                resolver = target;
                continue;
            }
            (Member::Field(_, ty), []) => Ok(Term::Value(field(path), Some(ty))),
            (Member::Field(_, Type::Json | Type::List(_)), [next, ..]) => {
                Err(next.at.unsupported("a path into a JSON value or an array"))
            }
            (Member::Field(..), [next, ..]) => {
                Err(next.at.bad(format_args!("'{name}' has no properties")))
            }
            (Member::Many(_, target), []) => Ok(Term::Many(outer, path, target)),
            (Member::Many(..), [Segment { name: "$count", .. }]) => match outer {
                0 => Ok(Term::Value(Expr::Count(path), Some(Type::Integer))),
                _ => Err(at.unsupported("counting an outer row's collection")),
            },
            (Member::Many(..), [next, ..]) => Err(at.bad(format_args!(
                "'{name}' is a collection; write {name}/any(x: x/{} ...) or {name}/$count",
                next.name
            ))),
        };
    }
    Ok(match resolver.plain() {
        Some(ty) => Term::Value(field(path), Some(ty)),
        None => Term::One(field(path)),
    })
}
