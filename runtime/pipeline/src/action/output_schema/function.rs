//! What a function step does to the output schema.

use std::sync::Arc;

use caprail_model::{Name, Type};

use super::{Column, Origin, OutputSchema};
use crate::formula::Formula;
use crate::load::Functions;
use crate::post::{Member, MemberInput, PostFunction, synthetic_name};

impl OutputSchema {
    /// A stored field stays one, so filters, sorts and writes still reach the source.
    pub(super) fn add_function(&mut self, name: &str, functions: &Functions) -> Result<(), String> {
        let callable = functions.get(name).map_err(|error| error.message)?;
        let mut members = Vec::new();
        for (at, column) in self.columns.iter_mut().enumerate() {
            let (input, target) = match column.queryable() {
                Some(field) => (
                    MemberInput::Field(field.name.clone(), field.as_string),
                    Some(field.name.clone()).filter(|_| !self.key.contains(&at)),
                ),
                None if column.masked => (MemberInput::Formula(column.formula()), None),
                None => (
                    MemberInput::Formula(column.formula()),
                    Some(column.read_from_step(self.post_functions.len())),
                ),
            };
            members.push(column.member(input, target));
        }
        for added in &callable.adds {
            let ty = added.r#type.map_or(Type::Json, Type::from);
            let target = synthetic_name(self.post_functions.len(), &added.name);
            let column = Column {
                name: added.name.as_str().into(),
                origin: Origin::read(&target, &ty),
                ty,
                masked: false,
            };
            members.push(column.member(MemberInput::Nothing, Some(target)));
            self.columns.push(column);
        }
        let function = callable.function.clone();
        self.post_functions
            .push(Arc::new(PostFunction { function, members }));
        Ok(())
    }

    /// Whether a function may return null for the column, whatever the source holds.
    pub fn may_become_null(&self, column: &Column) -> bool {
        let mut key = self.key.iter().map(|&at| &self.columns[at]);
        !self.post_functions.is_empty() && key.all(|part| part.name != column.name)
    }
}

impl Column {
    /// Makes its value the output of the function step at this position. Returns the member that holds it.
    fn read_from_step(&mut self, step: usize) -> Name {
        let target = synthetic_name(step, &self.name);
        self.origin = Origin::read(&target, &self.ty);
        target
    }

    fn member(&self, input: MemberInput, target: Option<Name>) -> Member {
        Member {
            name: self.name.clone(),
            ty: self.ty.clone(),
            input,
            target,
        }
    }
}

impl Origin {
    fn read(member: &Name, ty: &Type) -> Self {
        Self::Computed(Arc::new(Formula::field(member.clone(), ty.clone())))
    }
}
