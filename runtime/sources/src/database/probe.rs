//! Finds the parameters that are no value of the type that they are compared with, and makes them null.
//!
//! PostgreSQL would fail the whole statement over one, and before version 16 it has no way to ask without failing.

use std::collections::{BTreeSet, HashMap};

use caprail_model::{ErrorKind, Result, Tenant, Type, Value};
use futures::FutureExt;

use super::Database;
use crate::driver::{Connection, Product};
use crate::statement::{Slot, Statement};
use crate::{Failure, SourceType};

impl Database {
    /// For a statement that runs outside any transaction.
    pub(super) async fn drop_invalid(
        &self,
        tenant: &Tenant,
        statement: &Statement,
        values: Vec<Value>,
    ) -> Result<Vec<Value>> {
        let Some(probe) = self.probe(statement, &values) else {
            return Ok(values);
        };
        Box::pin(self.run_idempotent(Some(tenant), |connection| {
            let (probe, values) = (probe.clone(), values.clone());
            probe.run(connection, values, false).boxed()
        }))
        .await
    }

    /// For a statement of the transaction that is open on `connection`.
    pub(super) async fn drop_invalid_within(
        &self,
        connection: &mut dyn Connection,
        statement: &Statement,
        values: Vec<Value>,
    ) -> Result<Vec<Value>, Failure> {
        match self.probe(statement, &values) {
            Some(probe) => Box::pin(probe.run(connection, values, true)).await,
            None => Ok(values),
        }
    }

    fn probe(&self, statement: &Statement, values: &[Value]) -> Option<Probe> {
        if self.driver.product() != Product::Postgres {
            return None;
        }
        let mut doubtful: HashMap<SourceType, Vec<usize>> = HashMap::new();
        for (at, (slot, value)) in statement.slots.iter().zip(values).enumerate() {
            if let (Slot::Typed(_, ty), Value::Text(text)) = (slot, value)
                && !ty.is_plainly_valid(text)
            {
                doubtful.entry((**ty).clone()).or_default().push(at);
            }
        }
        (!doubtful.is_empty()).then_some(Probe(doubtful))
    }
}

/// The positions of the values that only the database can judge, by their type.
#[derive(Clone)]
struct Probe(HashMap<SourceType, Vec<usize>>);

impl Probe {
    async fn run(
        self,
        connection: &mut dyn Connection,
        mut values: Vec<Value>,
        in_transaction: bool,
    ) -> Result<Vec<Value>, Failure> {
        if in_transaction {
            connection.execute_batch("SAVEPOINT caprail_probe").await?;
        }
        for (ty, positions) in self.0 {
            let texts = positions
                .iter()
                .map(|at| values[*at].to_text().into_owned());
            let texts = Vec::from_iter(BTreeSet::from_iter(texts));
            let invalid = invalid(connection, &ty, &texts, in_transaction).await?;
            for at in positions {
                if values[at]
                    .as_str()
                    .is_some_and(|text| invalid.contains(text))
                {
                    values[at] = Value::Null;
                }
            }
        }
        if in_transaction {
            connection.execute_batch("RELEASE caprail_probe").await?;
        }
        Ok(values)
    }
}

/// Tries all the texts at once, and halves a list that fails.
async fn invalid(
    connection: &mut dyn Connection,
    ty: &SourceType,
    texts: &[String],
    in_transaction: bool,
) -> Result<BTreeSet<String>, Failure> {
    let sql = format!("SELECT count(v::{}) FROM unnest($1::text[]) v", ty.name);
    let (mut invalid, mut lists) = (BTreeSet::new(), vec![texts]);
    while let Some(list) = lists.pop() {
        let items = Value::List(list.iter().map(|text| text.as_str().into()).collect());
        let statement = Statement::fixed(&sql, [Type::Integer]);
        match connection.query_internal(statement, vec![items]).await {
            Ok(_) => continue,
            Err(failure) if !rejects_input(&failure) => return Err(failure),
            Err(_) => {}
        }
        if in_transaction {
            connection
                .execute_batch("ROLLBACK TO caprail_probe")
                .await?;
        }
        match list.split_at(list.len() / 2) {
            ([], only) => invalid.extend(only.iter().cloned()),
            (first, second) => lists.extend([first, second]),
        }
    }
    Ok(invalid)
}

/// Extensions report bad input as a syntax error, as a limit that is exceeded, or even as an internal error.
fn rejects_input(failure: &Failure) -> bool {
    match failure {
        Failure::Other(error) => {
            matches!(error.kind, ErrorKind::ExecutionFailed | ErrorKind::TooLarge)
        }
        failure => matches!(failure, Failure::Violation(_)),
    }
}
