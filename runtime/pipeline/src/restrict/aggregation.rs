//! Groups and metrics. They reveal a field's values, so only what may be selected may be aggregated.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Aggregation, Error, Metric, Name, Path, Result};

use super::filter::Scope;
use super::path::Usage;
use super::{ActionContext, Authorizer};
use crate::post::Projection;

/// The names that an aggregation leaves for `having` and for the sort.
pub struct Groups {
    /// As the caller wrote them.
    paths: Vec<Path>,
    metrics: Vec<Metric>,
}

impl Groups {
    pub fn of(aggregation: &Aggregation) -> Self {
        Self {
            paths: aggregation.group.clone(),
            metrics: aggregation.metrics.clone(),
        }
    }

    fn names(&self) -> Vec<Name> {
        let paths = self.paths.iter().map(|path| path.to_string().into());
        paths
            .chain(self.metrics.iter().map(|metric| metric.name.clone()))
            .collect()
    }
}

impl<'a> Authorizer<'a> {
    pub(super) fn aggregation(
        &mut self,
        context: ActionContext<'a>,
        requested: &Aggregation,
        groups: &Groups,
    ) -> Result<(Aggregation, Option<Projection>)> {
        let mut aggregation = Aggregation::default();
        for path in &requested.group {
            self.count()?;
            aggregation
                .group
                .push(self.field(context, path, 0, Usage::Aggregate, false)?);
        }
        let scope = Scope::new(context, Usage::Aggregate, None);
        for metric in &requested.metrics {
            self.count()?;
            aggregation.metrics.push(Metric {
                name: metric.name.clone(),
                function: metric.function,
                of: metric
                    .of
                    .as_ref()
                    .map(|of| self.expr(scope, of))
                    .transpose()?,
            });
        }
        if let Some(having) = &requested.having {
            let scope = Scope::new(context, Usage::Filter, Some(groups));
            aggregation.having = Some(self.condition(scope, having)?);
        }
        let projection =
            (aggregation.group != requested.group).then(|| Projection::renaming(groups.names()));
        Ok((aggregation, projection))
    }

    /// Resolves a name in `having` or in the sort of groups. A group obeys its field's restrictions.
    pub(super) fn grouped(
        &mut self,
        context: ActionContext<'a>,
        groups: &Groups,
        path: &Path,
        usage: Usage,
    ) -> Result<Path> {
        let written = path.to_string();
        if let Some(group) = groups
            .paths
            .iter()
            .find(|group| group.to_string() == written)
        {
            return self.field(context, group, 0, usage, false);
        }
        if groups
            .metrics
            .iter()
            .any(|metric| path.local() == Some(&metric.name))
        {
            return Ok(path.clone());
        }
        let names = groups.names();
        let hint = did_you_mean(&written, names.iter().map(Name::as_str));
        Err(Error::bad_request(format!(
            "'{written}' is neither a group nor a metric{hint}"
        )))
    }
}
