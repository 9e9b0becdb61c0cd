//! Whether a filter meets a required one: every row that it lets through must be bounded on that field.

use caprail_model::{Comparison, Condition, Expr, Path, PatternToken};

pub fn bounds(condition: &Condition, field: &str) -> bool {
    match condition {
        Condition::Constant(holds) => !holds,
        Condition::And(all) => all.iter().any(|part| bounds(part, field)),
        Condition::Or(any) => any.iter().all(|part| bounds(part, field)),
        predicate => bounded(predicate)
            .and_then(Path::local)
            .is_some_and(|name| name == field),
    }
}

/// The field that one predicate confines to values of the caller's choosing. Excluding values does not.
pub fn bounded(predicate: &Condition) -> Option<&Path> {
    match predicate {
        Condition::Compare(_, Comparison::Ne, _) => None,
        Condition::Compare(Expr::Field(path), _, Expr::Literal(_))
        | Condition::Compare(Expr::Literal(_), _, Expr::Field(path))
        | Condition::In(Expr::Field(path), _) => Some(path),
        Condition::Matches(Expr::Field(path), pattern, _) => (pattern
            .0
            .iter()
            .any(|token| matches!(token, PatternToken::Char(_))))
        .then_some(path),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use caprail_model::{Case, Pattern};

    use super::*;

    #[test]
    fn only_a_condition_that_confines_every_row_is_a_bound() {
        let test = |name, comparison| Condition::field(Path::of(name), comparison, 1);
        let (a, b) = (|| test("a", Comparison::Eq), || test("b", Comparison::Eq));
        let field = || Expr::Field(Path::of("a"));
        let like = |text| Condition::Matches(field(), Pattern::like(text), Case::Exact);
        for (condition, bound) in [
            (a(), true),
            (Condition::And(vec![b(), a()]), true),
            (Condition::Or(vec![a(), test("a", Comparison::Gt)]), true),
            (like("x%"), true),
            (b(), false),
            (!a(), false),
            (test("a", Comparison::Ne), false),
            (Condition::And(Vec::new()), false),
            (Condition::Or(vec![a(), b()]), false),
            (Condition::Or(vec![a(), Condition::Constant(true)]), false),
            (Condition::Compare(field(), Comparison::Eq, field()), false),
            (like("%_%"), false),
        ] {
            assert_eq!(bounds(&condition, "a"), bound, "{condition:?}");
        }
    }
}
