//! The syntax of an expression, with the precedence of OData's URL conventions. No name is resolved here.

use caprail_model::{Arithmetic, Comparison, Result, Value};
use chrono::TimeDelta;

use crate::scan::{Position, Scanner};

/// An expression, for a [`crate::Binder`].
#[derive(Clone, Debug)]
pub struct Node<'a> {
    pub at: Position<'a>,
    pub(crate) kind: Kind<'a>,
}

#[derive(Clone, Debug)]
pub(crate) enum Kind<'a> {
    Literal(Value),
    Duration(TimeDelta),
    List(Vec<Node<'a>>),
    /// A property, an alias or a function call, and what follows it after slashes.
    Path(Vec<Segment<'a>>),
    /// `any` or `all` after a path, with its variable and condition.
    Lambda {
        over: Vec<Segment<'a>>,
        all: bool,
        predicate: Option<(&'a str, Box<Node<'a>>)>,
    },
    Not(Box<Node<'a>>),
    Negate(Box<Node<'a>>),
    And(Vec<Node<'a>>),
    Or(Vec<Node<'a>>),
    Binary(Box<Node<'a>>, Operator, Box<Node<'a>>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operator {
    Compare(Comparison),
    Compute(Arithmetic),
    In,
    Has,
}

/// From the loosest to the tightest. `not` and `-` come between the last two.
const LEVELS: [&[(Operator, &str)]; 5] = [
    &[
        (Operator::Compare(Comparison::Eq), "eq"),
        (Operator::Compare(Comparison::Ne), "ne"),
    ],
    &[
        (Operator::Compare(Comparison::Gt), "gt"),
        (Operator::Compare(Comparison::Ge), "ge"),
        (Operator::Compare(Comparison::Lt), "lt"),
        (Operator::Compare(Comparison::Le), "le"),
    ],
    &[
        (Operator::Compute(Arithmetic::Add), "add"),
        (Operator::Compute(Arithmetic::Sub), "sub"),
    ],
    &[
        (Operator::Compute(Arithmetic::Mul), "mul"),
        (Operator::Compute(Arithmetic::Div), "div"),
        (Operator::Compute(Arithmetic::DivBy), "divby"),
        (Operator::Compute(Arithmetic::Mod), "mod"),
    ],
    &[(Operator::In, "in"), (Operator::Has, "has")],
];
const TIGHTEST: usize = LEVELS.len() - 1;

/// A name, and what is in parentheses after it: a key, or a function's arguments.
#[derive(Clone, Debug)]
pub struct Segment<'a> {
    pub at: Position<'a>,
    pub name: &'a str,
    pub arguments: Option<Vec<Argument<'a>>>,
}

#[derive(Clone, Debug)]
pub struct Argument<'a> {
    pub name: Option<&'a str>,
    pub value: Node<'a>,
}

impl<'a> Node<'a> {
    /// Reads the value of an option that is not one of OData's own, such as a function's parameter.
    pub fn parse(option: &'a str, text: &'a str) -> Result<Self> {
        Scanner::parse_all(option, text, Scanner::expression)
    }

    pub(crate) fn is_count(&self) -> bool {
        matches!(&self.kind, Kind::Path(path) if path.last().is_some_and(|last| last.name == "$count"))
    }
}

impl<'a> Segment<'a> {
    /// Reads one decoded segment of a resource's path.
    pub fn parse(text: &'a str) -> Result<Self> {
        Scanner::parse_all(text, text, Scanner::segment)
    }
}

impl<'a> Scanner<'a> {
    pub(crate) fn expression(&mut self) -> Result<Node<'a>> {
        self.junction("or", Kind::Or, |scanner| {
            scanner.junction("and", Kind::And, |scanner| scanner.binary(0))
        })
    }

    /// A placeholder for something that is not supported.
    pub(crate) fn refused(&mut self, at: Position<'a>, what: &str) -> Kind<'a> {
        self.refuse(at, what);
        Kind::Literal(Value::Null)
    }

    fn junction(
        &mut self,
        word: &str,
        join: fn(Vec<Node<'a>>) -> Kind<'a>,
        operand: fn(&mut Self) -> Result<Node<'a>>,
    ) -> Result<Node<'a>> {
        let at = self.position();
        let operands = self.separated(|scanner| scanner.keyword(word), operand)?;
        Ok(match <[Node; 1]>::try_from(operands) {
            Ok([only]) => only,
            Err(operands) => Node {
                at,
                kind: join(operands),
            },
        })
    }

    fn binary(&mut self, level: usize) -> Result<Node<'a>> {
        let operand = |scanner: &mut Self| match TIGHTEST - level {
            0 => scanner.primary(),
            1 => scanner.unary(),
            _ => scanner.binary(level + 1),
        };
        let depth = self.depth;
        let mut left = operand(self)?;
        while let (at, Some(operator)) = (self.position(), self.one_of(LEVELS[level])) {
            let right = match operator {
                Operator::In if self.peek() == Some('(') => Node {
                    at: self.at,
                    kind: Kind::List(self.enclosed(['(', ')'], Self::expression)?),
                },
                _ => operand(self)?,
            };
            // A chain nests to the left, without any parenthesis.
            if matches!(left.kind, Kind::Binary(..)) {
                self.deepen()?;
            }
            let kind = Kind::Binary(left.into(), operator, right.into());
            left = Node { at, kind };
        }
        self.depth = depth;
        Ok(left)
    }

    fn unary(&mut self) -> Result<Node<'a>> {
        let at = self.position();
        let negates = (self.rest().strip_prefix('-'))
            .is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()));
        let kind = if self.keyword("not") {
            Kind::Not(self.nested(Self::unary)?.into())
        } else if negates && self.eat('-') {
            Kind::Negate(self.nested(Self::unary)?.into())
        } else {
            return self.binary(TIGHTEST);
        };
        Ok(Node { at, kind })
    }

    fn primary(&mut self) -> Result<Node<'a>> {
        let at = self.position();
        let kind = match self.peek() {
            Some('(') => return self.parenthesised(Self::expression),
            Some('[') => Kind::List(self.enclosed(['[', ']'], Self::json_value)?),
            Some('{') => {
                self.enclosed(['{', '}'], Self::json_member)?;
                self.refused(at, "an object")
            }
            Some('"') => return Err(at.bad("text goes in single quotes")),
            _ => match self.literal()? {
                Some(literal) => literal,
                None => self.path()?,
            },
        };
        Ok(Node { at, kind })
    }

    fn json_value(&mut self) -> Result<Node<'a>> {
        if self.peek() != Some('"') {
            return self.expression();
        }
        Ok(Node {
            at: self.at,
            kind: Kind::Literal(self.json_string()?),
        })
    }

    fn json_member(&mut self) -> Result<Node<'a>> {
        if self.peek() != Some('"') {
            return Err(self.expected("a name in double quotes"));
        }
        self.json_string()?;
        self.expect(':')?;
        self.json_value()
    }

    fn path(&mut self) -> Result<Kind<'a>> {
        let mut segments = vec![self.segment()?];
        while self.eat('/') {
            let before = self.at;
            if let Some(all) = self.one_of(&[(false, "any"), (true, "all")])
                && self.rest().starts_with('(')
            {
                return self.lambda(segments, all);
            }
            self.at = before;
            let segment = match segments[0].name {
                "@claims" => self.claim_name()?,
                _ => self.segment()?,
            };
            if segment.name.starts_with('@') {
                self.refuse(segment.at, "an annotation");
            }
            segments.push(segment);
        }
        Ok(Kind::Path(segments))
    }

    /// It may hold dots, colons and hyphens. In single quotes it may hold anything else, such as the slashes of a URL.
    fn claim_name(&mut self) -> Result<Segment<'a>> {
        let at = self.position();
        let name = match self.eat('\'') {
            true => {
                let name = self.take_while(|it| it != '\'');
                self.expect('\'').map(|()| name)?
            }
            false => self.take_while(|it| it.is_alphanumeric() || "_.:-".contains(it)),
        };
        if name.is_empty() {
            return Err(self.expected("the name of a claim"));
        }
        Ok(Segment {
            at,
            name,
            arguments: None,
        })
    }

    fn lambda(&mut self, over: Vec<Segment<'a>>, all: bool) -> Result<Kind<'a>> {
        let predicate = self.parenthesised(|scanner| {
            if !all && scanner.peek() == Some(')') {
                return Ok(None);
            }
            let variable = scanner.identifier("a variable, as in all(x: x/Name eq 'a')")?;
            scanner.expect(':')?;
            Ok(Some((variable, scanner.expression()?.into())))
        })?;
        Ok(Kind::Lambda {
            over,
            all,
            predicate,
        })
    }

    /// A name in a path. Only a type, a function or an annotation has a qualified one, and Caprail defines none.
    pub(crate) fn path_name(&mut self, what: &str) -> Result<&'a str> {
        let at = self.position();
        let name = self.name(what)?;
        let qualifier = name.starts_with('@') && self.eat('#');
        if qualifier {
            self.name("a qualifier")?;
        }
        if qualifier || name.contains('.') {
            self.refuse(
                at,
                format_args!("the type, function or annotation '{name}'"),
            );
        }
        Ok(name)
    }

    pub(crate) fn segment(&mut self) -> Result<Segment<'a>> {
        let at = self.position();
        let name = self.path_name("a value or a property")?;
        let mut arguments = None;
        while self.rest().starts_with('(') {
            if name == "$count" {
                self.nested_options(&["$filter", "$search"], "$count")?;
                self.refuse(at, "an option of $count");
            } else if name.eq_ignore_ascii_case("case") {
                self.enclosed(['(', ')'], Self::case)?;
                self.refuse(at, "the function case");
            } else if arguments.is_some() {
                self.enclosed(['(', ')'], Self::argument)?;
                self.refuse(at, "a key after a function");
            } else {
                arguments = Some(self.enclosed(['(', ')'], Self::argument)?);
            }
        }
        if matches!(name, "$root" | "$filter") {
            self.refuse(at, format_args!("{name} in a path"));
        }
        Ok(Segment {
            at,
            name,
            arguments,
        })
    }

    fn case(&mut self) -> Result<Node<'a>> {
        self.expression()?;
        self.expect(':')?;
        self.expression()
    }

    fn argument(&mut self) -> Result<Argument<'a>> {
        let before = self.position();
        let name = self.peek_name().map(|name| self.take(name.len()));
        let name = name.filter(|_| self.eat('='));
        if name.is_none() {
            self.at = before;
        }
        let value = self.expression()?;
        Ok(Argument { name, value })
    }
}
