//! Relations from foreign keys, named as a person would name them: one each way for every key, and one across
//! every table that only links two others.

use caprail_engine::{DiscoveredForeignKey, DiscoveredTable};
use heck::ToLowerCamelCase;

use super::names::{Taken, Words};

/// The most relations that an entity takes.
const RELATIONS: usize = 128;

/// The last words of a column that say only that it refers to something.
const KEY_WORDS: [&str; 9] = [
    "id", "uuid", "key", "code", "fk", "ref", "no", "num", "number",
];

pub struct Relation {
    pub name: String,
    pub way: Way,
}

pub enum Way {
    Join {
        entity: String,
        on: Vec<(String, String)>,
    },
    Via([String; 2]),
}

/// One foreign key between two entities.
struct Edge<'a> {
    child: usize,
    link: &'a DiscoveredForeignKey,
    /// What the parent is to the child: `artist`, `origin`, `reports to`.
    role: Words,
    /// The names of its relations, from the child and from the parent.
    up: String,
    down: String,
}

/// One entity's relations so far.
#[derive(Default)]
struct Related {
    relations: Vec<Relation>,
    taken: Taken,
    camel_case: bool,
}

impl Related {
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
            related.taken.reserve(column);
        }
        related
    }

    fn add(&mut self, choices: &[Words], way: Way) -> String {
        let spell = |words: &Words| {
            if self.camel_case {
                words.0.join("_").to_lower_camel_case()
            } else {
                words.0.join("_")
            }
        };
        let name = self.taken.claim(choices, spell);
        self.relations.push(Relation {
            name: name.clone(),
            way,
        });
        name
    }
}

/// The relations of each table, given the name of each that is an entity.
pub fn of(tables: &[DiscoveredTable], names: &[Option<String>]) -> Vec<Vec<Relation>> {
    let entity = |at: usize| names[at].clone().unwrap_or_default();
    let noun = |at: usize| Words::of(&entity(at));
    let mut related: Vec<_> = tables.iter().map(Related::new).collect();
    let foreign_keys = tables
        .iter()
        .enumerate()
        .flat_map(|(child, table)| table.foreign_keys.iter().map(move |link| (child, link)));
    let mut edges = Vec::new();
    for (child, link) in
        foreign_keys.filter(|(child, link)| names[*child].is_some() && names[link.target].is_some())
    {
        let (role, parent) = (
            role(link, &noun(link.target).singular()),
            noun(link.target).singular(),
        );
        let suffix = if role == parent {
            Words::of("ref")
        } else {
            parent
        };
        let up = related[child].add(
            &[role.clone(), role.then(&suffix)],
            Way::Join {
                entity: entity(link.target),
                on: link.join.clone(),
            },
        );
        edges.push(Edge {
            child,
            link,
            role,
            up,
            down: String::new(),
        });
    }
    for edge in &mut edges {
        let parent = &mut related[edge.link.target];
        if parent.relations.len() < RELATIONS {
            let on = edge
                .link
                .join
                .iter()
                .map(|(here, there)| (there.clone(), here.clone()))
                .collect();
            edge.down = parent.add(
                &children(edge, &tables[edge.child], &noun(edge.child)),
                Way::Join {
                    entity: entity(edge.child),
                    on,
                },
            );
        }
    }
    for (at, table) in tables
        .iter()
        .enumerate()
        .filter(|(_, table)| only_links(table))
    {
        let [first, second] = edges
            .iter()
            .filter(|edge| edge.child == at)
            .collect::<Vec<_>>()[..]
        else {
            continue;
        };
        for (near, far) in [(first, second), (second, first)] {
            let (owner, others) = (&mut related[near.link.target], far.role.plural());
            if !near.down.is_empty() && owner.relations.len() < RELATIONS {
                owner.add(
                    &[
                        others.clone(),
                        others.then(&Words::of("via")).then(&Words::of(&table.name)),
                    ],
                    Way::Via([near.down.clone(), far.up.clone()]),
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
fn role(link: &DiscoveredForeignKey, parent: &Words) -> Words {
    // In a composite key, a column that has its parent's name says nothing of the role.
    let telling = link
        .join
        .iter()
        .filter(|(here, there)| link.join.len() == 1 || here != there);
    let roles: Vec<_> = telling.map(|(here, there)| stem(here, there)).collect();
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
            .all(|column| edge.link.join.iter().any(|(here, _)| here == column));
    let plain = if one_to_one {
        noun.singular()
    } else {
        noun.clone()
    };
    let by_role = plain.then(&Words::of("by")).then(&edge.role);
    let ways = child
        .foreign_keys
        .iter()
        .filter(|link| link.target == edge.link.target)
        .count();
    let best = match edge.role.0.join(" ").as_str() {
        "parent" if edge.child == edge.link.target => Some(Words::of("children")),
        "boss" | "manager" | "reports to" | "supervisor" if edge.child == edge.link.target => {
            Some(Words::of("reports"))
        }
        _ => (ways == 1 && edge.child != edge.link.target).then_some(plain),
    };
    best.into_iter().chain([by_role]).collect()
}

/// It has two foreign keys, and is identified by them or holds nothing else.
fn only_links(table: &DiscoveredTable) -> bool {
    let linking = |column: &String| {
        table
            .foreign_keys
            .iter()
            .flat_map(|link| &link.join)
            .any(|(here, _)| here == column)
    };
    let identified = table.key.len() > 1
        && table.key.iter().all(linking)
        && table
            .foreign_keys
            .iter()
            .all(|link| link.join.iter().all(|(here, _)| table.key.contains(here)));
    table.foreign_keys.len() == 2
        && (identified
            || table
                .columns
                .iter()
                .all(|column| linking(column) || table.key.contains(column)))
}
