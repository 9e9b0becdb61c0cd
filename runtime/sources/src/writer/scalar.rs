//! Writes values.

use caprail_model::{Aggregate, Arithmetic, Error, Function, Result, Type};

use super::typed::Typed;
use super::{Purpose, Writer, clause};
use crate::Column;
use crate::dialect::{Operand, sign};
use crate::plan::{Input, Rows, Scalar, Term};
use crate::statement::Slot;

impl<'a> Writer<'a> {
    /// A value in canonical form.
    pub(super) fn value(&mut self, scalar: &'a Scalar) -> Result<String> {
        let dialect = self.dialect;
        Ok(match &scalar.term {
            Term::Column(alias, index) => match self.stored(scalar) {
                Some((alias, column)) => self.stored_side(&alias, column).canonical,
                None => format!("t{alias}.c{index}"),
            },
            Term::Parameter(at) => dialect.parameter(&self.marker(Slot::Value(*at)), &scalar.ty),
            Term::Integer(number) if *number < 0 => format!("({number})"),
            Term::Integer(number) => number.to_string(),
            Term::Arithmetic(left, operator, right) if scalar.ty == Type::Float => {
                let (left, right) = (
                    self.widened(left, &Type::Float)?,
                    self.widened(right, &Type::Float)?,
                );
                match operator {
                    Arithmetic::Div | Arithmetic::DivBy => format!("({left} / NULLIF({right}, 0))"),
                    _ => format!("({left} {} {right})", sign(*operator)),
                }
            }
            Term::Arithmetic(left, operator, right) => {
                dialect.arithmetic(&self.value(left)?, *operator, &self.value(right)?)
            }
            Term::Call(function, arguments) => {
                let mut values = self.values(arguments)?;
                if let (Function::Concat, [first, second]) = (function, arguments.as_slice())
                    && dialect.calls_keep_collation()
                    && let Some(collation) = self.collation(first)
                    && dialect.collations_clash(Some(collation), self.collation(second))
                {
                    values[1] = dialect.collated(&values[1], collation);
                }
                let operands = values.iter().zip(arguments).map(|(sql, argument)| Operand {
                    sql,
                    ty: &argument.ty,
                });
                dialect.call(*function, &operands.collect::<Vec<_>>())
            }
            Term::Aggregate(function, of) => self.aggregate(*function, of.as_deref())?,
            Term::Widen(narrow) => self.widened(narrow, &scalar.ty)?,
            Term::Exact(text) => dialect.exact(&self.value(text)?),
            Term::Typed(text, _) => self.value(text)?,
            Term::Case(branches, otherwise) => {
                let mut sql = String::from("CASE");
                for (condition, value) in branches {
                    sql += &format!(
                        " WHEN {} THEN {}",
                        self.predicate(condition)?,
                        self.value(value)?
                    );
                }
                if let Some(otherwise) = otherwise {
                    sql += &format!(" ELSE {}", self.value(otherwise)?);
                }
                sql + " END"
            }
            Term::Coalesce(values) => {
                format!("COALESCE({}, NULL)", self.values(values)?.join(", "))
            }
            Term::Subquery(select) => format!("({})", self.select(select, Purpose::Operand)?),
            Term::RowNumber {
                partition_by,
                order,
            } => {
                let partition_by = clause("PARTITION BY ", &self.values(partition_by)?);
                format!("ROW_NUMBER() OVER ({partition_by}{})", self.order(order)?)
            }
        })
    }

    /// A value in the form that the driver decodes.
    pub(super) fn result(&mut self, scalar: &'a Scalar) -> Result<String> {
        let sql = self.value(scalar)?;
        Ok(match self.stored(scalar) {
            Some(_) => sql,
            None => self.dialect.result(Operand {
                sql: &sql,
                ty: &scalar.ty,
            }),
        })
    }

    /// The stored column that a scalar is, with the alias of its rows.
    pub(super) fn stored(&self, scalar: &Scalar) -> Option<(String, &'a Column)> {
        let Term::Column(alias, index) = scalar.term else {
            return None;
        };
        let input = self.scope.iter().rev().find(|input| input.alias == alias)?;
        let column = match &input.rows {
            Rows::Table(table) => table.columns().get(index)?,
            Rows::Native(native) => native.columns.get(index)?,
            Rows::Select(_) | Rows::Extension(_) => return None,
        };
        Some((format!("t{alias}"), column))
    }

    /// Whether it is a column of the change log's images, which may hold only the text of a value.
    pub(super) fn is_image(&self, column: &Scalar) -> bool {
        let is_own =
            |input: &&&Input| matches!(column.term, Term::Column(alias, _) if alias == input.alias);
        let input = self.scope.iter().rev().find(is_own);
        input.is_some_and(|it| matches!(&it.rows, Rows::Table(table) if table.derived.is_some()))
    }

    fn values(&mut self, scalars: &'a [Scalar]) -> Result<Vec<String>> {
        scalars.iter().map(|scalar| self.value(scalar)).collect()
    }

    fn widened(&mut self, scalar: &'a Scalar, to: &Type) -> Result<String> {
        let sql = self.value(scalar)?;
        Ok(match (&scalar.ty, to) {
            (Type::Integer | Type::Decimal { .. }, Type::Decimal { .. }) => sql,
            (from, to) if from == to => sql,
            (ty, to) => self.dialect.widen(Operand { sql: &sql, ty }, to),
        })
    }

    fn aggregate(&mut self, function: Aggregate, of: Option<&'a Scalar>) -> Result<String> {
        let Some(of) = of else {
            return match function {
                Aggregate::Count => Ok("COUNT(*)".into()),
                _ => Err(Error::internal("an aggregate has no operand")),
            };
        };
        let side = self.side(of)?;
        if let (Some(typed), Some(Typed { ty, .. })) = (self.typed(&side), &side.typed) {
            match function {
                Aggregate::Min | Aggregate::Max => {
                    return Ok(self.dialect.extreme(function, &side.canonical, &typed, ty));
                }
                Aggregate::CountDistinct if ty.has_synonyms() => {
                    return Ok(format!("COUNT(DISTINCT {typed})"));
                }
                _ => {}
            }
        }
        Ok(match (function, &of.ty) {
            (Aggregate::CountDistinct, _) if side.loose => {
                format!("COUNT(DISTINCT {})", self.dialect.exact(&side.canonical))
            }
            (Aggregate::CountDistinct, _) => format!("COUNT(DISTINCT {})", side.comparable),
            (Aggregate::Count, _) => format!("COUNT({})", side.canonical),
            (_, ty @ (Type::Integer | Type::Decimal { .. })) => self.dialect.aggregate(
                function,
                Operand {
                    sql: &side.canonical,
                    ty,
                },
            ),
            _ => format!("{}({})", function.name().to_uppercase(), side.canonical),
        })
    }
}
