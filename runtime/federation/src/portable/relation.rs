//! A select under construction, with what each column of the SQL stands for in it.

use caprail_model::Direction;
use caprail_sources::plan::{Alias, Input, Order, Output, Rows, Scalar, Select};

use crate::optimizer::Node;

#[derive(Clone, Debug)]
pub(super) struct Relation {
    /// It has no outputs yet.
    pub select: Select,
    pub columns: Vec<Scalar>,
}

impl Relation {
    /// The columns of `input` at these positions.
    pub fn of(input: Input, positions: impl IntoIterator<Item = usize>) -> Self {
        Self {
            columns: positions.into_iter().map(|at| input.column(at)).collect(),
            select: Select::of(input),
        }
    }

    /// Whether further clauses can be added to it as it is.
    pub fn is_extensible(&self) -> bool {
        self.select.groups.is_none() && !self.has_limit_or_offset()
    }

    fn has_limit_or_offset(&self) -> bool {
        self.select.limit.is_some() || self.select.offset.is_some()
    }

    pub fn is_correlated(&self) -> bool {
        !Node::Select(&self.clone().into_select())
            .columns()
            .is_empty()
    }

    /// Its order is kept only where it picks rows.
    pub fn into_select(self) -> Select {
        let order = if self.has_limit_or_offset() {
            self.select.order
        } else {
            Vec::new()
        };
        Select {
            output: self.columns.into_iter().map(Output::Value).collect(),
            order,
            ..self.select
        }
    }

    /// The select, with outputs for its sort keys after its columns, and the position of each key.
    pub fn into_result(mut self) -> (Select, Vec<(usize, Direction)>) {
        let mut order = Vec::new();
        for key in &self.select.order {
            let at = self
                .columns
                .iter()
                .position(|column| *column == key.by)
                .unwrap_or(self.columns.len());
            self.columns
                .extend((at == self.columns.len()).then(|| key.by.clone()));
            order.push((at, key.direction));
        }
        (self.into_select(), order)
    }

    /// The same rows in the same order, as the input of a new select.
    pub fn nested(self, alias: Alias) -> Self {
        let width = self.columns.len();
        let (select, order) = self.into_result();
        let input = Input {
            alias,
            rows: Rows::Select(Box::new(select)),
        };
        let order = order
            .into_iter()
            .map(|(at, direction)| Order {
                by: input.column(at),
                direction,
            })
            .collect();
        let mut nested = Self::of(input, 0..width);
        nested.select.order = order;
        nested
    }
}
