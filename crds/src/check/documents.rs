//! Checks a `documents` Action: its source, its pattern, its bindings and its indexes.

use super::{Scope, suggestion};
use crate::error::Finding;
use crate::{ActionDefinition, CallerAttribute, DocumentsAction, SourceKind};

pub fn check(action: &ActionDefinition, documents: &DocumentsAction, scope: Scope) -> Vec<Finding> {
    let mut findings = Vec::from_iter(source(documents, scope));
    let pattern = malformed(&documents.pattern);
    findings.extend(pattern.map(|message| Finding::invalid("documents.pattern", message)));
    findings.extend(overlap(action, scope.definition.actions.values()));
    findings.extend(bindings(documents));
    for (at, index) in documents.indexes.iter().enumerate() {
        let fields: Vec<_> = index.fields.iter().map(|part| &part.field).collect();
        if let Some(twice) = (1..fields.len()).find(|at| fields[..*at].contains(&fields[*at])) {
            let message = format!("has the field '{}' twice; keep one", fields[twice]);
            findings.push(Finding::invalid(
                format!("documents.indexes[{at}]"),
                message,
            ));
        }
    }
    let spec = &action.spec;
    let page_size_alone = caprail_model::Restrictions {
        max_top: spec.restrictions.max_top,
        ..Default::default()
    };
    let unused = [
        (
            "parameters",
            !spec.parameters.is_empty(),
            "take no parameters",
        ),
        (
            "pipeline",
            spec.pipeline != Default::default(),
            "pass through no pipeline",
        ),
        (
            "restrictions",
            spec.restrictions != page_size_alone,
            "obey no restriction but maxTop",
        ),
    ];
    let unused = unused.into_iter().filter(|(_, given, _)| *given);
    findings.extend(
        unused
            .map(|(field, _, why)| Finding::invalid(field, format!("documents {why}; remove it"))),
    );
    findings
}

fn source(documents: &DocumentsAction, scope: Scope) -> Option<Finding> {
    if let Some(message) = scope.unknown_source(&documents.source) {
        return Some(Finding::missing("documents.source", message));
    }
    match scope.definition.sources.get(&documents.source)?.kind()? {
        SourceKind::Postgres(_) | SourceKind::Sqlite(_) => None,
        _ => Some(Finding::invalid(
            "documents.source",
            "must be a PostgreSQL or SQLite source",
        )),
    }
}

fn bindings(documents: &DocumentsAction) -> impl Iterator<Item = Finding> {
    let segments = documents.pattern.split('/');
    let variables: Vec<_> = segments
        .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
        .collect();
    documents.bind.iter().filter_map(move |(name, binding)| {
        let field = format!("documents.bind.{name}");
        if !variables.contains(&name.as_str()) {
            let fix = suggestion(name, variables.iter().copied(), "add it, or remove this");
            let message = format!("no variable '{name}' in the pattern{fix}");
            return Some(Finding::invalid(field, message));
        }
        CallerAttribute::parse(&binding.from).is_none().then(|| {
            let message = format!(
                "'{}' is not allowed; use caller.subject, caller.tenant or caller.claims.NAME",
                binding.from
            );
            Finding::invalid(format!("{field}.from"), message)
        })
    })
}

fn malformed(pattern: &str) -> Option<String> {
    let is_valid = |segment: &str| {
        let variable = segment
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'));
        let name = variable.unwrap_or(segment);
        !name.is_empty() && !name.contains(['{', '}', '*'])
    };
    if let Some(segment) = pattern.split('/').find(|segment| !is_valid(segment)) {
        return Some(format!(
            "the segment '{segment}' is neither a name nor a {{variable}}"
        ));
    }
    pattern.split('/').count().is_multiple_of(2).then(|| {
        "names a document; collections and ids alternate, so end it with a collection, as in users/{uid}/chats".into()
    })
}

/// Each pattern has a table of its own, so a collection that two of them matched would be stored twice.
pub fn overlap<'a>(
    action: &ActionDefinition,
    all: impl IntoIterator<Item = &'a ActionDefinition>,
) -> Option<Finding> {
    fn fixed(action: &ActionDefinition) -> Option<Vec<Option<&str>>> {
        let segments = action.spec.documents.as_ref()?.pattern.split('/');
        Some(
            segments
                .map(|it| (!it.starts_with('{')).then_some(it))
                .collect(),
        )
    }
    let own = fixed(action)?;
    let agree = |(a, b): (&Option<&str>, Option<&str>)| a.zip(b).is_none_or(|(a, b)| a == b);
    let mut others = all.into_iter().filter(|other| other.name != action.name);
    let other = others.find(|other| {
        fixed(other)
            .is_some_and(|theirs| own.len() == theirs.len() && own.iter().zip(theirs).all(agree))
    })?;
    let message = format!(
        "Action {} also matches some of these collections; change one pattern",
        other.object
    );
    Some(Finding::invalid("documents.pattern", message))
}
