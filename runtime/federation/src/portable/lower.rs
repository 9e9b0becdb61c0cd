//! Gives `lower` the model's meaning, so that it gives the same in DataFusion as in a database.

use std::sync::Arc;

use caprail_model::scalar::{self, text::TextSemantics};
use caprail_model::{Function, Type};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use crate::compute::each_row;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Lower {
    /// It lends its name and its signature.
    pub builtin: Arc<ScalarUDF>,
}

impl ScalarUDFImpl for Lower {
    fn name(&self) -> &str {
        self.builtin.name()
    }

    fn signature(&self) -> &Signature {
        self.builtin.signature()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        each_row(&call.args, &[Type::Text], call.return_type(), &|text| {
            scalar::call(Function::ToLower, text, TextSemantics::Sql)
        })
    }
}
