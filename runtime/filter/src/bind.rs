//! From syntax to the canonical model: names are resolved, aliases substituted, and constants folded.

mod functions;
mod operators;
mod paths;

use caprail_model::{Comparison, Condition, Error, Expr, Path, Result, Sort, Type, Value, limits};
use chrono::{DateTime, TimeDelta, Utc};

use crate::Variable;
use crate::expression::{Kind, Node};
use crate::options::Options;
use crate::scan::Position;

/// The terms and bytes of text that one request's expressions may add up to, since aliases can multiply them.
const MAX_SIZE: usize = 4 * limits::URL_BYTES;

/// What the names in an expression may reach.
pub trait Resolver: Clone {
    /// The error for an unknown name should suggest a near one.
    fn member(&self, name: &str) -> Result<Member<Self>>;

    /// The type, where this resolves a list's plain values. A lambda's variable is then the empty path.
    fn plain(&self) -> Option<Type> {
        None
    }
}

/// What a name stands for, with the canonical path that leads to it.
pub enum Member<R> {
    Field(Path, Type),
    One(Path, R),
    Many(Path, R),
}

/// Binds the expressions of one request, within one budget.
pub struct Binder<'a> {
    /// The request's options, then those of each expansion that is being bound.
    options: Vec<&'a Options<'a>>,
    now: DateTime<Utc>,
    used_now: bool,
    size: usize,
    /// In a rule, `@` starts a variable and not an alias.
    is_rule: bool,
}

impl<'a> Binder<'a> {
    /// `now` is the value of `now()`.
    pub fn new(options: &'a Options<'a>, now: DateTime<Utc>) -> Self {
        Self {
            options: vec![options],
            now,
            used_now: false,
            size: 0,
            is_rule: false,
        }
    }

    /// Binds a row rule.
    pub fn for_rule(now: DateTime<Utc>) -> Self {
        Self {
            options: Vec::new(),
            now,
            used_now: false,
            size: 0,
            is_rule: true,
        }
    }

    /// The value of `now()`, if it was used. A later page of the same query needs the same one.
    pub fn clock(&self) -> Option<DateTime<Utc>> {
        self.used_now.then_some(self.now)
    }

    /// Binds an expansion's options, whose aliases shadow the outer ones.
    pub fn within<T>(&mut self, options: &'a Options<'a>, bind: impl FnOnce(&mut Self) -> T) -> T {
        self.options.push(options);
        let bound = bind(self);
        self.options.pop();
        bound
    }

    pub fn condition(&mut self, node: &'a Node<'a>, resolver: &impl Resolver) -> Result<Condition> {
        self.walker(resolver).condition(node)
    }

    /// The expression, and its type where that is known without a source.
    pub fn value(
        &mut self,
        node: &'a Node<'a>,
        resolver: &impl Resolver,
    ) -> Result<(Expr, Option<Type>)> {
        self.walker(resolver).term(node)?.into_value(node.at)
    }

    /// A value that depends on no row: a key, or a function's argument.
    pub fn constant(&mut self, node: &'a Node<'a>) -> Result<Value> {
        self.walker(&NoMembers).literal(node)
    }

    /// `$filter` and `$search` together.
    pub fn filter(
        &mut self,
        options: &'a Options<'a>,
        resolver: &impl Resolver,
    ) -> Result<Vec<Condition>> {
        let filter = options.filter.iter();
        let filter = filter.map(|node| self.condition(node, resolver));
        filter.chain(options.search.clone().map(Ok)).collect()
    }

    pub fn sort(
        &mut self,
        options: &'a Options<'a>,
        resolver: &impl Resolver,
    ) -> Result<Vec<Sort>> {
        let orders = options.orderby.iter().map(|order| {
            Ok(Sort {
                by: self.value(&order.by, resolver)?.0,
                direction: order.direction,
            })
        });
        orders.collect()
    }

    fn walker<R: Resolver>(&mut self, resolver: &R) -> Walker<'_, 'a, R> {
        Walker {
            binder: self,
            rows: vec![("$this", resolver.clone())],
            depth: 0,
        }
    }

    fn alias(&self, name: &str) -> Option<&'a Node<'a>> {
        let mut aliases = self
            .options
            .iter()
            .rev()
            .flat_map(|options| &options.aliases);
        aliases.find_map(|(alias, node)| (*alias == name).then_some(node))
    }
}

#[derive(Clone)]
struct NoMembers;

impl Resolver for NoMembers {
    fn member(&self, name: &str) -> Result<Member<Self>> {
        Err(Error::bad_request(format!(
            "expected a value; if this is text, write '{name}'"
        )))
    }
}

/// What a node is once it is bound.
enum Term<R> {
    Condition(Condition),
    Value(Expr, Option<Type>),
    Duration(TimeDelta),
    List(Vec<Value>),
    /// A to-one relation.
    One(Expr),
    /// A to-many relation, from the row this many lambdas further out.
    Many(usize, Path, R),
}

impl<R> Term<R> {
    fn literal(value: impl Into<Value>) -> Self {
        Self::Value(Expr::Literal(value.into()), None)
    }

    fn into_value(self, at: Position) -> Result<(Expr, Option<Type>)> {
        match self {
            Self::Value(expr, ty) => Ok((expr, ty)),
            Self::Condition(_) => Err(at.unsupported("a condition in the place of a value")),
            Self::Duration(_) => {
                Err(at.unsupported("a duration that is not added to a fixed time"))
            }
            Self::List(_) | Self::Many(..) => {
                Err(at.unsupported("a collection in the place of a value"))
            }
            Self::One(_) => Err(at.unsupported("a whole entity in the place of a value")),
        }
    }

    fn into_condition(self, at: Position) -> Result<Condition> {
        match self {
            Self::Condition(condition) => Ok(condition),
            Self::Value(Expr::Literal(Value::Boolean(truth)), _) => Ok(Condition::Constant(truth)),
            Self::Value(Expr::Literal(Value::Null), _) => Ok(Condition::Constant(false)),
            Self::Value(Expr::Literal(claim), _) if Variable::of(&claim).is_some() => {
                let truth = Expr::Literal(true.into());
                Ok(Condition::Compare(
                    Expr::Literal(claim),
                    Comparison::Eq,
                    truth,
                ))
            }
            Self::Value(field, Some(Type::Boolean)) => Ok(Condition::Compare(
                field,
                Comparison::Eq,
                Expr::Literal(true.into()),
            )),
            _ => Err(at.bad(
                "expected a condition, such as Name eq 'a'; after not, put it in parentheses",
            )),
        }
    }
}

/// One descent through an expression.
struct Walker<'b, 'a, R> {
    binder: &'b mut Binder<'a>,
    /// The row that the option is about, then the variable of each lambda that has been entered.
    rows: Vec<(&'a str, R)>,
    depth: usize,
}

impl<'a, R: Resolver> Walker<'_, 'a, R> {
    fn term(&mut self, node: &'a Node<'a>) -> Result<Term<R>> {
        self.binder.size += match &node.kind {
            Kind::Literal(value) => 1 + value.to_text().len(),
            Kind::Path(path) | Kind::Lambda { over: path, .. } => path.len(),
            _ => 1,
        };
        if self.binder.size > MAX_SIZE {
            return Err(node.at.bad(format_args!(
                "with the aliases filled in, the options are larger than the limit of {MAX_SIZE} terms and bytes"
            )));
        }
        // The operands of the innermost comparison do not count as a level.
        if self.depth > limits::NESTING + 1 {
            return Err(node.at.too_deep());
        }
        self.depth += 1;
        let term = match &node.kind {
            Kind::Literal(value) => Term::literal(value.clone()),
            Kind::Duration(duration) => Term::Duration(*duration),
            Kind::List(items) => Term::List(self.each(items, Self::literal)?),
            Kind::Path(segments) => self.path(segments)?,
            Kind::Lambda {
                over,
                all,
                predicate,
            } => Term::Condition(self.lambda(node.at, over, *all, predicate)?),
            Kind::Not(operand) => Term::Condition(!self.condition(operand)?),
            Kind::Negate(operand) => self.negate(operand)?,
            Kind::And(operands) => {
                Term::Condition(Condition::And(self.each(operands, Self::condition)?))
            }
            Kind::Or(operands) => {
                Term::Condition(Condition::Or(self.each(operands, Self::condition)?))
            }
            Kind::Binary(left, operator, right) => self.binary(node.at, left, *operator, right)?,
        };
        self.depth -= 1;
        Ok(term)
    }

    fn each<T>(
        &mut self,
        nodes: &'a [Node<'a>],
        bind: fn(&mut Self, &'a Node<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        nodes.iter().map(|node| bind(self, node)).collect()
    }

    fn condition(&mut self, node: &'a Node<'a>) -> Result<Condition> {
        self.term(node)?.into_condition(node.at)
    }

    fn value(&mut self, node: &'a Node<'a>) -> Result<Expr> {
        Ok(self.term(node)?.into_value(node.at)?.0)
    }

    fn literal(&mut self, node: &'a Node<'a>) -> Result<Value> {
        match self.value(node)? {
            Expr::Literal(value) => Ok(value),
            _ => Err(node
                .at
                .unsupported("an expression in the place of a literal")),
        }
    }
}
