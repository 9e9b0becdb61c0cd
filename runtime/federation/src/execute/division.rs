//! Divides a select into the largest pieces that single sources can read, and gives each every condition that it can
//! evaluate. It reads no row.

use caprail_sources::plan::{Alias, Join, Output, Predicate, Rows, Scalar, Select};
use datafusion::error::Result;

use super::arrange::arrange;
use super::piece::Piece;
use crate::backend::Run;
use crate::shape::{
    Node, binds, columns_of, decorrelated, equality, outputs, row_numbers, sort_keys,
};

/// A piece, and how it joins the rows before it.
pub(super) struct Link {
    pub piece: Piece,
    pub optional: bool,
    /// Scalars that must be equal: one of the rows before, and one of the piece.
    pub keys: Vec<(Scalar, Scalar)>,
    /// The rest of the join's condition.
    pub on: Vec<Predicate>,
    /// The conditions that can be evaluated once it is joined.
    pub after: Vec<Predicate>,
}

pub(super) struct Division {
    /// Never empty. Unless the select is a subquery, the first joins nothing.
    pub links: Vec<Link>,
    /// The first piece gives the select's order, which the joins must keep.
    pub presorted: bool,
}

impl Division {
    pub fn of(select: &Select, run: &Run) -> Result<Self> {
        let mut division = Self {
            links: arrange(select, run)?,
            presorted: false,
        };
        let head = &mut division.links[0].piece;
        // Sorting at the source keeps to its collation, and lets a page stop reading once it is full.
        division.presorted = head.home.is_some()
            && !select.order.is_empty()
            && select.groups.is_none()
            && row_numbers(select).is_empty()
            && sort_keys(&select.order).all(|key| head.takes(key));
        let sorted_here = if division.presorted {
            head.select.order.clone_from(&select.order);
            Vec::new()
        } else {
            columns_of(sort_keys(&select.order))
        };
        division.distribute(select, &sorted_here, run)?;
        Ok(division)
    }

    /// For a subquery, each of whose pieces joins the outer rows.
    pub fn correlated(select: &Select, run: &Run) -> Result<Self> {
        let mut division = Self {
            links: arrange(select, run)?,
            presorted: false,
        };
        division.distribute(select, &[], run)?;
        Ok(division)
    }

    fn distribute(&mut self, select: &Select, sorted_here: &[Scalar], run: &Run) -> Result<()> {
        let mut spare = Node::Select(select).spare_alias();
        let mut at = 0;
        while let Some(link) = self.links.get_mut(at) {
            link.settle(sorted_here);
            let semi_joins = link.take_semi_joins(&mut spare);
            for join in semi_joins {
                self.links.push(Link::new(join, run)?);
            }
            at += 1;
        }
        let conditions = self
            .links
            .iter()
            .flat_map(|link| link.on.iter().chain(&link.after))
            .map(Node::Predicate);
        let keys = self
            .links
            .iter()
            .flat_map(|link| &link.keys)
            .flat_map(|(near, far)| [near, far]);
        let order = sort_keys(&select.order).filter(|_| !self.presorted);
        let needed = columns_of(
            conditions
                .chain(keys.chain(outputs(select)).map(Node::Scalar))
                .chain(order),
        );
        for Link { piece, .. } in &mut self.links {
            let own = needed.iter().filter(|column| binds(&piece.select, column));
            piece.select.output = own.cloned().map(Output::Value).collect();
        }
        Ok(())
    }
}

impl Link {
    pub fn new(join: Join, run: &Run) -> Result<Self> {
        let piece = Piece::new(Select::of(join.input), run)?;
        Ok(Self {
            piece,
            optional: join.optional,
            keys: Vec::new(),
            on: join.on,
            after: Vec::new(),
        })
    }

    /// Sorts the join's conditions into the piece's own filter, keys, and the rest.
    fn settle(&mut self, sorted_here: &[Scalar]) {
        let file =
            self.piece.home.is_none() && matches!(self.piece.select.from.rows, Rows::Table(_));
        for predicate in std::mem::take(&mut self.on) {
            let node = Node::Predicate(&predicate);
            if self.piece.takes(node) && (file || !bounds_text(node, sorted_here)) {
                self.piece.select.filter.push(predicate);
            } else if let Some(key) = equality(&predicate, &self.piece.select) {
                self.keys.push(key);
            } else {
                self.on.push(predicate);
            }
        }
    }

    /// An `EXISTS` that every row must meet is an inner join to the distinct keys, and so can narrow its other side.
    fn take_semi_joins(&mut self, spare: &mut Alias) -> Vec<Join> {
        let mut joins = Vec::new();
        let required = if self.optional {
            &mut self.after
        } else {
            &mut self.on
        };
        required.retain(|predicate| {
            let keys = match predicate {
                Predicate::Exists(select) if super::subquery::is_plain(select) => {
                    decorrelated(select, &[], *spare)
                }
                _ => None,
            };
            let Some(keys) = keys else { return true };
            joins.push(Join {
                input: keys.input,
                optional: false,
                on: keys.on,
            });
            *spare += 1;
            false
        });
        joins
    }
}

/// Whether `node` bounds text that is sorted here. A database would do so in its own collation, and a cursor's bound
/// that disagrees with the order loses rows.
fn bounds_text(node: Node, sorted_here: &[Scalar]) -> bool {
    node.any(&mut |part| match part {
        Node::Predicate(Predicate::KeysetBound(..)) => {
            let sorted = |column: &Scalar| sorted_here.iter().any(|key| key.term == column.term);
            part.columns().iter().any(sorted)
        }
        _ => false,
    })
}
