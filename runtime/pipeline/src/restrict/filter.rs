//! Conditions and the expressions in them.
//!
//! A function must be allowed by every Action whose fields it is applied to, so a relation is no way around
//! `filterFunctions`.

use caprail_model::{Condition, Error, Expr, Name, Path, Result, limits, permits};

use super::aggregation::Groups;
use super::path::{UNBOUNDED, Usage};
use super::{ActionContext, Authorizer, check_limit, required};

/// Where the names of an expression start, and what they are used for.
#[derive(Clone, Copy)]
pub struct Scope<'a, 's> {
    context: ActionContext<'a>,
    usage: Usage,
    /// After an aggregation, the only names that there are.
    groups: Option<&'s Groups>,
    /// The scope around an `any` or an `all`.
    outer: Option<&'s Scope<'a, 's>>,
    /// The relations that lead here from the outermost scope.
    relations: usize,
    nesting: usize,
}

impl<'a, 's> Scope<'a, 's> {
    pub fn new(context: ActionContext<'a>, usage: Usage, groups: Option<&'s Groups>) -> Self {
        Self {
            context,
            usage,
            groups,
            outer: None,
            relations: 0,
            nesting: 0,
        }
    }

    fn nested(self) -> Result<Self> {
        check_limit(
            self.nesting,
            limits::NESTING,
            "levels of nesting in the filter",
        )?;
        let nesting = self.nesting + 1;
        Ok(Self { nesting, ..self })
    }

    /// This scope, then those around it.
    fn outwards(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer)
    }

    /// Refuses what needs a row, where there are only groups.
    fn check_ungrouped(&self) -> Result<()> {
        match self.groups {
            Some(_) => Err(Error::bad_request(
                "after an aggregation there are only its groups and metrics",
            )),
            None => Ok(()),
        }
    }
}

impl<'a> Authorizer<'a> {
    pub(super) fn condition(
        &mut self,
        scope: Scope<'a, '_>,
        requested: &Condition,
    ) -> Result<Condition> {
        let scope = scope.nested()?;
        let mark = self.filtered.len();
        let (function, condition) = match requested {
            Condition::And(parts) => {
                let all = Condition::And(self.conditions(scope, parts)?);
                // It reveals nothing about a related row that its parts do not, so only this Action need allow it.
                if parts.iter().filter(|part| filters(part)).count() > 1 {
                    self.check_function("and", scope.context);
                }
                return Ok(all);
            }
            Condition::Or(parts) => {
                let function = (parts.len() > 1 && filters(requested)).then_some("or");
                (function, Condition::Or(self.conditions(scope, parts)?))
            }
            Condition::Not(inner) => (
                filters(inner).then_some("not"),
                !self.condition(scope, inner)?,
            ),
            Condition::Any(path, inner) => {
                let bounds = |field: &str| required::bounds(inner, field);
                let inner = self.related(scope, path, inner, &bounds)?;
                self.check_function("any", scope.context);
                return Ok(Condition::Any(path.clone(), inner.into()));
            }
            Condition::All(path, inner) => {
                let inner = self.related(scope, path, inner, UNBOUNDED)?;
                self.check_function("all", scope.context);
                return Ok(Condition::All(path.clone(), inner.into()));
            }
            predicate => self.predicate(scope, predicate)?,
        };
        if let Some(function) = function {
            self.check_function_since(mark, function, scope);
        }
        Ok(condition)
    }

    fn conditions(&mut self, scope: Scope<'a, '_>, parts: &[Condition]) -> Result<Vec<Condition>> {
        check_limit(parts.len(), limits::LIST_ITEMS, "conditions in the filter")?;
        parts
            .iter()
            .map(|part| self.condition(scope, part))
            .collect()
    }

    /// A condition that holds no other, with its entry in `filterFunctions`.
    fn predicate(
        &mut self,
        scope: Scope<'a, '_>,
        predicate: &Condition,
    ) -> Result<(Option<&'static str>, Condition)> {
        self.count()?;
        let bounding = required::bounded(predicate).is_some();
        let mut operand = |expr: &Expr| match expr {
            Expr::Field(path) => self.name(scope, path, bounding).map(Expr::Field),
            other => self.expr(scope, other),
        };
        Ok(match predicate {
            Condition::Compare(left, comparison, right) => {
                let predicate = Condition::Compare(operand(left)?, *comparison, operand(right)?);
                (Some(comparison.name()), predicate)
            }
            Condition::In(expr, values) => {
                check_limit(values.len(), limits::LIST_ITEMS, "items in a list")?;
                (Some("in"), Condition::In(operand(expr)?, values.clone()))
            }
            Condition::Matches(expr, pattern, case) => {
                let predicate = Condition::Matches(operand(expr)?, pattern.clone(), *case);
                (Some(pattern.function()), predicate)
            }
            Condition::Search { phrase, .. } => {
                let (phrase, fields) = (phrase.clone(), self.searched(scope)?);
                (None, Condition::Search { phrase, fields })
            }
            Condition::Constant(holds) => (None, Condition::Constant(*holds)),
            _ => {
                return Err(Error::internal(
                    "a compound condition was taken for a predicate",
                ));
            }
        })
    }

    fn searched(&mut self, scope: Scope<'a, '_>) -> Result<Vec<Name>> {
        scope.check_ungrouped()?;
        let fields = &scope.context.policy.searched;
        if fields.is_empty() {
            self.add_violation(scope.context, "Search not supported for this query");
        }
        Ok(fields.clone())
    }

    fn related(
        &mut self,
        scope: Scope<'a, '_>,
        path: &Path,
        inner: &Condition,
        bounds: super::path::Bounds<'_>,
    ) -> Result<Condition> {
        self.count()?;
        scope.check_ungrouped()?;
        let inner_scope = Scope {
            context: self.follow(scope.context, &path.0, scope.relations, scope.usage, bounds)?,
            outer: Some(&scope),
            relations: scope.relations + path.0.len(),
            ..scope
        };
        self.condition(inner_scope, inner)
    }

    pub(super) fn expr(&mut self, scope: Scope<'a, '_>, requested: &Expr) -> Result<Expr> {
        let mark = self.filtered.len();
        let (function, expr) = match requested {
            Expr::Literal(_) => return Ok(requested.clone()),
            Expr::Field(path) => return self.name(scope, path, false).map(Expr::Field),
            Expr::Outer(levels, path) => {
                let outer = scope.outwards().nth(*levels).copied().ok_or_else(|| {
                    Error::bad_request(format!("'{path}' is outside of every any and all"))
                })?;
                return Ok(Expr::Outer(*levels, self.name(outer, path, false)?));
            }
            Expr::Count(path) => {
                scope.check_ungrouped()?;
                self.count()?;
                self.follow(
                    scope.context,
                    &path.0,
                    scope.relations,
                    scope.usage,
                    UNBOUNDED,
                )?;
                return Ok(requested.clone());
            }
            Expr::Arithmetic(left, operator, right) => {
                let inner = scope.nested()?;
                let (left, right) = (self.expr(inner, left)?, self.expr(inner, right)?);
                (
                    operator.name(),
                    Expr::Arithmetic(left.into(), *operator, right.into()),
                )
            }
            Expr::Call(function, arguments) => {
                let inner = scope.nested()?;
                let arguments = arguments.iter().map(|argument| self.expr(inner, argument));
                (
                    function.name(),
                    Expr::Call(*function, arguments.collect::<Result<_>>()?),
                )
            }
        };
        self.count()?;
        if scope.usage == Usage::Filter {
            self.check_function_since(mark, function, scope);
        }
        Ok(expr)
    }

    fn name(&mut self, scope: Scope<'a, '_>, path: &Path, bounding: bool) -> Result<Path> {
        match scope.groups {
            Some(groups) => self.grouped(scope.context, groups, path, scope.usage),
            None => self.field(scope.context, path, scope.relations, scope.usage, bounding),
        }
    }

    /// Checks a function with the Actions around it, and with those whose fields were named since `mark`.
    fn check_function_since(&mut self, mark: usize, function: &str, scope: Scope<'a, '_>) {
        for around in scope.outwards() {
            self.check_function(function, around.context);
        }
        for at in mark..self.filtered.len() {
            self.check_function(function, self.filtered[at]);
        }
    }

    fn check_function(&mut self, function: &str, context: ActionContext<'_>) {
        if !permits(&context.restrictions().filter_functions, function) {
            self.add_violation(
                context,
                format_args!("Filter function '{function}' not supported"),
            );
        }
    }
}

/// Whether a condition is more than a search, whose words are joined by no filter function.
fn filters(condition: &Condition) -> bool {
    match condition {
        Condition::Search { .. } | Condition::Constant(_) => false,
        Condition::And(parts) | Condition::Or(parts) => parts.iter().any(filters),
        Condition::Not(inner) => filters(inner),
        _ => true,
    }
}
