use caprail_model::{Case, Comparison, Direction, Type};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::dialect::Dialect;
use crate::plan::{
    Input, Join, Mutation, MutationKind, Order, Output, Predicate, Rows, Scalar, Select, Term,
};
use crate::statement::Slot;
use crate::{Column, Shared, Storage, Table, TableSchema, mysql, postgres, sqlite};

const DIALECTS: [(&str, &dyn Dialect); 3] = [
    ("postgres", &postgres::dialect::PostgresDialect),
    ("mysql", &mysql::dialect::MysqlDialect),
    ("sqlite", &sqlite::dialect::SqliteDialect),
];

const ID: usize = 0;
const PARENT: usize = 1;
const NAME: usize = 2;
const OWNER: usize = 3;

fn table() -> Shared<Table> {
    let columns = vec![
        Column {
            nullable: false,
            ..Column::new("id", Type::Integer)
        },
        Column::new("parent", Type::Integer),
        Column {
            storage: Storage::Loose,
            ..Column::new("odd \"`name", Type::Text)
        },
        Column::new("owner", Type::Text),
    ];
    Shared::new(Table {
        source: "main".into(),
        namespace: None,
        name: "nodes".into(),
        schema: TableSchema {
            columns,
            ..TableSchema::default()
        },
        tenant_column: Some(OWNER),
        derived: None,
    })
}

fn nodes(alias: u32) -> Input {
    Input {
        alias,
        rows: Rows::Table(table()),
    }
}

fn in_each_dialect(write: impl Fn(&dyn Dialect) -> String) -> String {
    DIALECTS
        .map(|(name, dialect)| format!("-- {name}\n{}\n", write(dialect)))
        .join("\n")
}

#[test]
fn a_filtered_page_with_its_children_is_one_statement() {
    let (node, child) = (nodes(0), nodes(1));
    let children = Select {
        filter: vec![Predicate::CollationEqual(
            child.column(PARENT),
            node.column(ID),
        )],
        output: vec![Output::Value(child.column(ID))],
        ..Select::of(child)
    };
    let page = Select {
        filter: vec![
            Predicate::Compare(
                node.column(NAME),
                Comparison::Eq,
                Scalar::new(Type::Text, Term::Parameter(0)),
            ),
            Predicate::Matches(node.column(NAME), 1, Case::Ignored),
        ],
        output: vec![
            Output::Value(node.column(ID)),
            Output::Many(Box::new(children)),
        ],
        order: vec![Order {
            by: node.column(PARENT),
            direction: Direction::Descending,
        }],
        limit: Some(Scalar::integer(11)),
        ..Select::of(node)
    };
    insta::assert_snapshot!(in_each_dialect(|dialect| super::select(dialect, &page)
        .unwrap()
        .text));
}

#[test]
fn changes_keep_to_the_tenant() {
    let changes = [
        MutationKind::Insert {
            values: vec![(NAME, 0)],
        },
        MutationKind::Update {
            values: vec![(NAME, Some(1)), (PARENT, None)],
            row: vec![(ID, 0)],
        },
        MutationKind::Delete { row: vec![(ID, 0)] },
    ];
    let write = |dialect: &dyn Dialect| {
        changes
            .clone()
            .map(|kind| {
                super::mutation(
                    dialect,
                    &Mutation {
                        table: table(),
                        returning: false,
                        kind,
                    },
                )
                .unwrap()
                .text
            })
            .join("\n")
    };
    insta::assert_snapshot!(in_each_dialect(write));
}

#[test]
fn a_change_cannot_set_the_tenant_or_reach_every_row() {
    for (kind, cause) in [
        (
            MutationKind::Insert {
                values: vec![(OWNER, 0)],
            },
            "tenant column",
        ),
        (
            MutationKind::Update {
                values: vec![(OWNER, Some(1))],
                row: vec![(ID, 0)],
            },
            "tenant column",
        ),
        (MutationKind::Delete { row: Vec::new() }, "no row"),
    ] {
        let error = super::mutation(
            DIALECTS[0].1,
            &Mutation {
                table: table(),
                returning: false,
                kind,
            },
        )
        .unwrap_err();
        assert!(error.diagnosis().contains(cause), "{error:?}");
    }
}

/// Selects inside one another, in each position where a select can stand.
fn selects() -> impl Strategy<Value = Select> {
    let plain = || Select {
        output: vec![Output::Value(nodes(0).column(ID))],
        ..Select::of(nodes(0))
    };
    Just(plain()).prop_recursive(4, 24, 3, move |inner| {
        prop::collection::vec((0..5, inner), 1..4).prop_map(move |parts| {
            let mut select = plain();
            for (position, inner) in parts {
                let (inner, alias) = (Box::new(inner), select.joins.len() as u32 + 1);
                let mut join = |input, optional| {
                    select.joins.push(Join {
                        input,
                        optional,
                        on: Vec::new(),
                    })
                };
                match position {
                    0 => join(nodes(alias), true),
                    1 => join(
                        Input {
                            alias,
                            rows: Rows::Select(inner),
                        },
                        false,
                    ),
                    2 => select
                        .filter
                        .push(Predicate::NotTrue(Box::new(Predicate::Exists(inner)))),
                    3 => select.filter.push(Predicate::Or(vec![
                        Predicate::constant(true),
                        Predicate::Exists(inner),
                    ])),
                    _ => select.order.push(Order {
                        by: Scalar::new(Type::Integer, Term::Subquery(inner)),
                        direction: Direction::Ascending,
                    }),
                }
            }
            select
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 64, ..ProptestConfig::default() })]

    #[test]
    fn every_mention_of_a_table_brings_the_tenant_rule(select in selects()) {
        for (_, dialect) in DIALECTS {
            let statement = super::select(dialect, &select).unwrap();
            let rules = statement.slots.iter().filter(|slot| matches!(slot, Slot::TenantOf(..))).count();
            prop_assert_eq!(rules, statement.text.matches(&dialect.quote("nodes")).count());
        }
    }
}
