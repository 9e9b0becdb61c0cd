//! Writes conditions. Where it can, it leaves a column as it is stored, so that the column's index is used.

use caprail_model::{Comparison, Result, Type};

use super::{Purpose, Writer, chain};
use crate::dialect::Operand;
use crate::plan::{Predicate, Scalar, Term};
use crate::statement::Slot;
use crate::{Column, Storage};

/// One side of a comparison, in each form that the other side may call for.
pub(super) struct Side<'a> {
    pub canonical: String,
    pub comparable: String,
    /// It is text that the source may take for equal to some different text.
    pub loose: bool,
    origin: Origin<'a>,
}

enum Origin<'a> {
    /// A column that is ordered rightly as it is stored.
    Stored(String, &'a Column),
    Parameter(String, &'a Type),
    Computed,
}

impl Side<'_> {
    pub fn ordered(&self) -> &str {
        match &self.origin {
            Origin::Stored(stored, _) => stored,
            _ => &self.comparable,
        }
    }
}

impl<'a> Writer<'a> {
    /// A condition that needs no parentheses beside `AND` or `OR`.
    pub(super) fn predicate(&mut self, predicate: &'a Predicate) -> Result<String> {
        Ok(match predicate {
            Predicate::And(terms) => self.junction(terms, " AND ", "1 = 1")?,
            Predicate::Or(terms) => self.junction(terms, " OR ", "1 = 0")?,
            Predicate::Not(inner) => format!("NOT ({})", self.predicate(inner)?),
            Predicate::NotTrue(inner) => match **inner {
                // Never unknown, and planners know these spellings.
                Predicate::Exists(_) | Predicate::IsNull(_) => {
                    format!("NOT ({})", self.predicate(inner)?)
                }
                _ => format!("({}) IS NOT TRUE", self.predicate(inner)?),
            },
            Predicate::Compare(left, comparison, right)
            | Predicate::KeysetBound(left, comparison, right) => {
                let (left, right) = (self.subject(left)?, self.side(right)?);
                self.compare(&left, *comparison, &right)
            }
            Predicate::CollationEqual(left, right) => {
                let (left, right) = (self.side(left)?, self.side(right)?);
                let (left, right) = self.pair(&left, &right);
                format!("{left} = {right}")
            }
            Predicate::IsNull(scalar) => format!("{} IS NULL", self.side(scalar)?.ordered()),
            Predicate::In(scalar, items) => self.membership(scalar, items)?,
            Predicate::Matches(text, pattern, case) => {
                let (text, marker) = (
                    self.value(text)?,
                    self.marker(Slot::Pattern(*pattern, *case)),
                );
                self.dialect.matches(&text, &marker, *case)
            }
            Predicate::Exists(select) => {
                format!("EXISTS ({})", self.select(select, Purpose::Existence)?)
            }
        })
    }

    pub(super) fn compare(&self, left: &Side, comparison: Comparison, right: &Side) -> String {
        let (a, b) = self.pair(left, right);
        let exact = |side: &Side| self.dialect.exact(&side.canonical);
        match comparison {
            Comparison::Eq if left.loose || right.loose => {
                format!("({a} = {b} AND {} = {})", exact(left), exact(right))
            }
            Comparison::Ne if left.loose || right.loose => {
                format!("{} <> {}", exact(left), exact(right))
            }
            Comparison::Eq => format!("{a} = {b}"),
            Comparison::Ne => format!("{a} <> {b}"),
            Comparison::Gt => format!("{a} > {b}"),
            Comparison::Ge => format!("{a} >= {b}"),
            Comparison::Lt => format!("{a} < {b}"),
            Comparison::Le => format!("{a} <= {b}"),
        }
    }

    pub(super) fn side(&mut self, scalar: &'a Scalar) -> Result<Side<'a>> {
        if let Some((alias, column)) = self.stored(scalar) {
            return Ok(self.stored_side(&alias, column));
        }
        if let Term::Parameter(at) = scalar.term {
            let marker = self.marker(Slot::Value(at));
            return Ok(self.parameter_side(&marker, &scalar.ty));
        }
        let canonical = self.value(scalar)?;
        Ok(Side {
            comparable: self.dialect.comparable(Operand {
                sql: &canonical,
                ty: &scalar.ty,
            }),
            loose: scalar.ty == Type::Text && self.dialect.loose_text(),
            origin: Origin::Computed,
            canonical,
        })
    }

    /// The left side of a test. A parameter there has no column to lend it a collation.
    fn subject(&mut self, scalar: &'a Scalar) -> Result<Side<'a>> {
        let mut side = self.side(scalar)?;
        side.loose |=
            matches!(side.origin, Origin::Parameter(_, Type::Text)) && self.dialect.loose_text();
        Ok(side)
    }

    pub(super) fn stored_side<'c>(&self, alias: &str, column: &'c Column) -> Side<'c> {
        let stored = format!("{alias}.{}", self.dialect.quote(&column.name));
        let canonical = self.dialect.column(&stored, column);
        Side {
            comparable: canonical.clone(),
            canonical,
            loose: column.storage == Storage::Loose
                || (column.ty == Type::Text
                    && column.storage == Storage::Converted
                    && self.dialect.loose_text()),
            origin: match column.storage {
                Storage::Converted => Origin::Computed,
                _ => Origin::Stored(stored, column),
            },
        }
    }

    pub(super) fn parameter_side<'t>(&self, marker: &str, ty: &'t Type) -> Side<'t> {
        let canonical = self.dialect.parameter(marker, ty);
        Side {
            comparable: self.dialect.comparable(Operand {
                sql: &canonical,
                ty,
            }),
            canonical,
            loose: false,
            origin: Origin::Parameter(marker.into(), ty),
        }
    }

    /// Two sides in forms that compare with each other.
    fn pair(&self, left: &Side, right: &Side) -> (String, String) {
        let stored = match (&left.origin, &right.origin) {
            (Origin::Stored(stored, column), Origin::Parameter(marker, ty)) => {
                let parameter =
                    self.dialect
                        .parameter_for_column(stored, column, Operand { sql: marker, ty });
                parameter.map(|parameter| (stored.clone(), parameter))
            }
            (Origin::Stored(a, first), Origin::Stored(b, second))
                if first.native == second.native =>
            {
                Some((a.clone(), b.clone()))
            }
            _ => None,
        };
        stored.unwrap_or_else(|| (left.comparable.clone(), right.comparable.clone()))
    }

    fn membership(&mut self, scalar: &'a Scalar, items: &'a [Scalar]) -> Result<String> {
        let left = self.subject(scalar)?;
        let items = items
            .iter()
            .map(|item| self.side(item))
            .collect::<Result<Vec<_>>>()?;
        let (lefts, list): (Vec<_>, Vec<_>) =
            items.iter().map(|item| self.pair(&left, item)).unzip();
        let test = match lefts.as_slice() {
            [] => return Ok("1 = 0".into()),
            [first, others @ ..] if others.iter().all(|other| other == first) => {
                format!("{first} IN ({})", list.join(", "))
            }
            _ => {
                let list: Vec<_> = items.iter().map(|item| item.comparable.as_str()).collect();
                format!("{} IN ({})", left.comparable, list.join(", "))
            }
        };
        if !left.loose {
            return Ok(test);
        }
        let exact: Vec<_> = items
            .iter()
            .map(|item| self.dialect.exact(&item.canonical))
            .collect();
        Ok(format!(
            "({test} AND {} IN ({}))",
            self.dialect.exact(&left.canonical),
            exact.join(", ")
        ))
    }

    fn junction(&mut self, terms: &'a [Predicate], operator: &str, empty: &str) -> Result<String> {
        let mut terms = terms
            .iter()
            .map(|term| self.predicate(term))
            .collect::<Result<Vec<_>>>()?;
        Ok(match terms.len() {
            0 | 1 => terms.pop().unwrap_or_else(|| empty.into()),
            _ => format!("({})", chain(terms, operator)),
        })
    }
}
