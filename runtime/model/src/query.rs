//! The canonical query: which rows, in which order, and what of them.

use serde::{Deserialize, Serialize};

use crate::{Condition, Expr, Name, Path, Type};

/// A read of an Action's rows, or of the rows behind a relation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Query {
    #[serde(rename = "select")]
    pub select: Selection,
    #[serde(rename = "filter")]
    pub filter: Option<Condition>,
    /// Replaces the filtered rows by their groups. `sort` and `page` then apply to the groups, and `select` is unused.
    #[serde(rename = "aggregation")]
    pub aggregation: Option<Aggregation>,
    /// Nulls come first ascending. The key breaks ties, and is the default order.
    #[serde(rename = "sort")]
    pub sort: Vec<Sort>,
    #[serde(rename = "page")]
    pub page: Paging,
}

/// The members of each returned record: the fields in order, then the expansions in order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Selection {
    /// `None` is every field that the caller may select.
    #[serde(rename = "fields")]
    pub fields: Option<Vec<Name>>,
    #[serde(rename = "expand")]
    pub expand: Vec<Expansion>,
}

impl Selection {
    /// The expansion of `relation` under its own name, added if it is not there yet.
    pub fn expansion(&mut self, relation: &str) -> &mut Expansion {
        let at = self
            .expand
            .iter()
            .position(|expansion| expansion.alias == relation)
            .unwrap_or_else(|| {
                self.expand.push(Expansion::of(relation));
                self.expand.len() - 1
            });
        &mut self.expand[at]
    }
}

/// Related rows inside their parent: a record or null for a to-one relation, a list of records for a to-many.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expansion {
    #[serde(rename = "relation")]
    pub relation: Name,
    /// The member that holds the rows. With `query.page.count`, [`Expansion::count_name`] follows it.
    #[serde(rename = "alias")]
    pub alias: Name,
    /// Applies within each parent. Without a limit the expansion is whole. It takes no cursor or aggregation.
    #[serde(rename = "query", default)]
    pub query: Query,
}

impl Expansion {
    pub fn of(relation: &str) -> Self {
        Self {
            relation: relation.into(),
            alias: relation.into(),
            query: Query::default(),
        }
    }

    /// The member that holds the number of related rows.
    pub fn count_name(&self) -> Name {
        compact_str::format_compact!("{}@count", self.alias)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sort {
    /// May pass through to-one relations. After an aggregation, a group's path or a metric's name.
    #[serde(rename = "by")]
    pub by: Expr,
    #[serde(rename = "direction", default)]
    pub direction: Direction,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Direction {
    #[default]
    Ascending,
    Descending,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    /// `None` unless the caller chose a size.
    #[serde(rename = "limit")]
    pub limit: Option<u64>,
    #[serde(rename = "offset")]
    pub offset: u64,
    /// The `next` of an earlier page with the same filter and order.
    #[serde(rename = "after")]
    pub after: Option<String>,
    /// Also count all the rows that meet the filter.
    #[serde(rename = "count")]
    pub count: bool,
}

/// Records of each group's values, named by their dotted paths, and then its metrics.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Aggregation {
    /// With none, all rows form one group. May pass through to-one relations.
    #[serde(rename = "group")]
    pub group: Vec<Path>,
    #[serde(rename = "metrics")]
    pub metrics: Vec<Metric>,
    /// A condition on the groups, over their paths and the metrics' names.
    #[serde(rename = "having")]
    pub having: Option<Condition>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Metric {
    #[serde(rename = "name")]
    pub name: Name,
    #[serde(rename = "function")]
    pub function: Aggregate,
    /// `None` only for a count of rows.
    #[serde(rename = "of", default)]
    pub of: Option<Expr>,
}

impl Metric {
    /// The metric under its usual name: `count`, `sum_Total`, `max_album_Title`.
    pub fn new(function: Aggregate, field: Option<Path>) -> Self {
        let mut name = Name::from(function.name());
        for part in field.iter().flat_map(|path| &path.0) {
            name.extend(["_", part]);
        }
        Self {
            name,
            function,
            of: field.map(Expr::Field),
        }
    }
}

/// All but the counts give null over no rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Aggregate {
    Count,
    CountDistinct,
    Sum,
    /// Of exact numbers: exact, rounded to 12 places.
    Avg,
    Min,
    Max,
}

impl Aggregate {
    pub const ALL: [Self; 6] = [
        Self::Count,
        Self::CountDistinct,
        Self::Sum,
        Self::Avg,
        Self::Min,
        Self::Max,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::CountDistinct => "countdistinct",
            Self::Sum => "sum",
            Self::Avg => "avg",
            Self::Min => "min",
            Self::Max => "max",
        }
    }

    /// The type of the result over values of type `of`, or `None` if it does not apply to them.
    pub fn result(self, of: &Type) -> Option<Type> {
        match (self, of) {
            (Self::Count, _) => Some(Type::Integer),
            (Self::CountDistinct, _) if of.is_ordered() => Some(Type::Integer),
            (Self::Sum | Self::Avg, Type::Float) => Some(Type::Float),
            // A sum of integers may not fit one.
            (Self::Sum, Type::Integer) => Some(Type::Decimal {
                precision: None,
                scale: Some(0),
            }),
            (Self::Sum, Type::Decimal { scale, .. }) => Some(Type::Decimal {
                precision: None,
                scale: *scale,
            }),
            (Self::Avg, _) if of.is_number() => Some(Type::DECIMAL),
            (Self::Min | Self::Max, Type::Text | Type::Date | Type::Timestamp) => Some(of.clone()),
            (Self::Min | Self::Max, _) if of.is_number() => Some(of.clone()),
            _ => None,
        }
    }
}
