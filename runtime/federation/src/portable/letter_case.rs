//! Gives `lower` and `upper` the model's meaning, so that they give the same in DataFusion as in a database.

use std::sync::Arc;

use caprail_model::scalar::{self, text::Rules};
use caprail_model::{Function, Type};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use crate::compute::each_row;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct ChangeCase {
    function: Function,
    /// It lends its name and its signature.
    builtin: Arc<ScalarUDF>,
}

impl ChangeCase {
    /// Any other function stays as it is.
    pub fn in_place_of(builtin: Arc<ScalarUDF>) -> Arc<ScalarUDF> {
        let function = match builtin.name() {
            "lower" => Function::ToLower,
            "upper" => Function::ToUpper,
            _ => return builtin,
        };
        Arc::new(Self { function, builtin }.into())
    }
}

impl ScalarUDFImpl for ChangeCase {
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
            scalar::call(self.function, text, Rules::Sql)
        })
    }
}
