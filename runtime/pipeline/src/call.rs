//! Calling a function as an Action, whose every call is recorded.

use caprail_engine::ExecutionLog;
use caprail_functions::{Failure, Function};
use caprail_model::execution::OUTCOME;
use caprail_model::{Error, Operation, Record, Request, Response, Result, Row, Tenant, Value};

use crate::action::Action;
use crate::pre::Input;
use crate::step::{json_of, misbehaved, once, parse};

/// One function Action, for one tenant.
pub struct Call<'a> {
    pub action: &'a Action,
    pub function: &'a Function,
    pub executions: &'a ExecutionLog,
    pub tenant: &'a Tenant,
}

impl Call<'_> {
    pub async fn answer(
        self,
        planned: &Operation,
        request: &Request,
        input: Input,
    ) -> Result<Response> {
        let name = self.action.name();
        let record = match planned {
            Operation::Executions(page) => {
                return self
                    .executions
                    .list(self.tenant, name, page)
                    .await
                    .map(Response::Page);
            }
            Operation::Execution(id) => self.executions.get(self.tenant, name, id).await?,
            _ => self.execute(&request.arguments, input).await?,
        };
        Ok(Response::Row(Row {
            record,
            key: Vec::new(),
            version: None,
        }))
    }

    /// The record holds what the caller sent, so it shows nothing that a `set` step gave.
    async fn execute(&self, sent: &Record, input: Input) -> Result<Record> {
        let (sent, input) = self.objects(sent, input);
        let execution = self
            .executions
            .open(self.tenant, self.action.name(), &sent)
            .await?;
        let run = async {
            let turn = match self.function.acquire().await {
                Ok(turn) => turn,
                Err(failure) => return Ok(Err(failure.to_string())),
            };
            execution.start().await?;
            Ok::<_, Error>(self.follow(turn.call(input).await).await)
        };
        let outcome = execution.during(run).await?;
        let recorded = outcome.as_deref().map_err(String::as_str);
        let status = execution.close(recorded).await?;
        let values = [
            execution.id.to_string().into(),
            self.action.name().into(),
            status.into(),
            recorded.ok().map(|json| Value::Json(json.into())).into(),
            recorded.err().into(),
            Value::Timestamp(execution.created_at),
        ];
        Ok(OUTCOME.iter().copied().zip::<[Value; 6]>(values).collect())
    }

    /// The JSON of what was sent, and of what the function gets.
    fn objects(&self, sent: &Record, input: Input) -> (String, String) {
        if self.action.takes_any_input() {
            let sent = sent.values().iter().find(|value| !value.is_null());
            let json = |value: Option<&Value>| value.map_or("{}".into(), Value::to_json);
            return (json(sent), json(input.arguments.first()));
        }
        let names = self
            .action
            .parameters
            .iter()
            .map(|parameter| parameter.name.clone());
        let given = names
            .zip(input.arguments)
            .filter(|(_, value)| !value.is_null());
        (json_of(sent), json_of(&given.collect()))
    }

    /// Passes the function's output through the Action's `post` steps. Gives compact JSON, or the reason for none.
    async fn follow(&self, output: Result<String, Failure>) -> Result<String, String> {
        let compact = |output: String| parse(&output).map(|value| value.to_json());
        let mut json = compact(output.map_err(|failure| failure.to_string())?)?;
        for stage in &self.action.shape.stages {
            let output = once(&stage.function, json).await;
            let output = output
                .map_err(|failure| failure.to_string())
                .and_then(compact);
            json = output.map_err(|cause| {
                let error = misbehaved(&stage.function, cause);
                tracing::warn!(cause = error.diagnosis(), "a step failed");
                error.message
            })?;
        }
        Ok(json)
    }
}
