//! What holds of any rules: they, the rows, the callers and the requests are all generated.

mod application;
mod callers;
mod conditions;
mod independence;
mod oracle;
mod rows;
mod rule_sets;
mod writes;
