//! The syntax of `$apply`, from OData's extension for data aggregation.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Aggregate, Condition, Result};

use crate::expression::Node;
use crate::scan::{Position, Scanner};

#[derive(Clone, Debug)]
pub enum Transformation<'a> {
    Filter(Node<'a>),
    Search(Position<'a>, Condition),
    /// `groupby`, or `aggregate` if there is nothing to group by.
    Group {
        at: Position<'a>,
        by: Vec<Node<'a>>,
        measures: Vec<Measure<'a>>,
    },
}

/// `Total with sum as Revenue`, or `$count as Orders`.
#[derive(Clone, Debug)]
pub struct Measure<'a> {
    pub at: Position<'a>,
    pub alias: &'a str,
    pub function: Aggregate,
    pub of: Option<Node<'a>>,
}

const METHODS: [(Aggregate, &str); 5] = [
    (Aggregate::Sum, "sum"),
    (Aggregate::Min, "min"),
    (Aggregate::Max, "max"),
    (Aggregate::Avg, "average"),
    (Aggregate::CountDistinct, "countdistinct"),
];

const SUPPORTED: [&str; 5] = ["filter", "search", "groupby", "aggregate", "identity"];
const UNSUPPORTED: [&str; 19] = [
    "addnested",
    "ancestors",
    "bottomcount",
    "bottompercent",
    "bottomsum",
    "compute",
    "concat",
    "descendants",
    "expand",
    "join",
    "nest",
    "orderby",
    "outerjoin",
    "skip",
    "top",
    "topcount",
    "toppercent",
    "topsum",
    "traverse",
];

impl<'a> Scanner<'a> {
    pub(crate) fn apply(&mut self) -> Result<Vec<Transformation<'a>>> {
        let transformations = self.separated(|scanner| scanner.eat('/'), Self::transformation)?;
        Ok(transformations.into_iter().flatten().collect())
    }

    fn transformation(&mut self) -> Result<Option<Transformation<'a>>> {
        let at = self.position();
        Ok(Some(match self.path_name("a transformation")? {
            "identity" => return Ok(None),
            "filter" => Transformation::Filter(self.parenthesised(Self::expression)?),
            "search" => Transformation::Search(at, self.parenthesised(Self::search)?),
            "groupby" => self.parenthesised(|scanner| scanner.groupby(at))?,
            "aggregate" => Transformation::Group {
                at,
                by: Vec::new(),
                measures: self.parenthesised(|scanner| scanner.list(Self::measure))?,
            },
            name if UNSUPPORTED.contains(&name) || name.contains('.') => {
                self.refuse(at, format_args!("the transformation {name}"));
                self.parenthesised(Self::skip_balanced)?;
                return Ok(None);
            }
            name => {
                let hint = did_you_mean(name, SUPPORTED);
                return Err(at.bad(format_args!("there is no transformation '{name}'{hint}")));
            }
        }))
    }

    fn groupby(&mut self, at: Position<'a>) -> Result<Transformation<'a>> {
        let by = self.parenthesised(|scanner| scanner.list(Self::grouping))?;
        let mut measures = Vec::new();
        if self.eat(',') {
            let inner = self.position();
            match self.apply()?.as_mut_slice() {
                [] => {}
                [
                    Transformation::Group {
                        by,
                        measures: within,
                        ..
                    },
                ] if by.is_empty() => {
                    measures.append(within);
                }
                _ => self.refuse(inner, "anything but one aggregate inside groupby"),
            }
        }
        Ok(Transformation::Group { at, by, measures })
    }

    fn grouping(&mut self) -> Result<Node<'a>> {
        let at = self.position();
        let called = self.rest().split_once('(').map(|(name, _)| name);
        if let Some(name @ ("rollup" | "rollupall" | "rolluprecursive")) = called {
            self.refuse(at, name);
        }
        self.expression()
    }

    fn measure(&mut self) -> Result<Measure<'a>> {
        let at = self.position();
        let of = match self.keyword("$count") {
            true => None,
            false => Some(self.expression()?),
        };
        let function = match &of {
            None => Aggregate::Count,
            // The number of related rows, over the whole group.
            Some(node) if node.is_count() && self.peek_name() == Some("as") => Aggregate::Sum,
            Some(_) if self.keyword("with") => self.method()?,
            Some(_) => return Err(self.expected("'with', as in Total with sum as Revenue")),
        };
        while let (from, true) = (self.position(), self.keyword("from")) {
            self.refuse(from, "'from' in an aggregate");
            self.list(Self::expression)?;
            if self.keyword("with") {
                self.method()?;
            }
        }
        Ok(Measure {
            at,
            alias: self.alias()?,
            function,
            of,
        })
    }

    fn method(&mut self) -> Result<Aggregate> {
        if self.peek_name().is_some_and(|name| name.contains('.')) {
            return self.path_name("a method").map(|_| Aggregate::Count);
        }
        self.one_of(&METHODS)
            .ok_or_else(|| self.expected("sum, min, max, average or countdistinct"))
    }

    pub(crate) fn alias(&mut self) -> Result<&'a str> {
        if !self.keyword("as") {
            return Err(self.expected("'as' and a name for the result"));
        }
        self.identifier("a name for the result")
    }

    /// Skips the arguments of a transformation that is not run, checking only that they are balanced.
    fn skip_balanced(&mut self) -> Result<()> {
        loop {
            self.take_while(|c| !matches!(c, '(' | ')' | '\''));
            match self.peek() {
                Some('(') => self.parenthesised(Self::skip_balanced)?,
                Some('\'') => drop(self.string()?),
                _ => return Ok(()),
            }
        }
    }
}
