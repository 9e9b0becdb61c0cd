//! Distinct names, where generated ones may meet declared ones.

use std::collections::HashSet;

use caprail_model::Name;
use compact_str::format_compact;

/// Whoever claims a name first keeps it. Later claims get `name_2`, `name_3` and so on.
#[derive(Default)]
pub struct Namespace(HashSet<Name>);

impl Namespace {
    pub fn claim(&mut self, preferred: &str) -> Name {
        let mut name = Name::from(preferred);
        let mut number = 1;
        while !self.0.insert(name.clone()) {
            number += 1;
            name = format_compact!("{preferred}_{number}");
        }
        name
    }
}
