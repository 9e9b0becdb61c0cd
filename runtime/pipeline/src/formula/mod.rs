//! The expressions of `compute` steps. They are parsed and typed at load, so that evaluating one cannot fail.

mod function;
mod syntax;

use caprail_model::{Name, Record, Type, Value};

use function::Function;
use syntax::Term;

/// A formula includes those that it names, so a chain of them could otherwise double at each step.
const MAX_TERMS: usize = 1_000;

#[derive(Clone, Debug)]
pub struct Formula {
    pub ty: Type,
    node: Node,
}

#[derive(Clone, Debug)]
enum Node {
    Constant(Value),
    /// A field of the source's row, under its declared name.
    Field(Name),
    Call(Function, Vec<Formula>),
}

/// Returns the formula that a name stands for, or the error.
type Names<'a> = &'a dyn Fn(&str) -> Result<Formula, String>;

impl Formula {
    pub fn parse(text: &str, names: Names<'_>) -> Result<Self, String> {
        let formula = Self::typed(syntax::parse(text)?, names)?;
        if formula.terms() > MAX_TERMS {
            return Err(format!(
                "with the formulas that it names, it has over {MAX_TERMS} terms"
            ));
        }
        Ok(formula)
    }

    pub fn field(name: Name, ty: Type) -> Self {
        let node = Node::Field(name);
        Self { ty, node }
    }

    pub fn constant(value: Value, ty: Type) -> Self {
        let node = Node::Constant(value);
        Self { ty, node }
    }

    fn typed(term: Term, names: Names<'_>) -> Result<Self, String> {
        match term {
            Term::Name(name) => names(&name),
            Term::Literal(value @ Value::Integer(_)) => Ok(Self::constant(value, Type::Integer)),
            Term::Literal(value @ Value::Decimal(_)) => Ok(Self::constant(value, Type::DECIMAL)),
            Term::Literal(text) => Ok(Self::constant(text, Type::Text)),
            Term::Call(name, terms) => {
                let arguments = terms.into_iter().map(|term| Self::typed(term, names));
                let arguments: Vec<_> = arguments.collect::<Result<_, _>>()?;
                let types: Vec<_> = arguments
                    .iter()
                    .map(|argument| argument.ty.clone())
                    .collect();
                let (function, ty) = Function::resolve(&name, &types)?;
                let node = Node::Call(function, arguments);
                Ok(Self { ty, node })
            }
        }
    }

    fn terms(&self) -> usize {
        match &self.node {
            Node::Call(_, arguments) => 1 + arguments.iter().map(Self::terms).sum::<usize>(),
            _ => 1,
        }
    }

    /// Adds the fields that it reads to `fields`, unless they are there.
    pub fn reads(&self, fields: &mut Vec<Name>) {
        match &self.node {
            Node::Field(name) if !fields.contains(name) => fields.push(name.clone()),
            Node::Call(_, arguments) => {
                arguments.iter().for_each(|argument| argument.reads(fields))
            }
            _ => {}
        }
    }

    pub fn evaluate(&self, row: &Record) -> Value {
        match &self.node {
            Node::Constant(value) => value.clone(),
            Node::Field(name) => match row.get(name) {
                // An `asString` field arrives as text.
                Some(text @ Value::Text(_)) if self.ty.is_number() => {
                    text.coerce(&self.ty).unwrap_or_default()
                }
                value => value.cloned().unwrap_or_default(),
            },
            Node::Call(function, arguments) => {
                let values: Vec<_> = arguments
                    .iter()
                    .map(|argument| argument.evaluate(row))
                    .collect();
                function.apply(&values, &self.ty).unwrap_or_default()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn computed(text: &str) -> Result<String, String> {
        let row = br#"{"qty": 3, "Unit Price": 1.10, "id": "9007199254740993", "name": " Zoe ", "none": null}"#;
        let Ok(Value::Record(row)) = Value::from_json(row) else {
            panic!("the row is an object")
        };
        let names = |name: &str| match name {
            "qty" | "id" | "none" => Ok(Formula::field(name.into(), Type::Integer)),
            "Unit Price" => Ok(Formula::field(name.into(), Type::DECIMAL)),
            "name" => Ok(Formula::field(name.into(), Type::Text)),
            _ => Err(format!("no field '{name}'")),
        };
        Ok(Formula::parse(text, &names)?.evaluate(&row).to_json())
    }

    #[test]
    fn arithmetic_is_exact_and_keeps_its_scale() {
        for (text, value) in [
            (r#"qty * "Unit Price""#, "3.30"),
            (r#"1 * "Unit Price""#, "1.10"),
            ("0.1 + 0.2", "0.3"),
            ("id + 1", "9007199254740994"),
            ("id * id", "81129638414606699710187514626049"),
            ("1 + 2 * -qty - 4", "-9"),
            ("(1 + 2) * qty % 5", "4"),
            ("2 / qty", "0.666666666667"),
            ("300 / qty", "100"),
            ("round(2.345, 2)", "2.35"),
            ("floor(-0.5) + ceiling(0.5) + abs(-2)", "2"),
        ] {
            assert_eq!(computed(text).as_deref(), Ok(value), "{text}");
        }
    }

    #[test]
    fn a_null_or_a_division_by_zero_gives_null() {
        for text in ["none + 1", "qty / 0", "qty % 0", "name || none"] {
            assert_eq!(computed(text).as_deref(), Ok("null"), "{text}");
        }
        assert_eq!(computed("coalesce(none, qty, 0)").as_deref(), Ok("3"));
    }

    #[test]
    fn text_functions_count_characters() {
        for (text, value) in [
            ("upper(trim(name)) || '''s ' || qty", r#""ZOE's 3""#),
            ("left('żółw', 2) || right('żółw', 1)", r#""żów""#),
            ("length('𝄞a')", "2"),
        ] {
            assert_eq!(computed(text).as_deref(), Ok(value), "{text}");
        }
    }

    #[test]
    fn an_error_names_its_cause() {
        for (text, cause) in [
            ("qty *", "it ends too soon"),
            ("qty ? 2", "cannot read '? 2', at character 5"),
            (
                "name + 1",
                "'+' takes numbers (|| joins text), not text and integer",
            ),
            ("rond(qty)", "no function 'rond'; did you mean 'round'?"),
            ("price", "no field 'price'"),
        ] {
            assert_eq!(computed(text).unwrap_err(), cause);
        }
        assert!(computed(&"(".repeat(500)).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn integer_arithmetic_agrees_with_the_machines(a: i32, b: i32, c in 1..i32::MAX) {
            let (x, y, z) = (i128::from(a), i128::from(b), i128::from(c));
            let expected = (x - y * z + x % z).to_string();
            prop_assert_eq!(computed(&format!("{a} - {b} * {c} + {a} % {c}")), Ok(expected));
        }

        #[test]
        fn any_text_gives_a_value_or_an_error(text in r#"(qty|name|round|[-+*/%|(),'" .0-9é]){0,24}"#) {
            let outcome = computed(&text).unwrap_or_else(|error| error);
            prop_assert!(!outcome.is_empty());
        }
    }
}
