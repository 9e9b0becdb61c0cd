//! Checks the form of an entity's rules. Their names and types need the table, so the engine checks those.

use caprail_filter::Node;

use crate::error::Finding;
use crate::{Entity, RowRule, RuleOperation};

pub fn check(entity: &Entity) -> Vec<Finding> {
    let rules = entity.rules.iter().flatten().enumerate();
    let findings = rules.flat_map(|(at, rule)| {
        check_rule(rule).map(move |finding| finding.under(&format!("rules[{at}]")))
    });
    findings.collect()
}

fn check_rule(rule: &RowRule) -> impl Iterator<Item = Finding> {
    let writes = [RuleOperation::Create, RuleOperation::Update]
        .iter()
        .any(|operation| rule.operations.contains(operation));
    let unused = |field: &str, is_set: bool, advice: &str| {
        let message = format!("applies only to create and update; {advice}");
        (is_set && !writes).then(|| Finding::invalid(field, message))
    };
    let findings = [
        syntax_error("where", rule.r#where.as_deref()),
        syntax_error("check", rule.check.as_deref()),
        unused(
            "check",
            rule.check.is_some(),
            "add one of them to operations, or use where",
        ),
        unused(
            "fields",
            rule.fields.is_some(),
            "it does not limit what is read, so remove it or add one of them to operations",
        ),
    ];
    findings.into_iter().flatten()
}

fn syntax_error(field: &str, text: Option<&str>) -> Option<Finding> {
    let error = Node::parse(field, text?).err()?;
    // The finding's path names the field already.
    let message = error.message.strip_prefix(&format!("{field}, "));
    Some(Finding::invalid(field, message.unwrap_or(&error.message)))
}
