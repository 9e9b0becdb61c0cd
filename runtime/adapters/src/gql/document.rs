//! Parsing and validating a document, within limits.

use apollo_compiler::ast::Type;
use apollo_compiler::diagnostic::Diagnostic;
use apollo_compiler::executable::Operation;
use apollo_compiler::parser::Parser;
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::validation::{DiagnosticData, DiagnosticList, Valid};
use apollo_compiler::{ExecutableDocument, Schema, name};
use caprail_model::Error;
use caprail_model::limits::NESTING;
use caprail_model::suggest::did_you_mean;

use super::error::GraphqlError;
use super::limits;
use crate::arguments::SymbolTable;

/// The validator's own limit, which its messages do not name.
const TOO_DEEP: &str = "fragments and their fields are nested deeper than the limit of 100";

pub type Document = Valid<ExecutableDocument>;

pub fn parse(
    schema: &Valid<Schema>,
    symbols: &SymbolTable,
    text: &str,
) -> Result<Document, Vec<GraphqlError>> {
    let mut parser = Parser::new()
        .recursion_limit(NESTING)
        .token_limit(limits::TOKENS);
    let parsed = parser.parse_executable(schema, text, "query");
    let count = parsed.as_ref().map_or(0, |parsed| parsed.operations.len());
    for (reached, limit, excess) in [
        (parser.recursion_reached(), NESTING, "is nested deeper"),
        (parser.tokens_reached(), limits::TOKENS, "has more tokens"),
        (count, limits::OPERATIONS, "has more operations"),
    ] {
        if reached > limit {
            let message = format!("the document {excess} than the limit of {limit}");
            return Err(GraphqlError::at(Error::bad_request(message), None).into());
        }
    }
    let mut document = parsed.map_err(|invalid| to_errors(schema, symbols, &invalid.errors))?;
    widen_variables(&mut document);
    let validated = document.validate(schema);
    validated.map_err(|invalid| to_errors(schema, symbols, &invalid.errors))
}

pub fn operation<'d>(
    document: &'d Document,
    name: Option<&str>,
) -> Result<&'d Operation, GraphqlError> {
    let found = document.operations.get(name).map(AsRef::as_ref);
    found.map_err(|_| {
        let names = document.operations.named.keys().map(|name| name.as_str());
        let message = match name {
            Some(name) => format!("no operation '{name}'{}", did_you_mean(name, names)),
            None => "the document has several operations; choose one with operationName".to_owned(),
        };
        GraphqlError::at(Error::bad_request(message), None)
    })
}

/// Lets `$id: Int` stand for a `Long`, and `$price: Float` for a `Decimal`, as their literals do.
/// The validator's schema has only the wider two.
fn widen_variables(document: &mut ExecutableDocument) {
    fn widen(ty: &mut Type) {
        match ty {
            Type::List(item) | Type::NonNullList(item) => widen(item),
            Type::Named(name) | Type::NonNullNamed(name) => match name.as_str() {
                "Int" => *name = name!("Long"),
                "Float" => *name = name!("Decimal"),
                _ => {}
            },
        }
    }
    let operations = &mut document.operations;
    for operation in (operations.anonymous.iter_mut()).chain(operations.named.values_mut()) {
        for variable in &mut operation.make_mut().variables {
            widen(variable.make_mut().ty.make_mut());
        }
    }
}

fn to_errors(
    schema: &Schema,
    symbols: &SymbolTable,
    diagnostics: &DiagnosticList,
) -> Vec<GraphqlError> {
    let to_error = |diagnostic: Diagnostic<'_, DiagnosticData>| {
        let mut message = match diagnostic.error.unstable_error_name() {
            Some("RecursionError" | "RecursionLimitError" | "DeeplyNestedType") => {
                TOO_DEEP.to_owned()
            }
            _ => diagnostic.error.to_string(),
        };
        let unknown = unknown_field(diagnostic.error, &message);
        if let Some(("Query" | "Mutation" | "Subscription", field)) = unknown
            && let Some(error) = symbols.not_ready(field)
        {
            return GraphqlError {
                field: Some(field.into()),
                not_ready: true,
                ..GraphqlError::at(error.clone(), None)
            };
        }
        let hint = unknown.and_then(|(ty, wrong)| suggestion(schema, ty, wrong));
        message += &hint.unwrap_or_default();
        let location = diagnostic.line_column_range().map(|range| range.start);
        GraphqlError::at(Error::bad_request(message), location)
    };
    diagnostics
        .iter()
        .take(limits::ERRORS)
        .map(to_error)
        .collect()
}

/// The validator gives the names of an unknown field and of its type only in its message, between backticks.
fn unknown_field<'m>(error: &DiagnosticData, message: &'m str) -> Option<(&'m str, &'m str)> {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let (first, second) = (quoted.next()?, quoted.next()?);
    match error.unstable_error_name()? {
        "UndefinedField" => Some((first, second)),
        "UndefinedInputValue" => Some((second, first)),
        _ => None,
    }
}

fn suggestion(schema: &Schema, ty: &str, wrong: &str) -> Option<String> {
    let known: Vec<_> = match schema.types.get(ty)? {
        ExtendedType::Object(object) => object.fields.keys().collect(),
        ExtendedType::InputObject(input) => input.fields.keys().collect(),
        _ => return None,
    };
    Some(did_you_mean(wrong, known.iter().map(|name| name.as_str())))
}
