//! The query language: conditions joined by `&&`, `||` and `!!`, among which stand `expand(...)` and `fields:[...]`.

use caprail_model::{Condition, Result, Selection, limits};

use super::predicate;
use super::scanner::Scanner;
use crate::field_path::{PathRoot, ResolvedPath};
use crate::selection;

const NAME_DELIMITERS: &str = "(){}[],\":!<>=~^*&|";

#[derive(Debug)]
pub struct Parsed {
    pub filter: Option<Condition>,
    pub select: Selection,
    /// The path of each `expand(...)`, as it is written.
    pub expand_paths: Vec<String>,
}

/// Names are resolved as they are read, so that a wrong one is reported with its position.
pub fn parse(root: PathRoot<'_>, text: &str) -> Result<Parsed> {
    let mut parser = Parser {
        scanner: Scanner::new(text),
        root,
        depth: 0,
        terms: 0,
        related: false,
        select: Selection::default(),
        expand_paths: Vec::new(),
        fields: Fields::default(),
    };
    let filter = if parser.scanner.at_end() {
        None
    } else {
        parser.disjunction()?
    };
    if !parser.scanner.at_end() {
        return Err(parser
            .scanner
            .expected("&& or ||; put a value with spaces in quotes"));
    }
    parser.fields.apply(&mut parser.select);
    Ok(Parsed {
        filter,
        select: parser.select,
        expand_paths: parser.expand_paths,
    })
}

struct Parser<'t, 's> {
    scanner: Scanner<'t>,
    /// The rows that names refer to at this point.
    root: PathRoot<'s>,
    depth: usize,
    terms: usize,
    /// Whether this point is inside `relation:{ }`.
    related: bool,
    select: Selection,
    expand_paths: Vec<String>,
    fields: Fields<'s>,
}

#[derive(Default)]
struct Fields<'s> {
    kept: Vec<ResolvedPath<'s>>,
    omitted: Vec<ResolvedPath<'s>>,
}

impl Fields<'_> {
    fn apply(&self, select: &mut Selection) {
        selection::keep(select, &self.kept);
        for path in &self.omitted {
            selection::omit(select, path);
        }
    }
}

/// Each rule gives `None` for text that holds directives and no condition.
impl<'t, 's> Parser<'t, 's> {
    fn disjunction(&mut self) -> Result<Option<Condition>> {
        let start = self.scanner.mark();
        let first = self.conjunction()?;
        if !self.scanner.eat(&["||"]) {
            return Ok(first);
        }
        let mut alternatives = vec![require_condition(first, start)?];
        loop {
            let start = self.scanner.mark();
            alternatives.push(require_condition(self.conjunction()?, start)?);
            if !self.scanner.eat(&["||"]) {
                return Ok(Some(Condition::Or(alternatives)));
            }
        }
    }

    fn conjunction(&mut self) -> Result<Option<Condition>> {
        let mut conditions = Vec::from_iter(self.term()?);
        while self.scanner.eat(&["&&"]) {
            conditions.extend(self.term()?);
        }
        Ok(Condition::all_of(conditions))
    }

    fn term(&mut self) -> Result<Option<Condition>> {
        let start = self.scanner.mark();
        if self.scanner.eat(&["!!"]) {
            let inner = self.nested(Self::term)?;
            return require_condition(inner, start).map(|condition| Some(!condition));
        }
        if self.scanner.eat(&["("]) {
            let inner = self.nested(Self::disjunction)?;
            return self.scanner.expect(")", "&&, || or )").map(|()| inner);
        }
        self.count()?;
        if self.scanner.eat(&["text", "("]) {
            return self.search().map(Some);
        }
        if self.scanner.eat(&["expand", "("]) {
            self.expansion()?;
        } else if self.scanner.eat(&["fields", ":", "["]) {
            let mut fields = std::mem::take(&mut self.fields);
            self.field_list(self.root, &mut fields)?;
            self.fields = fields;
        } else {
            return self.test().map(Some);
        }
        if self.related {
            return Err(start.error("expand and fields cannot stand inside { }; move them out"));
        }
        Ok(None)
    }

    fn test(&mut self) -> Result<Condition> {
        let (start, path) = self.path("a condition, such as Name:value")?;
        self.scanner.expect(":", "a colon after the field")?;
        if !self.scanner.eat(&["{"]) {
            let target = self
                .root
                .resolve(&path)
                .map_err(|error| start.locate(error))?;
            return predicate::read(&mut self.scanner, &target);
        }
        let resolved = self
            .root
            .relations(&path)
            .map_err(|error| start.locate(error))?;
        let outer = (self.root, self.related);
        (self.root, self.related) = (resolved.target, true);
        let inner = require_condition(self.nested(Self::disjunction)?, start)?;
        (self.root, self.related) = outer;
        self.scanner.expect("}", "&&, || or }")?;
        Ok(Condition::Any(resolved.path(), Box::new(inner)))
    }

    fn search(&mut self) -> Result<Condition> {
        let start = self.scanner.mark();
        let words = self
            .scanner
            .string()?
            .filter(|words| !words.trim().is_empty());
        let words = words.ok_or_else(|| start.expected("the words to search for, in quotes"))?;
        self.scanner.expect(")", ")")?;
        Ok(Condition::search(&words))
    }

    fn expansion(&mut self) -> Result<()> {
        let (start, path) = self.path("a relation")?;
        let written = self.scanner.since(start).to_owned();
        let resolved = self
            .root
            .relations(&path)
            .map_err(|error| start.locate(error))?;
        let mut fields = Fields::default();
        if self.scanner.eat(&[","]) {
            if !self.scanner.eat(&["fields", ":", "["]) {
                return Err(self
                    .scanner
                    .mark()
                    .expected("fields:[...]; each relation takes its own expand"));
            }
            self.field_list(resolved.target, &mut fields)?;
        }
        self.scanner.expect(")", ")")?;
        fields.apply(selection::expand(&mut self.select, &resolved.relations));
        if !self.expand_paths.contains(&written) {
            self.expand_paths.push(written);
        }
        Ok(())
    }

    /// What follows `fields:[`. A name with no sign is kept.
    fn field_list(&mut self, root: PathRoot<'s>, fields: &mut Fields<'s>) -> Result<()> {
        loop {
            self.count()?;
            let omitted = !self.scanner.eat(&["+"]) && self.scanner.eat(&["-"]);
            let (start, path) = self.path("a field")?;
            let resolved = root.resolve(&path).map_err(|error| start.locate(error))?;
            if omitted {
                &mut fields.omitted
            } else {
                &mut fields.kept
            }
            .push(resolved);
            if !self.scanner.eat(&[","]) {
                return self.scanner.expect("]", "a comma or ]");
            }
        }
    }

    /// A dotted path, without its quotes and any `[*]`, and where it starts.
    fn path(&mut self, what: &str) -> Result<(Scanner<'t>, String)> {
        let start = self.scanner.mark();
        let mut path = String::new();
        loop {
            if let Some(quoted) = self.scanner.string()? {
                path.push_str(&quoted);
            } else if !self.scanner.eat_adjacent("[*]") {
                match self.scanner.word(NAME_DELIMITERS) {
                    "" if path.is_empty() => return Err(start.expected(what)),
                    "" => return Ok((start, path)),
                    word => path.push_str(word),
                }
            }
        }
    }

    fn nested(
        &mut self,
        rule: fn(&mut Self) -> Result<Option<Condition>>,
    ) -> Result<Option<Condition>> {
        if self.depth == limits::NESTING {
            let cause = format!(
                "the query is nested deeper than the limit of {}",
                limits::NESTING
            );
            return Err(self.scanner.error(&cause));
        }
        self.depth += 1;
        let inner = rule(self)?;
        self.depth -= 1;
        Ok(inner)
    }

    fn count(&mut self) -> Result<()> {
        self.terms += 1;
        if self.terms <= limits::LIST_ITEMS {
            return Ok(());
        }
        let cause = format!(
            "the query has more terms than the limit of {}",
            limits::LIST_ITEMS
        );
        Err(self.scanner.error(&cause))
    }
}

fn require_condition(condition: Option<Condition>, start: Scanner<'_>) -> Result<Condition> {
    condition.ok_or_else(|| start.error("expand and fields are no conditions; join them with &&"))
}

#[cfg(test)]
mod tests;
