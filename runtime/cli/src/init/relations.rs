//! Relations from foreign keys, named as a person would name them: one each way for every key, and one across
//! every table that only links two others.

use caprail_engine::{DiscoveredForeignKey, DiscoveredTable};
use heck::ToLowerCamelCase;

use super::names::{UsedNames, Words};

/// The most relations that an entity takes.
const MAX_RELATIONS: usize = 128;

/// The last words of a column that say only that it refers to something.
const KEY_WORDS: [&str; 9] = [
    "id", "uuid", "key", "code", "fk", "ref", "no", "num", "number",
];

pub struct Relation {
    pub name: String,
    pub kind: RelationKind,
}

pub enum RelationKind {
    Join {
        entity: String,
        on: Vec<(String, String)>,
    },
    Via([String; 2]),
}

/// One foreign key between two entities.
struct Edge<'a> {
    child: usize,
    foreign_key: &'a DiscoveredForeignKey,
    /// What the parent is to the child: `artist`, `location`, `reports to`.
    role: Words,
    /// The names of its relations, from the child and from the parent.
    up: String,
    down: String,
}

/// One entity's relations so far.
#[derive(Default)]
struct EntityRelations {
    relations: Vec<Relation>,
    used: UsedNames,
    camel_case: bool,
}

impl EntityRelations {
    /// A relation is spelled like its table's columns.
    fn new(table: &DiscoveredTable) -> Self {
        let capitals = table.columns.iter().any(|column| {
            column.contains(char::is_uppercase) && column.contains(char::is_lowercase)
        });
        let mut related = Self {
            camel_case: capitals,
            ..Self::default()
        };
        for column in &table.columns {
            related.used.reserve(column);
        }
        related
    }

    fn add(&mut self, choices: &[Words], kind: RelationKind) -> String {
        let spell = |words: &Words| {
            if self.camel_case {
                words.0.join("_").to_lower_camel_case()
            } else {
                words.0.join("_")
            }
        };
        let name = self.used.claim(choices, spell);
        self.relations.push(Relation {
            name: name.clone(),
            kind,
        });
        name
    }
}

/// The relations of each table, given the name of each that is an entity.
pub fn of(tables: &[DiscoveredTable], names: &[Option<String>]) -> Vec<Vec<Relation>> {
    let entity = |at: usize| names[at].clone().unwrap_or_default();
    let noun = |at: usize| Words::of(&entity(at));
    let mut related: Vec<_> = tables.iter().map(EntityRelations::new).collect();
    let foreign_keys = tables.iter().enumerate().flat_map(|(child, table)| {
        table
            .foreign_keys
            .iter()
            .map(move |foreign_key| (child, foreign_key))
    });
    let mut edges = Vec::new();
    for (child, foreign_key) in foreign_keys.filter(|(child, foreign_key)| {
        names[*child].is_some() && names[foreign_key.target].is_some()
    }) {
        let (role, parent) = (
            role(foreign_key, &noun(foreign_key.target).singular()),
            noun(foreign_key.target).singular(),
        );
        let suffix = if role == parent {
            Words::of("ref")
        } else {
            parent
        };
        let up = related[child].add(
            &[role.clone(), role.then(&suffix)],
            RelationKind::Join {
                entity: entity(foreign_key.target),
                on: foreign_key.join.clone(),
            },
        );
        edges.push(Edge {
            child,
            foreign_key,
            role,
            up,
            down: String::new(),
        });
    }
    for edge in &mut edges {
        let parent = &mut related[edge.foreign_key.target];
        if parent.relations.len() < MAX_RELATIONS {
            let on = edge
                .foreign_key
                .join
                .iter()
                .map(|(here, there)| (there.clone(), here.clone()))
                .collect();
            edge.down = parent.add(
                &children(edge, &tables[edge.child], &noun(edge.child)),
                RelationKind::Join {
                    entity: entity(edge.child),
                    on,
                },
            );
        }
    }
    for (at, table) in tables
        .iter()
        .enumerate()
        .filter(|(_, table)| is_junction_table(table))
    {
        let [first, second] = edges
            .iter()
            .filter(|edge| edge.child == at)
            .collect::<Vec<_>>()[..]
        else {
            continue;
        };
        for (near, far) in [(first, second), (second, first)] {
            let (owner, others) = (&mut related[near.foreign_key.target], far.role.plural());
            if !near.down.is_empty() && owner.relations.len() < MAX_RELATIONS {
                owner.add(
                    &[
                        others.clone(),
                        others.then(&Words::of("via")).then(&Words::of(&table.name)),
                    ],
                    RelationKind::Via([near.down.clone(), far.up.clone()]),
                );
            }
        }
    }
    related
        .into_iter()
        .map(|related| related.relations)
        .collect()
}

/// The words of the key's columns without `id` and the like, or else the parent's own noun.
fn role(foreign_key: &DiscoveredForeignKey, parent: &Words) -> Words {
    // In a composite key, a column that has its parent's name says nothing of the role.
    let distinctive = foreign_key
        .join
        .iter()
        .filter(|(here, there)| foreign_key.join.len() == 1 || here != there);
    let roles: Vec<_> = distinctive.map(|(here, there)| stem(here, there)).collect();
    match roles.split_first() {
        Some((first, others))
            if !first.0.is_empty() && others.iter().all(|other| other == first) =>
        {
            first.clone()
        }
        _ => parent.clone(),
    }
}

fn stem(column: &str, referenced: &str) -> Words {
    let Words(mut words) = Words::of(column);
    let referenced = Words::of(referenced);
    let is_key_word = |word: &String| KEY_WORDS.contains(&word.as_str());
    if words.len() > referenced.0.len() && words.ends_with(&referenced.0) {
        words.truncate(words.len() - referenced.0.len());
    } else if words.last().is_some_and(is_key_word) {
        words.pop();
    } else if words.first().is_some_and(is_key_word) {
        words.remove(0);
    }
    Words(words)
}

/// Names for the relation from a parent to the rows that refer to it, best first.
fn children(edge: &Edge, child: &DiscoveredTable, noun: &Words) -> Vec<Words> {
    let one_to_one = !child.key.is_empty()
        && child
            .key
            .iter()
            .all(|column| edge.foreign_key.join.iter().any(|(here, _)| here == column));
    let plain = if one_to_one {
        noun.singular()
    } else {
        noun.clone()
    };
    let by_role = plain.then(&Words::of("by")).then(&edge.role);
    let keys_to_parent = child
        .foreign_keys
        .iter()
        .filter(|foreign_key| foreign_key.target == edge.foreign_key.target)
        .count();
    let best = match edge.role.0.join(" ").as_str() {
        "parent" if edge.child == edge.foreign_key.target => Some(Words::of("children")),
        "boss" | "manager" | "reports to" | "supervisor"
            if edge.child == edge.foreign_key.target =>
        {
            Some(Words::of("reports"))
        }
        _ => (keys_to_parent == 1 && edge.child != edge.foreign_key.target).then_some(plain),
    };
    best.into_iter().chain([by_role]).collect()
}

/// It has two foreign keys, and is identified by them or holds nothing else.
fn is_junction_table(table: &DiscoveredTable) -> bool {
    let in_foreign_key = |column: &String| {
        table
            .foreign_keys
            .iter()
            .flat_map(|foreign_key| &foreign_key.join)
            .any(|(here, _)| here == column)
    };
    let identified = table.key.len() > 1
        && table.key.iter().all(in_foreign_key)
        && table.foreign_keys.iter().all(|foreign_key| {
            foreign_key
                .join
                .iter()
                .all(|(here, _)| table.key.contains(here))
        });
    table.foreign_keys.len() == 2
        && (identified
            || table
                .columns
                .iter()
                .all(|column| in_foreign_key(column) || table.key.contains(column)))
}
