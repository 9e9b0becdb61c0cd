//! Converts errors to and from DataFusion's. Its own messages may quote a plan or a path, so they go only to the log.

use std::error::Error as _;

use caprail_model::scalar::number::out_of_range;
use caprail_model::{Error, ErrorKind};
use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;

/// Wraps an error so that [`from_datafusion`] finds it again, whatever operators it passes through.
pub(crate) fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

pub(crate) fn from_datafusion(failure: DataFusionError) -> Error {
    let mut causes = std::iter::successors(failure.source(), |cause| (*cause).source());
    if let Some(wrapped) = causes.find_map(|cause| cause.downcast_ref::<Error>()) {
        return wrapped.clone();
    }
    let error = match failure.find_root() {
        DataFusionError::ResourcesExhausted(_) => Error::new(
            ErrorKind::TooLarge,
            "the query needs more memory or scratch space than the server gives to queries; narrow it with a filter",
        ),
        DataFusionError::ArrowError(error, _) => match **error {
            ArrowError::ArithmeticOverflow(_) => out_of_range(),
            ArrowError::InvalidArgumentError(ref reason)
                if reason.contains("to store in a Decimal") =>
            {
                out_of_range()
            }
            ArrowError::InvalidArgumentError(ref reason) if reason.contains("LIKE pattern") => {
                Error::bad_request("a pattern has too many wildcards")
            }
            ArrowError::CastError(_) | ArrowError::ParseError(_) => Error::bad_request(
                "a value is not of the form or range that the query converts it to",
            ),
            _ => return Error::internal(failure),
        },
        DataFusionError::Execution(why) if why.contains("to Timestamp(ns)") => Error::bad_request(
            "this query computes with instants of the years 1677 to 2262 only, and a date lies outside them",
        ),
        DataFusionError::Execution(why) if why.contains("returned more than one row") => {
            Error::bad_request("a subquery that gives one value has found several rows")
        }
        _ => return Error::internal(failure),
    };
    error.caused_by(failure)
}
