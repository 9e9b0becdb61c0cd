//! A function as a `post` step: it sees each row as callers would at that point, and returns the row to show.
//!
//! It works on the fetched records, in place. Its output for a stored field replaces that field; everything else
//! goes into synthetic members, which no source can have, where the later steps look for it.

use caprail_functions::Function;
use caprail_model::{Name, Numbers, Record, Result, Type, Value, write_json_string};

use crate::formula::Formula;
use crate::function_step;

/// Holds the members that functions added without declaring them. It also begins the name of each synthetic member.
const UNDECLARED: &str = "\0";

pub struct PostFunction {
    pub function: Function,
    pub members: Vec<Member>,
}

/// One member of the rows that the function sees or returns.
pub struct Member {
    pub name: Name,
    pub ty: Type,
    pub input: MemberInput,
    /// Where the returned value goes. `None` for one that cannot be changed: a key, or a mask.
    pub target: Option<Name>,
}

pub enum MemberInput {
    /// The stored field of this declared name, and whether it is shown as text.
    Field(Name, bool),
    Formula(Formula),
    /// The function adds it.
    Nothing,
}

/// The member in which a step leaves a value that is not a stored field's.
pub fn synthetic_name(step: usize, name: &str) -> Name {
    format!("{UNDECLARED}{step} {name}").into()
}

/// Adds to `fetched` the stored fields that a formula needs.
pub fn fetch_for(formula: &Formula, fetched: &mut Vec<Name>) {
    formula.reads(fetched);
    fetched.retain(|name| !name.starts_with(UNDECLARED));
}

/// Adds them at the end, except those whose names the response already uses.
pub fn move_undeclared(fetched: &mut Record, projected: &mut Record) {
    if let Some(Value::Record(members)) = fetched.get_mut(UNDECLARED).map(std::mem::take) {
        let mut members: Vec<_> = members.into_iter().collect();
        members.retain(|(name, _)| projected.get(name).is_none());
        if !members.is_empty() {
            *projected = std::mem::take(projected)
                .into_iter()
                .chain(members)
                .collect();
        }
    }
}

impl PostFunction {
    /// It gets whole rows, so that what it returns does not depend on what the caller selects.
    pub fn reads(&self, fetched: &mut Vec<Name>) {
        for member in &self.members {
            match &member.input {
                MemberInput::Field(name, _) if !fetched.contains(name) => {
                    fetched.push(name.clone())
                }
                MemberInput::Formula(formula) => fetch_for(formula, fetched),
                _ => {}
            }
        }
    }

    pub async fn run(&self, rows: &mut [&mut Record]) -> Result<()> {
        let inputs: Vec<_> = rows.iter().map(|row| self.input(row)).collect();
        let outputs = async {
            self.function
                .acquire()
                .await?
                .call_each(inputs.clone())
                .await
        };
        let outputs = (outputs.await)
            .map_err(|failure| function_step::failure_error(&self.function, failure))?;
        for ((row, input), output) in rows.iter_mut().zip(inputs).zip(outputs) {
            if input == output {
                self.keep(row);
                continue;
            }
            let mut returned = function_step::parse_object(&self.function, &output)?;
            // A row that nests too deep to be read back is left as the function returned it.
            if let Ok(Value::Record(given)) = function_step::parse(&input) {
                function_step::restore_member_precision(&given, &mut returned);
            }
            self.replace(row, returned)?;
        }
        Ok(())
    }

    /// A prompt is one row, with the member `text`.
    pub async fn run_on_prompt(&self, text: &mut String) -> Result<()> {
        let input = function_step::to_json(&Record::from_iter([("text", text.as_str())]));
        let output = function_step::call_once(&self.function, input).await;
        let output =
            output.map_err(|failure| function_step::failure_error(&self.function, failure))?;
        let output = function_step::parse_object(&self.function, &output)?;
        let missing = || function_step::execution_failed(&self.function, "it returned no 'text'");
        *text = output
            .get("text")
            .and_then(Value::as_str)
            .ok_or_else(missing)?
            .into();
        Ok(())
    }

    fn input(&self, row: &Record) -> String {
        let mut json = Vec::with_capacity(256);
        let mut write = |name: &str, value: &Value| {
            json.push(if json.is_empty() { b'{' } else { b',' });
            write_json_string(&mut json, name);
            json.push(b':');
            value.write_json(&mut json, Numbers::Plain);
        };
        for member in &self.members {
            match &member.input {
                MemberInput::Field(name, _) => {
                    write(&member.name, row.get(name).unwrap_or(&Value::Null))
                }
                MemberInput::Formula(formula) => write(&member.name, &formula.evaluate(row)),
                MemberInput::Nothing => {}
            }
        }
        if let Some(Value::Record(undeclared)) = row.get(UNDECLARED) {
            let is_free = |name: &Name| self.members.iter().all(|member| member.name != *name);
            (undeclared.iter().filter(|(name, _)| is_free(name)))
                .for_each(|(name, value)| write(name, value));
        }
        json.extend_from_slice(if json.is_empty() { b"{}" } else { b"}" });
        String::from_utf8(json).unwrap_or_default()
    }

    /// The same as [`Self::replace`] by the row itself, without reading it back.
    fn keep(&self, row: &mut Record) {
        for member in &self.members {
            if let (MemberInput::Formula(formula), Some(target)) = (&member.input, &member.target) {
                row.set(target, formula.evaluate(row));
            }
        }
    }

    /// A member that the function left out is null.
    fn replace(&self, row: &mut Record, mut returned: Record) -> Result<()> {
        let mut changes = Vec::with_capacity(self.members.len());
        for member in &self.members {
            let value = returned.remove(&member.name).unwrap_or_default();
            if let Some(target) = &member.target {
                changes.push((target, self.typed(member, &value, row)?));
            }
        }
        for (target, value) in changes {
            row.set(target, value);
        }
        row.set(UNDECLARED, returned.into());
        Ok(())
    }

    fn typed(&self, member: &Member, value: &Value, row: &Record) -> Result<Value> {
        match (value.coerce(&member.ty), &member.input) {
            (Ok(typed), MemberInput::Field(_, true)) if !typed.is_null() => {
                Ok(typed.to_text().as_ref().into())
            }
            (Ok(typed), _) => Ok(typed),
            // A source may hold a value that is not of its column's type, and the function is not to blame.
            (Err(_), MemberInput::Field(name, _))
                if row.get(name).map(Value::to_json) == Some(value.to_json()) =>
            {
                Ok(value.clone())
            }
            (Err(mismatch), _) => Err(function_step::execution_failed(
                &self.function,
                format!("'{}' {mismatch}", member.name),
            )),
        }
    }
}
