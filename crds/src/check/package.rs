//! Checks a Package, and what it asks of the Actions that it offers.

use super::{restrictions, suggestion};
use crate::error::Finding;
use crate::{ActivePackage, Definition, LabelOperator, Manifest, PackageSpec};

/// The errors that keep a whole Package from taking effect.
pub fn check(package: &PackageSpec) -> Vec<Finding> {
    let mut findings = restrictions::check(&package.restrictions, &package.restrictions);
    let conditions = package
        .selector
        .iter()
        .flat_map(|selector| &selector.match_expressions);
    for (index, condition) in conditions.enumerate() {
        let compares = matches!(condition.operator, LabelOperator::In | LabelOperator::NotIn);
        if compares == condition.values.is_empty() {
            let field = format!("selector.matchExpressions[{index}].values");
            findings.push(Finding::invalid(
                field,
                "In and NotIn need values; Exists and DoesNotExist take none",
            ));
        }
    }
    findings
}

/// The errors that keep a Package from offering one Action. The Package stays in force, since an edit to
/// one Action must block no other.
pub fn check_offer(
    grant: &ActivePackage,
    declared: &[&Manifest],
    definition: &Definition,
) -> Vec<Finding> {
    let names = || declared.iter().map(|action| action.short_name());
    let named = grant.spec.actions.iter().flatten();
    let absent = named
        .filter(|name| *name != "*" && names().all(|known| known != *name))
        .map(|name| {
            let fix = match declared.iter().find(|action| action.name == *name) {
                Some(action) => format!(
                    "; use its name inside the Capability, '{}'",
                    action.short_name()
                ),
                None => suggestion(name, names(), "apply it, or remove it from the list"),
            };
            Finding::missing(
                "actions",
                format!("no Action '{name}' in {}{fix}", grant.spec.capability),
            )
        });
    let offered = definition
        .actions
        .values()
        .filter(|action| grant.offers(action));
    let impossible = offered.filter_map(|action| {
        let own = definition.restrictions_of(action);
        let message =
            restrictions::contradictions(&own.narrowed_by(&grant.spec.restrictions)).pop()?;
        let caused_by_package = restrictions::contradictions(&own).is_empty();
        caused_by_package.then(|| {
            Finding::invalid(
                "restrictions",
                format!("with Action {}, {message}", action.name),
            )
        })
    });
    absent.chain(impossible).collect()
}
