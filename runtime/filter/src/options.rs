//! The query options of a request, and those in parentheses after an expansion.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Condition, Direction, Error, Result};

use crate::apply::Transformation;
use crate::expression::Node;
use crate::scan::{Position, Scanner};

const SYSTEM: [&str; 17] = [
    "$filter",
    "$search",
    "$orderby",
    "$top",
    "$skip",
    "$count",
    "$select",
    "$expand",
    "$compute",
    "$apply",
    "$levels",
    "$skiptoken",
    "$format",
    "$deltatoken",
    "$id",
    "$index",
    "$schemaversion",
];
/// The options that may appear in parentheses.
const NESTED: &[&str] = SYSTEM.as_slice().split_at(11).0;

#[derive(Clone, Debug, Default)]
pub struct Options<'a> {
    pub filter: Option<Node<'a>>,
    pub search: Option<Condition>,
    pub orderby: Vec<Order<'a>>,
    pub select: Vec<Item<'a>>,
    pub expand: Vec<Expand<'a>>,
    pub apply: Vec<Transformation<'a>>,
    pub top: Option<u64>,
    pub skip: Option<u64>,
    pub count: bool,
    pub levels: Option<u64>,
    pub skiptoken: Option<&'a str>,
    pub format: Option<&'a str>,
    /// Each name with its `@`.
    pub aliases: Vec<(&'a str, Node<'a>)>,
    /// The options that are not OData's, as they were given.
    pub custom: Vec<(&'a str, &'a str)>,
    given: Vec<&'a str>,
}

#[derive(Clone, Debug)]
pub struct Order<'a> {
    pub by: Node<'a>,
    pub direction: Direction,
}

/// A path in `$select` or `$expand`. Its last name may be `*`.
#[derive(Clone, Debug)]
pub struct Item<'a> {
    pub at: Position<'a>,
    pub path: Vec<&'a str>,
}

#[derive(Clone, Debug)]
pub struct Expand<'a> {
    pub item: Item<'a>,
    /// The path ended in `/$count`, which asks for the number of the rows without the rows.
    pub count_only: bool,
    pub options: Options<'a>,
}

impl<'a> Options<'a> {
    /// Reads the decoded names and values of a query string.
    pub fn parse(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Self> {
        let mut options = Self::default();
        for (written, value) in pairs {
            match Self::system_name(written) {
                Some(name) => Scanner::parse_all(name, value, |text| options.read(name, text))?,
                None if written.starts_with('@') => {
                    Scanner::parse_all(written, value, |text| options.read(written, text))?;
                }
                None if written.starts_with('$') => return Err(Self::unknown(written, [])),
                None => options.custom.push((written, value)),
            }
        }
        Ok(options)
    }

    /// The usual spelling of one of OData's options, which may be written in any case and without its `$`.
    pub fn system_name(written: &str) -> Option<&'static str> {
        // `id` is left for a parameter, since `$id` has a meaning only on `$entity`.
        let bare = written.strip_prefix('$');
        let bare = bare.or(Some(written).filter(|name| !name.eq_ignore_ascii_case("id")))?;
        SYSTEM
            .into_iter()
            .find(|name| name[1..].eq_ignore_ascii_case(bare))
    }

    /// The error for an option that is neither OData's nor one of `others`.
    pub fn unknown(written: &str, others: impl IntoIterator<Item = &'a str>) -> Error {
        let hint = did_you_mean(written, others.into_iter().chain(SYSTEM));
        Error::bad_request(format!("there is no option '{written}'{hint}"))
    }

    /// The first of OData's options that was given and is not among `names`.
    pub fn beyond(&self, names: &[&str]) -> Option<&'a str> {
        let mut system = self.given.iter().filter(|name| name.starts_with('$'));
        system.find(|name| !names.contains(name)).copied()
    }

    /// Refuses any of OData's options that is not among `names`, as having no meaning for `subject`.
    pub fn allow_only(&self, names: &[&str], subject: &str) -> Result<()> {
        match self.beyond(names) {
            Some(name) => Err(Error::bad_request(format!(
                "{name} does not apply to {subject}"
            ))),
            None => Ok(()),
        }
    }

    fn read(&mut self, name: &'a str, text: &mut Scanner<'a>) -> Result<()> {
        let at = text.position();
        if self.given.contains(&name) {
            return Err(at.bad(format_args!("{name} is given twice")));
        }
        self.given.push(name);
        match name {
            "$filter" => self.filter = Some(text.expression()?),
            "$search" => self.search = Some(text.search()?),
            "$orderby" => self.orderby = text.list(Scanner::order)?,
            "$select" => self.select = text.list(Scanner::selected)?,
            "$expand" => self.expand = text.list(Scanner::expanded)?,
            "$apply" => self.apply = text.apply()?,
            "$top" => self.top = Some(text.whole_number()?),
            "$skip" => self.skip = Some(text.whole_number()?),
            "$count" => self.count = text.boolean()?,
            "$levels" => self.levels = Some(text.levels()?),
            "$skiptoken" => self.skiptoken = Some(text.take_while(|_| true)),
            "$format" => self.format = Some(text.take_while(|_| true)),
            "$compute" => {
                text.list(|text| text.expression().and_then(|_| text.alias()))?;
                text.refuse(at, name);
            }
            _ if name.starts_with('@') => self.aliases.push((name, text.expression()?)),
            _ => {
                text.take_while(|_| true);
                text.refuse(at, name);
            }
        }
        Ok(())
    }
}

impl<'a> Scanner<'a> {
    pub(crate) fn nested_options(&mut self, allowed: &[&str], after: &str) -> Result<Options<'a>> {
        let mut options = Options::default();
        let option = |scanner: &mut Self| {
            let at = scanner.position();
            let written = scanner.name("an option, such as $select")?;
            let name = match Options::system_name(written) {
                Some(name) if allowed.contains(&name) => name,
                Some(name) => return Err(at.bad(format_args!("{name} cannot follow {after}"))),
                None if written.starts_with('@') => written,
                None => return Err(at.locate(Options::unknown(written, []))),
            };
            scanner.expect('=')?;
            options.read(name, scanner)
        };
        self.parenthesised(|scanner| scanner.separated(|scanner| scanner.eat(';'), option))?;
        Ok(options)
    }

    fn order(&mut self) -> Result<Order<'a>> {
        let directions = [
            (Direction::Ascending, "asc"),
            (Direction::Descending, "desc"),
        ];
        Ok(Order {
            by: self.expression()?,
            direction: self.one_of(&directions).unwrap_or_default(),
        })
    }

    fn item(&mut self) -> Result<Item<'a>> {
        let at = self.position();
        let name = |scanner: &mut Self| {
            if scanner.eat('*') {
                return Ok("*");
            }
            let name = scanner.path_name("a property")?;
            if name.starts_with('@') || matches!(name, "$ref" | "$value") {
                scanner.refuse(at, format_args!("{name} here"));
            } else if scanner.rest().starts_with(".*") {
                scanner.take(2);
                scanner.refuse(at, "selecting the operations of a schema");
            }
            Ok(name)
        };
        let path = self.separated(|scanner| scanner.eat('/'), name)?;
        Ok(Item { at, path })
    }

    fn selected(&mut self) -> Result<Item<'a>> {
        let item = self.item()?;
        if let Some(inside) = self.rest().strip_prefix('(') {
            // Either options, or the parameters that identify one overload of a function.
            if inside.split(')').next().is_some_and(|it| it.contains('=')) {
                self.nested_options(NESTED, "a property")?;
            } else {
                self.enclosed(['(', ')'], |scanner| scanner.name("a parameter"))?;
            }
            self.refuse(item.at, "an option inside $select");
        }
        Ok(item)
    }

    fn expanded(&mut self) -> Result<Expand<'a>> {
        let mut item = self.item()?;
        let (allowed, after) = match item.path[..] {
            [_, .., "$count"] => (&NESTED[..2], "$count"),
            [_, .., "$ref"] => (&NESTED[..6], "$ref"),
            _ => (NESTED, "an expansion"),
        };
        let count_only = after == "$count";
        if count_only {
            item.path.pop();
        }
        let options = match self.peek() {
            Some('(') => self.nested_options(allowed, after)?,
            _ => Options::default(),
        };
        Ok(Expand {
            item,
            count_only,
            options,
        })
    }

    /// Sources count rows in signed integers.
    fn whole_number(&mut self) -> Result<u64> {
        let before = self.position();
        let number = self.take_while(|c| c.is_ascii_digit()).parse::<i64>();
        number.map(i64::unsigned_abs).map_err(|_| {
            self.at = before;
            self.expected("a whole number from 0 to 9223372036854775807")
        })
    }

    fn boolean(&mut self) -> Result<bool> {
        self.one_of(&[(true, "true"), (false, "false")])
            .ok_or_else(|| self.expected("true or false"))
    }

    fn levels(&mut self) -> Result<u64> {
        let at = self.position();
        if self.keyword("max") {
            self.refuse(at, "$levels=max");
            return Ok(1);
        }
        if self.rest().starts_with('0') {
            return Err(self.expected("a number from 1"));
        }
        self.whole_number()
    }
}
