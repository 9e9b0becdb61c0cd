use caprail_model::{Case, Comparison, Decimal, Expr, Name, Path, Pattern, Value};
use proptest::prelude::*;

use super::*;
use crate::fixture;

fn parsed(text: &str) -> Result<Parsed> {
    parse(fixture::root(&fixture::staff()), text)
}

fn filter(text: &str) -> Condition {
    parsed(text).unwrap().filter.unwrap()
}

fn error_message(text: &str) -> String {
    parsed(text).unwrap_err().message
}

fn is(field: &str, comparison: Comparison, value: impl Into<Value>) -> Condition {
    Condition::field(Path::of(field), comparison, value)
}

#[test]
fn and_binds_tighter_than_or_whatever_is_in_brackets() {
    let [a, b, c] = ["1", "2", "3"].map(|id| is("id", Comparison::Eq, id));
    let expected = Condition::Or(vec![a, Condition::And(vec![b, c])]);
    assert_eq!(filter("id:1 || (id:2) && id:3"), expected);
    assert_eq!(filter("id:1||id:2&&id:3"), expected);
}

#[test]
fn literals_keep_their_text() {
    let price = Value::Decimal(Decimal::parse("19.90").unwrap());
    for (text, expected) in [
        (
            r#"name:"a ""b"" *""#,
            is("name", Comparison::Eq, r#"a "b" *"#),
        ),
        (r#"name:"null""#, is("name", Comparison::Eq, "null")),
        (r#"name:"""#, is("name", Comparison::Eq, "")),
        ("name:!R&B", is("name", Comparison::Ne, "R&B")),
        ("name:null", is("name", Comparison::Eq, Value::Null)),
        ("name:~", is("name", Comparison::Ne, Value::Null)),
        ("id:>=#-42", is("id", Comparison::Ge, -42)),
        ("id:<##19.90", is("id", Comparison::Lt, price)),
        (
            "a.b:>2024-12-25T10:00:00+01:00",
            is("a.b", Comparison::Gt, "2024-12-25T10:00:00+01:00"),
        ),
    ] {
        assert_eq!(filter(text), expected, "{text}");
    }
}

#[test]
fn stars_make_a_pattern_that_ignores_case_unless_told() {
    let matches = |pattern, case| Condition::Matches(Expr::Field(Path::of("name")), pattern, case);
    assert_eq!(
        filter(r#"name:*"1 %"*"#),
        matches(Pattern::contains("1 %"), Case::Ignored)
    );
    assert_eq!(
        filter("name:a_*~cs"),
        matches(Pattern::starts_with("a_"), Case::Exact)
    );
    assert_eq!(
        filter("name:!*a"),
        !matches(Pattern::ends_with("a"), Case::Ignored)
    );
}

#[test]
fn the_outer_projection_narrows_that_of_an_expansion() {
    let text = "expand(reports[*].boss, fields:[+id,+name]) && fields:[+id,+reports.boss.name]";
    let mut parsed = parsed(text).unwrap();
    assert_eq!(parsed.expand_paths, ["reports[*].boss"]);
    assert_eq!(parsed.filter, None);
    assert_eq!(parsed.select.fields, Some(vec![Name::from("id")]));
    let reports = &mut parsed.select.expansion("reports").query.select;
    let boss = &reports.expansion("boss").query.select;
    assert_eq!(boss.fields, Some(vec![Name::from("name")]));
}

#[test]
fn an_error_points_at_its_character() {
    for (text, start) in [
        (
            "name:é && ",
            "position 11 of the query, at its end: expected a condition",
        ),
        (
            "name:a b",
            "position 8 of the query, at 'b': expected && or ||",
        ),
        (
            "(id:1",
            "position 6 of the query, at its end: expected &&, || or )",
        ),
        (
            "id:1 && nmae:a",
            "position 9 of the query, at 'nmae:a': no field 'nmae'",
        ),
        (
            "name:\"a",
            "position 6 of the query, at '\"a': the quote never closes",
        ),
        (
            "id:#1.5",
            "position 4 of the query, at '#1.5': expected an integer",
        ),
        (
            "id:!=1",
            "position 4 of the query, at '!=1': equality is written",
        ),
        (
            "id:1 || expand(boss)",
            "position 9 of the query, at 'expand(boss)': expand and",
        ),
        (
            "reports:{expand(boss)}",
            "position 10 of the query, at 'expand(boss)}': expand and",
        ),
    ] {
        assert!(
            error_message(text).starts_with(start),
            "{}",
            error_message(text)
        );
    }
}

proptest! {
    #![proptest_config(fixture::seeded())]

    #[test]
    fn any_text_is_read_or_refused_with_a_position(
        text in r#"(id:|name:|boss\.|reports:\{|expand\(|fields:\[|text\(|&&|\|\||!!|null|[-+(){}\[\],"*~^#!<= é1a]){0,14}"#,
    ) {
        if let Err(error) = parsed(&text) {
            prop_assert!(error.message.starts_with("position "), "{}", error.message);
        }
    }

    #[test]
    fn hostile_sizes_are_refused_by_their_limits(size in 1_001_usize..20_000) {
        for (start, repeated, limit) in [
            ("", "(", 32),
            ("", "!!", 32),
            ("", "reports:{", 32),
            ("", "id:1||", 1000),
            ("id:^[", "1,", 1000),
            ("fields:[", "id,", 1000),
            ("expand(", "boss.", 6),
        ] {
            let message = error_message(&format!("{start}{}", repeated.repeat(size)));
            prop_assert!(message.ends_with(&format!("limit of {limit}")), "{}", message);
        }
    }
}
