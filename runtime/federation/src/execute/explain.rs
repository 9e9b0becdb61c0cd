//! What a select would ask of each source. A join is shown sending one key, though it may send many, or none.

use std::sync::Arc;

use caprail_model::PlanStep;
use caprail_sources::Bindings;
use caprail_sources::plan::{Predicate, Rows, Scalar, Select, Term};
use datafusion::error::Result;

use super::division::Division;
use super::lookup::keyed;
use super::piece::Piece;
use super::subquery::body;
use crate::backend::{Backends, Run};
use crate::failure::{carry, explained};
use crate::portable::Residue;
use crate::shape::{Node, columns_of, narrowed, outputs, sort_keys};

pub async fn explain(
    select: &Select,
    bindings: Bindings<'_>,
    backends: Arc<dyn Backends>,
) -> caprail_model::Result<Vec<PlanStep>> {
    let mut steps = Steps {
        run: Run::new(bindings, backends),
        found: Vec::new(),
    };
    steps.select(select).map_err(explained)?;
    Ok(steps.found)
}

struct Steps {
    run: Run,
    found: Vec<PlanStep>,
}

impl Steps {
    fn select(&mut self, select: &Select) -> Result<()> {
        match self.run.home(select)? {
            Some(_) => self.piece(Piece::new(select.clone(), &self.run)?),
            None => self.division(select, Division::of(select, &self.run)?),
        }
    }

    fn division(&mut self, select: &Select, division: Division) -> Result<()> {
        for link in division.links {
            self.piece(keyed(link.piece, &link.keys))?;
            link.on
                .iter()
                .chain(&link.after)
                .try_for_each(|predicate| self.subqueries(Node::Predicate(predicate)))?;
        }
        let order = sort_keys(&select.order).filter(|_| !division.presorted);
        outputs(select)
            .map(Node::Scalar)
            .chain(order)
            .try_for_each(|node| self.subqueries(node))
    }

    fn subqueries(&mut self, node: Node) -> Result<()> {
        let body = match node {
            Node::Predicate(Predicate::Exists(select)) => body(select, true)?,
            Node::Scalar(Scalar {
                term: Term::Subquery(select),
                ..
            }) => body(select, false)?,
            _ => {
                return node
                    .children()
                    .into_iter()
                    .try_for_each(|child| self.subqueries(child));
            }
        };
        self.division(&body, Division::correlated(&body, &self.run)?)
    }

    fn piece(&mut self, piece: Piece) -> Result<()> {
        let select = narrowed(piece.select);
        let (source, statement) = match (piece.home, &select.from.rows) {
            (Some((source, database)), _) => (source, database.sql(&select).map_err(carry)?),
            (None, Rows::Table(table)) => {
                let used = columns_of(Node::Select(&select).children());
                let is_used = |at: &usize| {
                    used.iter()
                        .any(|column| column.term == Term::Column(select.from.alias, *at))
                };
                let names: Vec<_> = (0..table.columns().len())
                    .filter(is_used)
                    .map(|at| table.columns()[at].name.as_str())
                    .collect();
                (
                    table.source.clone(),
                    format!("SCAN {} ({})", table.name, names.join(", ")),
                )
            }
            (None, Rows::Select(inner)) => return self.select(inner),
            (None, Rows::Extension(extension)) => {
                return Residue::of(extension)?
                    .leaves
                    .iter()
                    .try_for_each(|leaf| self.select(leaf));
            }
            (None, Rows::Native(_)) => return Ok(()),
        };
        let step = PlanStep {
            source,
            statement: Some(statement),
        };
        if !self.found.contains(&step) {
            self.found.push(step);
        }
        Ok(())
    }
}
