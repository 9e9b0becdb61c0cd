//! The rows that say which tenants a subject belongs to.
//!
//! They are read before a tenant is known, so this is the one read of an entity without its tenant filter and its rules.

use std::sync::Arc;

use caprail_crds::Membership;
use caprail_model::{Comparison, Error, Result, Tenant, Type, Value};
use caprail_sources::plan::{Input, Output, Predicate, Rows, Scalar, Select, Term};
use caprail_sources::{Bindings, Database, Secured, Shared, Table};

use crate::Catalog;

/// The look-ups of one entity, planned.
pub struct MembershipTable {
    database: Arc<Database>,
    subject: Type,
    tenant: Type,
    by_subject: Select,
    by_subject_and_tenant: Select,
    /// All look-ups share the connections of the source as one tenant does.
    nobody: Tenant,
}

pub struct MembershipRow {
    pub tenant: Tenant,
    /// Text, a list, JSON or null.
    pub scopes: Value,
}

impl MembershipTable {
    /// The most rows that one look-up returns.
    pub const MAX_ROWS: usize = 1000;

    pub fn new(catalog: &Catalog, settings: &Membership) -> Result<Self> {
        let dataset = catalog.dataset(&settings.entity)?;
        let table = (dataset.table()).ok_or_else(|| Error::internal("an entity has no table"))?;
        let column = |name: &str, is_usable: fn(&Type) -> bool, usable: &str| {
            let is_named = |at: &usize| table.columns()[*at].name == name;
            let at = match table.tenant_column.filter(is_named) {
                Some(at) => at,
                None => dataset.field(name)?.column,
            };
            match &table.columns()[at].ty {
                ty if is_usable(ty) => Ok(at),
                ty => Err(Error::bad_request(format!(
                    "field '{name}' is {ty}; it must be {usable}"
                ))),
            }
        };
        let identifier = |name| column(name, holds_identifier, "text, an integer or a uuid");
        let (subject, tenant) = (
            identifier(&settings.subject)?,
            identifier(&settings.tenant)?,
        );
        let scopes = (settings.scopes.as_deref())
            .map(|name| column(name, holds_scopes, "text, a list of texts or JSON"))
            .transpose()?;
        let input = Input {
            alias: 0,
            rows: Rows::Table(Shared::new(Table {
                source: table.source.clone(),
                namespace: table.namespace.clone(),
                name: table.name.clone(),
                schema: table.schema.clone(),
                tenant_column: None,
                derived: table.derived.clone(),
            })),
        };
        let output: Vec<_> = [subject, tenant].into_iter().chain(scopes).collect();
        Ok(Self {
            database: catalog.source(&table.source)?.only_database()?.clone(),
            subject: input.column(subject).ty,
            tenant: input.column(tenant).ty,
            by_subject: select(&input, &output, &[subject]),
            by_subject_and_tenant: select(&input, &output, &[subject, tenant]),
            nobody: Tenant::new("-").ok_or_else(|| Error::internal("'-' names no tenant"))?,
        })
    }

    /// The subject's rows, in one tenant or in all. `None` if they are more than [`Self::MAX_ROWS`].
    pub async fn rows(
        &self,
        subject: &str,
        tenant: Option<&Tenant>,
    ) -> Result<Option<Vec<MembershipRow>>> {
        let wanted = [(subject, &self.subject)].into_iter();
        let wanted = wanted.chain(tenant.map(|tenant| (tenant.as_str(), &self.tenant)));
        let typed = wanted.map(|(text, ty)| Value::from(text).coerce(ty).ok());
        // No row holds what does not fit its column.
        let Some(values) = typed.collect::<Option<Vec<_>>>() else {
            return Ok(Some(Vec::new()));
        };
        let select = tenant.map_or(&self.by_subject, |_| &self.by_subject_and_tenant);
        let plan = Secured::trusted(select, Bindings::internal(&self.nobody, &values));
        let rows = self.database.fetch(&plan).await?;
        if rows.len() > Self::MAX_ROWS {
            return Ok(None);
        }
        // The source has compared values. Only one spelling of each counts: `007` is not the member `7`.
        let exact = rows.into_iter().filter_map(|row| {
            let mut values = row.into_iter();
            let (member, found) = (values.next()?, Tenant::new(&values.next()?.to_text())?);
            let is_exact = member.to_text() == subject && tenant.is_none_or(|it| *it == found);
            is_exact.then(|| MembershipRow {
                tenant: found,
                scopes: values.next().unwrap_or_default(),
            })
        });
        Ok(Some(exact.collect()))
    }
}

/// The `output` columns of the rows whose `compared` columns equal the parameters.
fn select(input: &Input, output: &[usize], compared: &[usize]) -> Select {
    let equals = |(position, at): (usize, &usize)| {
        let column = input.column(*at);
        let parameter = Scalar::new(column.ty.clone(), Term::Parameter(position));
        Predicate::Compare(column, Comparison::Eq, parameter)
    };
    Select {
        filter: compared.iter().enumerate().map(equals).collect(),
        output: output
            .iter()
            .map(|at| Output::Value(input.column(*at)))
            .collect(),
        limit: Some(Scalar::integer(MembershipTable::MAX_ROWS as i64 + 1)),
        ..Select::of(input.clone())
    }
}

fn holds_identifier(ty: &Type) -> bool {
    matches!(
        ty,
        Type::Text | Type::Uuid | Type::Integer | Type::Decimal { scale: Some(0), .. }
    )
}

fn holds_scopes(ty: &Type) -> bool {
    matches!(ty, Type::Text | Type::Json) || matches!(ty, Type::List(item) if **item == Type::Text)
}
