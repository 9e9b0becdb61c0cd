//! Writes conditions. Where it can, it leaves a column as it is stored, so that the column's index is used.

use caprail_model::{Comparison, Result, Type};

use super::typed::Typed;
use super::{Purpose, Writer, chain};
use crate::dialect::Operand;
use crate::plan::{Predicate, Scalar, Term};
use crate::statement::Slot;
use crate::{Column, Storage, lineage};

/// One side of a comparison, in each form that the other side may call for.
pub(super) struct Side<'a> {
    pub canonical: String,
    pub comparable: String,
    /// It is text that the source may take for equal to some different text.
    pub loose: bool,
    pub typed: Option<Typed<'a>>,
    /// That of `comparable`, where a column gives it one.
    collation: Option<&'a str>,
    origin: Origin<'a>,
}

enum Origin<'a> {
    /// A column that is ordered rightly as it is stored.
    Stored(String, &'a Column),
    Parameter(String, &'a Type),
    /// Whether it is text.
    Computed(bool),
}

impl Side<'_> {
    pub fn ordered(&self) -> &str {
        match &self.origin {
            Origin::Stored(stored, _) => stored,
            _ => &self.comparable,
        }
    }

    /// Its marker, if it is a parameter.
    pub fn parameter(&self) -> Option<Operand<'_>> {
        match &self.origin {
            Origin::Parameter(sql, ty) => Some(Operand { sql, ty }),
            _ => None,
        }
    }

    /// Whether it is text that brings a collation of its own, unlike a parameter.
    fn is_collated(&self) -> bool {
        self.collation.is_some() || matches!(self.origin, Origin::Computed(true))
    }
}

impl<'a> Writer<'a> {
    /// A condition that needs no parentheses beside `AND` or `OR`.
    pub(super) fn predicate(&mut self, predicate: &'a Predicate) -> Result<String> {
        Ok(match predicate {
            Predicate::And(terms) => self.junction(terms, " AND ", "1 = 1")?,
            Predicate::Or(terms) => self.junction(terms, " OR ", "1 = 0")?,
            Predicate::Not(inner) => {
                let outer = std::mem::replace(&mut self.negated, true);
                let inner = self.predicate(inner)?;
                self.negated = outer;
                format!("NOT ({inner})")
            }
            Predicate::NotTrue(inner) => match **inner {
                // Never unknown, and planners know these spellings.
                Predicate::Exists(_) | Predicate::IsNull(_) => {
                    format!("NOT ({})", self.predicate(inner)?)
                }
                _ => format!("({}) IS NOT TRUE", self.predicate(inner)?),
            },
            Predicate::KeysetBound(key, comparison, bound) => {
                self.keyset_bound(key, *comparison, bound)?
            }
            Predicate::Compare(left, comparison, right) => {
                let (left, right) = (self.subject(left)?, self.side(right)?);
                self.compare(&left, *comparison, &right)
            }
            Predicate::CollationEqual(left, right) => {
                let (left, right) = (self.side(left)?, self.side(right)?);
                let as_text = self.collation_equal(&left, &right);
                self.test_as_type(&left, Comparison::Eq, &[&right], as_text)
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

    pub(super) fn compare(&mut self, left: &Side, comparison: Comparison, right: &Side) -> String {
        let exact = |side: &Side| self.dialect.exact(&side.canonical);
        let as_text = match comparison {
            Comparison::Eq if left.loose || right.loose => {
                let equal = self.collation_equal(left, right);
                format!("({equal} AND {} = {})", exact(left), exact(right))
            }
            Comparison::Ne if left.loose || right.loose => {
                format!("{} <> {}", exact(left), exact(right))
            }
            Comparison::Eq => self.collation_equal(left, right),
            _ => {
                let (a, b) = self.pair(left, right);
                format!("{a} {} {b}", comparison_sign(comparison))
            }
        };
        match left.parameter().and(right.typed.as_ref()) {
            Some(_) => self.test_as_type(right, comparison.mirrored(), &[left], as_text),
            None => self.test_as_type(left, comparison, &[right], as_text),
        }
    }

    pub(super) fn side(&mut self, scalar: &'a Scalar) -> Result<Side<'a>> {
        if let Term::Typed(text, ty) = &scalar.term {
            let mut side = self.side(text)?;
            side.typed.get_or_insert(Typed { ty, stored: None });
            return Ok(side);
        }
        if let Some((alias, column)) = self.stored(scalar) {
            let mut side = self.stored_side(&alias, column);
            if let Some(typed) = side.typed.as_mut().filter(|_| self.is_image(scalar)) {
                typed.stored = None;
            }
            return Ok(side);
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
            typed: lineage::source_type(scalar, &self.scope).map(|ty| Typed { ty, stored: None }),
            collation: self.collation(scalar),
            origin: Origin::Computed(scalar.ty == Type::Text),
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
            typed: column.source_type.as_ref().map(|ty| Typed {
                ty,
                stored: Some((stored.clone(), column)),
            }),
            collation: own_collation(column),
            origin: match column.storage {
                Storage::Converted => Origin::Computed(column.ty == Type::Text),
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
            typed: None,
            collation: None,
            origin: Origin::Parameter(marker.into(), ty),
        }
    }

    /// Two sides in forms that compare with each other.
    pub(super) fn pair(&self, left: &Side, right: &Side) -> (String, String) {
        if let Some(pair) = self.in_one_collation(left, right) {
            return pair;
        }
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
        let beside = |side: &Side, other: &Side| {
            let pair = side.parameter().zip(other.collation);
            let converted = pair.and_then(|(it, collation)| {
                self.dialect.parameter_for_collation(it.sql, collation)
            });
            converted.unwrap_or_else(|| side.comparable.clone())
        };
        stored.unwrap_or_else(|| (beside(left, right), beside(right, left)))
    }

    /// Where their collations clash, both sides in the left's, or else in the right's.
    fn in_one_collation(&self, left: &Side, right: &Side) -> Option<(String, String)> {
        let clash = left.is_collated()
            && right.is_collated()
            && self
                .dialect
                .collations_clash(left.collation, right.collation);
        let (a, b) = (&left.comparable, &right.comparable);
        match (left.collation, right.collation) {
            (Some(collation), _) if clash => Some((a.clone(), self.dialect.collated(b, collation))),
            (_, Some(collation)) if clash => Some((self.dialect.collated(a, collation), b.clone())),
            _ => None,
        }
    }

    /// Texts of two collations must be equal in both, so that a relation is the same from either end.
    fn collation_equal(&self, left: &Side, right: &Side) -> String {
        let (a, b) = self.pair(left, right);
        let reverse = left.collation.and(right.collation);
        match reverse.and_then(|_| self.in_one_collation(right, left)) {
            Some((c, d)) => format!("({a} = {b} AND {c} = {d})"),
            None => format!("{a} = {b}"),
        }
    }

    pub(super) fn collation(&self, scalar: &'a Scalar) -> Option<&'a str> {
        match &scalar.term {
            _ if scalar.ty != Type::Text => None,
            Term::Call(_, arguments) if self.dialect.calls_keep_collation() => {
                arguments.iter().find_map(|text| self.collation(text))
            }
            _ => own_collation(lineage::column(scalar, &self.scope)?),
        }
    }

    fn membership(&mut self, scalar: &'a Scalar, items: &'a [Scalar]) -> Result<String> {
        let left = self.subject(scalar)?;
        let items = items
            .iter()
            .map(|item| self.side(item))
            .collect::<Result<Vec<_>>>()?;
        if items.is_empty() {
            return Ok("1 = 0".into());
        }
        let as_text = self.plain_membership(&left, &items);
        let items = Vec::from_iter(&items);
        Ok(self.test_as_type(&left, Comparison::Eq, &items, as_text))
    }

    fn plain_membership(&self, left: &Side, items: &[Side]) -> String {
        let (lefts, list): (Vec<_>, Vec<_>) =
            items.iter().map(|item| self.pair(left, item)).unzip();
        let test = match lefts.as_slice() {
            [first, others @ ..] if others.iter().all(|other| other == first) => {
                format!("{first} IN ({})", list.join(", "))
            }
            _ => {
                let list: Vec<_> = items.iter().map(|item| item.comparable.as_str()).collect();
                format!("{} IN ({})", left.comparable, list.join(", "))
            }
        };
        if !left.loose {
            return test;
        }
        let exact: Vec<_> = items
            .iter()
            .map(|item| self.dialect.exact(&item.canonical))
            .collect();
        format!(
            "({test} AND {} IN ({}))",
            self.dialect.exact(&left.canonical),
            exact.join(", ")
        )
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

/// A column that is converted loses its collation.
fn own_collation(column: &Column) -> Option<&str> {
    (column.collation.as_deref()).filter(|_| column.storage != Storage::Converted)
}

pub(super) fn comparison_sign(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Eq => "=",
        Comparison::Ne => "<>",
        Comparison::Gt => ">",
        Comparison::Ge => ">=",
        Comparison::Lt => "<",
        Comparison::Le => "<=",
    }
}
