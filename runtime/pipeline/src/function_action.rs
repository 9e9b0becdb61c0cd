//! Calling a function as an Action, whose every call is recorded.

use caprail_engine::ExecutionLog;
use caprail_functions::{Failure, Function};
use caprail_model::caller::Caller;
use caprail_model::execution::OUTCOME;
use caprail_model::{Error, Operation, Record, Request, Response, Result, Row, Value};

use crate::action::Action;
use crate::function_step::{call_once, execution_failed, parse, to_json};
use crate::pre::Input;

/// One function Action, for one caller.
pub struct FunctionCall<'a> {
    pub action: &'a Action,
    pub function: &'a Function,
    pub executions: &'a ExecutionLog,
    pub caller: &'a Caller,
}

impl FunctionCall<'_> {
    pub async fn respond(
        self,
        operation: &Operation,
        request: &Request,
        input: Input,
    ) -> Result<Response> {
        let name = self.action.name();
        let record = match operation {
            Operation::Executions(page) => {
                return self
                    .executions
                    .list(self.caller, name, page)
                    .await
                    .map(Response::Page);
            }
            Operation::Execution(id) => self.executions.get(self.caller, name, id).await?,
            _ => self.execute(&request.arguments, input).await?,
        };
        Ok(Response::Row(Row {
            record,
            key: Vec::new(),
            version: None,
        }))
    }

    /// The record holds what the caller sent, so it shows no value from a `set` step.
    async fn execute(&self, sent: &Record, input: Input) -> Result<Record> {
        let (sent, input) = self.input_json(sent, input);
        let execution = self
            .executions
            .open(self.caller, self.action.name(), &sent)
            .await?;
        let run = async {
            let permit = match self.function.acquire().await {
                Ok(permit) => permit,
                Err(failure) => return Ok(Err(failure.to_string())),
            };
            execution.start().await?;
            Ok::<_, Error>(self.run_post_steps(permit.call(input).await).await)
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
    fn input_json(&self, sent: &Record, input: Input) -> (String, String) {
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
        (to_json(sent), to_json(&given.collect()))
    }

    /// Passes the function's output through the Action's `post` steps. Returns compact JSON, or the cause of failure.
    async fn run_post_steps(&self, output: Result<String, Failure>) -> Result<String, String> {
        let compact = |output: String| parse(&output).map(|value| value.to_json());
        let mut json = compact(output.map_err(|failure| failure.to_string())?)?;
        for step in &self.action.schema.post_functions {
            let output = call_once(&step.function, json).await;
            let output = output
                .map_err(|failure| failure.to_string())
                .and_then(compact);
            json = output.map_err(|cause| {
                let error = execution_failed(&step.function, cause);
                tracing::warn!(cause = error.diagnosis(), "a step failed");
                error.message
            })?;
        }
        Ok(json)
    }
}
