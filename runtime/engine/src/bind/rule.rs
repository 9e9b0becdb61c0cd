//! Binds the condition of a row rule, whose variables take the caller's values.

use std::mem;

use caprail_filter::Variable;
use caprail_model::caller::Caller;
use caprail_model::{Comparison, Condition, Error, Expr, Path, Result, Type, Value};
use caprail_sources::plan::{Alias, Input, Output, Predicate, Scalar, Select, Term};

use super::expr::own_type;
use super::keys::in_list;
use super::{Binder, Frame};
use crate::rules::{VariableUse, list_of, value_of};
use crate::{Catalog, Dataset};

pub(super) struct RuleState<'a> {
    /// `None` while a catalog loads.
    caller: Option<&'a Caller>,
    /// The caller lacks a variable, or has it with the wrong type.
    unmet: bool,
    /// Gathered while a catalog loads.
    uses: Vec<VariableUse>,
}

impl<'a> Binder<'a> {
    /// For a condition on `row`, which is an input of a plan that has been bound already.
    pub fn for_rule(
        catalog: &'a Catalog,
        caller: Option<&'a Caller>,
        dataset: &'a Dataset,
        row: &Input,
    ) -> Self {
        Self {
            catalog,
            executor: None,
            rule: Some(RuleState {
                caller,
                unmet: false,
                uses: Vec::new(),
            }),
            values: Vec::new(),
            aliases: 0,
            sources: Vec::new(),
            federated: false,
            frame: Frame::new(Select::of(row.clone()), row.clone(), dataset),
            outer: Vec::new(),
            stitches: Vec::new(),
        }
    }

    /// Adds to that plan's parameters and aliases. A variable that is unmet makes the whole condition false, even
    /// under a `not`.
    pub fn rule(
        mut self,
        condition: &Condition,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Predicate> {
        (self.values, self.aliases) = (mem::take(values), *aliases);
        let predicate = self.condition(condition);
        (*values, *aliases) = (self.values, self.aliases);
        match self.rule.is_some_and(|rule| rule.unmet) {
            true => predicate.map(|_| Predicate::constant(false)),
            false => predicate,
        }
    }

    /// For no caller. It checks the condition's types, and shows what it reads and which variables it needs.
    pub fn describe_rule(mut self, condition: &Condition) -> Result<(Predicate, Vec<VariableUse>)> {
        let predicate = self.condition(condition)?;
        Ok((predicate, self.rule.map(|it| it.uses).unwrap_or_default()))
    }

    /// The variable that an expression is. A request has none, whatever its literals look like.
    pub(super) fn variable(&self, expr: &Expr) -> Option<Variable> {
        match (expr, &self.rule) {
            (Expr::Literal(literal), Some(_)) => Variable::of(literal),
            _ => None,
        }
    }

    /// Null if it is unmet.
    pub(super) fn variable_value(&mut self, variable: &Variable, ty: &Type) -> Value {
        self.resolve(variable, ty, value_of).unwrap_or_default()
    }

    fn resolve<T>(
        &mut self,
        variable: &Variable,
        ty: &Type,
        find: fn(&Variable, &Caller, &Type) -> Option<T>,
    ) -> Option<T> {
        let rule = self.rule.as_mut()?;
        if rule.caller.is_none() {
            rule.uses.push(VariableUse {
                variable: variable.clone(),
                ty: ty.clone(),
            });
        }
        let found = rule.caller.and_then(|caller| find(variable, caller, ty));
        rule.unmet |= found.is_none();
        found
    }

    /// A comparison or an `in` that has a variable for an operand. `None` for any other condition.
    pub(super) fn with_variables(&mut self, condition: &Condition) -> Result<Option<Predicate>> {
        let (subject, comparison, operands) = match condition {
            _ if self.rule.is_none() => return Ok(None),
            Condition::Compare(left, comparison, Expr::Literal(right))
                if !self.is_constant_beside(left, right) =>
            {
                (left, Some(*comparison), std::slice::from_ref(right))
            }
            Condition::Compare(Expr::Literal(left), comparison, right)
                if self.variable(right).is_some() =>
            {
                (
                    right,
                    Some(comparison.mirrored()),
                    std::slice::from_ref(left),
                )
            }
            Condition::In(subject, items) => (subject, None, items.as_slice()),
            _ => return Ok(None),
        };
        if self.variable(subject).is_none() && !operands.iter().any(|it| Variable::of(it).is_some())
        {
            return Ok(None);
        }
        let bind =
            |binder: &mut Self, subject: &Expr| binder.against(subject, comparison, operands);
        self.test(subject, bind).map(Some)
    }

    /// `'admin' eq @claims/role`, which is bound the other way round.
    fn is_constant_beside(&self, left: &Expr, right: &Value) -> bool {
        matches!(left, Expr::Literal(_))
            && self.variable(left).is_none()
            && Variable::of(right).is_some()
    }

    /// Each variable takes the type of what it stands beside, and is then a literal like any other.
    fn against(
        &mut self,
        subject: &Expr,
        comparison: Option<Comparison>,
        operands: &[Value],
    ) -> Result<Predicate> {
        let mut field = None;
        let (subject, ty) = match self.variable(subject) {
            Some(variable) => {
                let constant = operands.iter().find(|it| Variable::of(it).is_none());
                let ty = match constant.map_or(Ok(Type::Text), own_type)? {
                    Type::Integer => Type::DECIMAL,
                    ty => ty,
                };
                (Expr::Literal(self.variable_value(&variable, &ty)), ty)
            }
            None => (
                subject.clone(),
                field.insert(self.expr(subject)?).ty.clone(),
            ),
        };
        if !ty.is_ordered() {
            return Err(Error::bad_request(format!(
                "a variable cannot be compared with {ty}"
            )));
        }
        let mut values = Vec::new();
        for operand in operands {
            match Variable::of(operand) {
                Some(list @ Variable::ClaimList(_)) => {
                    values.extend(self.resolve(&list, &ty, list_of).into_iter().flatten())
                }
                Some(variable) => values.push(self.variable_value(&variable, &ty)),
                None => values.push(operand.clone()),
            }
        }
        if let Some(field) = field
            && let Some(test) = self.against_source_type(field, comparison, operands, &values)
        {
            return Ok(test);
        }
        match (comparison, values.as_slice()) {
            _ if matches!(subject, Expr::Literal(Value::Null)) => Ok(Predicate::constant(false)),
            (Some(comparison), [value]) => self.compare(&subject, comparison, value),
            _ => self.membership(&subject, &values),
        }
    }

    /// What differs where the field has a type of its source's own. `None` if the usual test will do.
    fn against_source_type(
        &mut self,
        field: Scalar,
        comparison: Option<Comparison>,
        operands: &[Value],
        values: &[Value],
    ) -> Option<Predicate> {
        let ty = self.source_type(&field)?;
        let is_identity = |operand: &Value| {
            matches!(
                Variable::of(operand),
                Some(Variable::Subject | Variable::Tenant)
            )
        };
        match (comparison, values) {
            // Only one spelling of a value may own its rows.
            (None | Some(Comparison::Eq), [_, ..])
                if !ty.is_labelled() && operands.iter().any(is_identity) =>
            {
                Some(in_list(
                    &mut self.values,
                    field.widened(Type::Text),
                    values.to_vec(),
                ))
            }
            (None | Some(Comparison::Eq | Comparison::Ne), _) => None,
            // A bound that is no value of the type would fail for every row, and so pass under a `not`.
            (_, [Value::Text(bound)]) if ty.has_sort_keys() && ty.sort_key(bound).is_none() => {
                self.rule.as_mut()?.unmet = true;
                None
            }
            _ => None,
        }
    }

    /// A field behind to-one relations, as a subquery: the row that a rule is about may stand where no join can be added.
    pub(super) fn related_field(
        &mut self,
        relations: &[caprail_model::Name],
        name: &str,
    ) -> Result<Scalar> {
        let chain = self.chain(relations)?;
        let (mut select, (field, _)) =
            self.subquery(&chain, |binder| binder.field(&Path::of(name)))?;
        let ty = field.ty.clone();
        select.output.push(Output::Value(field));
        Ok(Scalar::new(ty, Term::Subquery(Box::new(select))))
    }
}
