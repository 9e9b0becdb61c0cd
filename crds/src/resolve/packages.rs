//! Puts a Capability's valid Packages in force. Packages are never inherited.

use super::names::duplicate_error;
use crate::admission::parse_strict;
use crate::{ActivePackage, Kind, Manifest, PackageSpec, Resolved, ValidationError, check};

pub fn resolve(manifests: &[Manifest], actions: &[&Manifest], resolved: &mut Resolved) {
    for manifest in manifests {
        if manifest.kind != Kind::Package || manifest.capability() != Some(&resolved.name) {
            continue;
        }
        match grant(manifest, manifests, actions) {
            Ok(grant) => {
                let findings = check::package::check_offer(&grant, actions, &resolved.definition);
                resolved.errors.extend(
                    findings
                        .into_iter()
                        .map(|finding| finding.in_spec_of(manifest)),
                );
                resolved.access.packages.push(grant);
            }
            Err(errors) => resolved.errors.extend(errors),
        }
    }
    resolved.access.packages.sort_by(|a, b| a.name.cmp(&b.name));
}

fn grant(
    manifest: &Manifest,
    manifests: &[Manifest],
    actions: &[&Manifest],
) -> Result<ActivePackage, Vec<ValidationError>> {
    let spec: PackageSpec = parse_strict(manifest)?;
    let findings = check::package::check(&spec).into_iter();
    let errors: Vec<_> = findings
        .map(|finding| finding.in_spec_of(manifest))
        .chain(duplicate_error(manifest, manifests))
        .collect();
    if !errors.is_empty() {
        return Err(errors);
    }
    let matches = |action: &&&Manifest| {
        spec.selector
            .as_ref()
            .is_some_and(|selector| selector.matches(&action.labels))
    };
    let selected = actions
        .iter()
        .filter(matches)
        .map(|action| action.name.clone())
        .collect();
    Ok(ActivePackage {
        name: manifest.name.clone(),
        spec,
        selected,
    })
}
