//! Writes sorts, and the bounds of cursors, which must agree with them on every pair of values.

use caprail_model::{Comparison, Direction, Result, Type};

use super::predicate::comparison_sign;
use super::{Writer, clause};
use crate::plan::{Order, Scalar, Term};
use crate::{Storage, lineage};

impl<'a> Writer<'a> {
    pub(super) fn order(&mut self, order: &'a [Order]) -> Result<String> {
        let (mut keys, mut digests) = (Vec::new(), Vec::new());
        // A number would be taken for a position, and orders nothing.
        for key in order
            .iter()
            .filter(|key| !matches!(key.by.term, Term::Integer(_)))
        {
            let descending = key.direction == Direction::Descending;
            let nulls = if key.by.nullable {
                self.dialect.nulls(descending)
            } else {
                ""
            };
            let side = self.side(&key.by)?;
            let sql = match side.typed.as_ref().and_then(|typed| typed.stored.as_ref()) {
                Some((stored, _)) => stored.clone(),
                None => self.typed(&side).unwrap_or_else(|| side.ordered().into()),
            };
            // Rows without a key are told apart by their exact text and by their bytes.
            let breaks_ties = matches!(key.by.term, Term::Exact(_)) || key.by.ty == Type::Bytes;
            if breaks_ties && self.is_long(&key.by) {
                digests.extend(self.dialect.digest_past_prefix(&sql));
            }
            keys.push(format!(
                "{}{}{nulls}",
                self.sorted_part(&key.by, sql),
                if descending { " DESC" } else { "" }
            ));
        }
        keys.extend(digests);
        Ok(clause(" ORDER BY ", &keys))
    }

    /// A cursor holds only values that are shorter than any sorted prefix.
    pub(super) fn keyset_bound(
        &mut self,
        key: &'a Scalar,
        comparison: Comparison,
        bound: &'a Scalar,
    ) -> Result<String> {
        let (left, right) = (self.side(key)?, self.side(bound)?);
        if left.typed.is_some() {
            return Ok(self.compare(&left, comparison, &right));
        }
        let (left, right) = match self.stored(key) {
            // A filter would convert the bound to the kind of each value, but a sort puts numbers before texts.
            Some((_, column)) if column.storage == Storage::Dynamic => {
                (left.comparable, right.comparable)
            }
            _ => self.pair(&left, &right),
        };
        let left = self.sorted_part(key, left);
        Ok(format!("{left} {} {right}", comparison_sign(comparison)))
    }

    fn sorted_part(&self, key: &'a Scalar, sql: String) -> String {
        let prefix = self.is_long(key).then(|| self.dialect.sorted_prefix(&sql));
        prefix.flatten().unwrap_or(sql)
    }

    fn is_long(&self, key: &'a Scalar) -> bool {
        match &key.term {
            Term::Exact(text) => self.is_long(text),
            _ if !matches!(key.ty, Type::Text | Type::Bytes) => false,
            _ => lineage::column(key, &self.scope).is_none_or(|column| column.is_long),
        }
    }
}
