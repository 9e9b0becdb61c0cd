//! Generated conditions, each written both as a rule and as SQL.
//!
//! The SQL has two values, as rules do, and suits both SQLite and PostgreSQL. It names the row by its table, and reads
//! related rows from the views `tenant_TABLE`, which hold all of the tenant's rows.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::json;

use super::callers::{Caller, Type, Variable};
use super::rows::{ENTITIES, LEVELS, TEXTS, literal, parent};

pub struct Condition {
    pub rule: String,
    sql: String,
    variables: Vec<Variable>,
}

impl Condition {
    pub fn new(rng: &mut StdRng, entity: usize) -> Self {
        let table = ENTITIES[entity].name;
        let mut generator = Generator {
            rng,
            table,
            variables: Vec::new(),
            aliases: 0,
        };
        let row = Path {
            entity,
            rule: String::new(),
            alias: table.into(),
            parents: Vec::new(),
        };
        let (rule, sql) = generator.condition(&row, 2);
        Self {
            rule,
            sql,
            variables: generator.variables,
        }
    }

    /// The SQL with this caller's values, unless it lacks one.
    pub fn sql(&self, caller: &Caller) -> Option<String> {
        self.variables
            .iter()
            .try_fold(self.sql.clone(), |sql, variable| {
                Some(sql.replace(&variable.placeholder(), &literal(&caller.value(variable)?)))
            })
    }
}

/// The way to a row: from the rule's own row or a lambda's, through any number of parents.
#[derive(Clone)]
struct Path {
    entity: usize,
    rule: String,
    alias: String,
    /// The table and the alias of each parent.
    parents: Vec<(&'static str, String)>,
}

impl Path {
    /// SQL for a column, which is null if a row on the way is missing.
    fn column(&self, name: &str) -> String {
        let Some(((table, alias), nearer)) = self.parents.split_last() else {
            return format!("{}.{name}", self.alias);
        };
        let child = Self {
            parents: nearer.to_vec(),
            ..self.clone()
        };
        let key = child.column("parent_id");
        format!("(SELECT {alias}.{name} FROM tenant_{table} {alias} WHERE {alias}.id = {key})")
    }
}

struct Generator<'a> {
    rng: &'a mut StdRng,
    table: &'static str,
    variables: Vec<Variable>,
    aliases: usize,
}

/// The same thing in a rule and in SQL.
type Both = (String, String);

impl Generator<'_> {
    fn condition(&mut self, row: &Path, depth: usize) -> Both {
        match self.rng.random_range(0..if depth == 0 { 2 } else { 8 }) {
            0 | 1 => self.comparison(row),
            2 => {
                let (rule, sql) = self.condition(row, depth - 1);
                (format!("not ({rule})"), format!("NOT ({sql})"))
            }
            3..6 => {
                let operator = *["and", "or", "or"].choose(self.rng).unwrap();
                let [left, right] = [(); 2].map(|()| self.condition(row, depth - 1));
                (
                    format!("({} {operator} {})", left.0, right.0),
                    format!("({} {operator} {})", left.1, right.1),
                )
            }
            _ => self.lambda(row, depth),
        }
    }

    fn lambda(&mut self, row: &Path, depth: usize) -> Both {
        let mut from = row.clone();
        if ENTITIES[from.entity].relations.len() == 1 || self.rng.random_bool(0.3) {
            from = self.parent(from);
        }
        let (name, entity, _) = *ENTITIES[from.entity].relations[1..]
            .choose(self.rng)
            .unwrap();
        let (alias, table) = (self.alias(), ENTITIES[entity].name);
        let rows = format!(
            "SELECT 1 FROM tenant_{table} {alias} WHERE {alias}.parent_id = {}",
            from.column("id")
        );
        let item = Path {
            entity,
            rule: format!("{alias}/"),
            alias: alias.clone(),
            parents: Vec::new(),
        };
        let (rule, sql) = self.condition(&item, depth - 1);
        let (quantifier, sql) = if self.rng.random_bool(0.7) {
            ("any", format!("EXISTS ({rows} AND {sql})"))
        } else {
            ("all", format!("NOT EXISTS ({rows} AND NOT ({sql}))"))
        };
        (
            format!("{}{name}/{quantifier}({alias}: {rule})", from.rule),
            sql,
        )
    }

    fn comparison(&mut self, row: &Path) -> Both {
        let mut path = row.clone();
        while path.parents.len() < 2 && self.rng.random_bool(0.25) {
            path = self.parent(path);
        }
        let fields = [
            ("owner", Type::Text),
            ("owner", Type::Text),
            ("team", Type::Text),
            ("level", Type::Integer),
            ("level", Type::Integer),
            ("done", Type::Boolean),
        ];
        let (name, ty) = *fields.choose(self.rng).unwrap();
        let (field, column) = (format!("{}{name}", path.rule), path.column(name));
        let (operator, symbol, (rule, sql)) = match (self.rng.random_range(0..10), ty) {
            (0, _) => return (format!("{field} eq null"), format!("({column} IS NULL)")),
            (1..4, Type::Boolean) => return (field, format!("coalesce({column}, false)")),
            (1..3, _) => {
                let name = if ty == Type::Text {
                    "@claims/teams"
                } else {
                    "@claims/levels"
                };
                let (rule, sql) = self.variable(name, ty, true);
                ("in", "IN", (rule, format!("({sql})")))
            }
            // In a lambda too, a bare name is a field of the rule's own row.
            (3, Type::Integer) if field != name => {
                ("ge", ">=", (name.into(), format!("{}.{name}", self.table)))
            }
            (3..6, Type::Integer) => ("gt", ">", self.operand(ty)),
            (6 | 7, _) => ("ne", "=", self.operand(ty)),
            _ => ("eq", "=", self.operand(ty)),
        };
        let negation = if operator == "ne" { "NOT " } else { "" };
        (
            format!("{field} {operator} {rule}"),
            format!("{negation}coalesce({column} {symbol} {sql}, false)"),
        )
    }

    fn operand(&mut self, ty: Type) -> Both {
        let (constant, names): (_, &[&'static str]) = match ty {
            Type::Text => (
                json!(TEXTS.choose(self.rng)),
                &["@subject", "@subject", "@claims/team", "@tenant"],
            ),
            Type::Integer => (
                json!(LEVELS.choose(self.rng)),
                &["@claims/level", "@claims/level", "@subject", "@tenant"],
            ),
            Type::Boolean => (json!(self.rng.random_bool(0.5)), &["@claims/profile/done"]),
        };
        if self.rng.random_bool(0.3) {
            return (literal(&constant), literal(&constant));
        }
        let name = *names.choose(self.rng).unwrap();
        self.variable(name, ty, false)
    }

    fn variable(&mut self, name: &'static str, ty: Type, is_list: bool) -> Both {
        let variable = Variable { name, ty, is_list };
        self.variables.push(variable);
        (name.into(), variable.placeholder())
    }

    fn parent(&mut self, mut path: Path) -> Path {
        path.entity = parent(path.entity);
        path.rule += "parent/";
        path.parents
            .push((ENTITIES[path.entity].name, self.alias()));
        path
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("v{}", self.aliases)
    }
}
