//! The memory that all queries of the process share. Past it, sorts, groups and joins spill to the temporary folder.

use std::fmt;
use std::sync::{Arc, LazyLock};

use datafusion::common::resources_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{
    GreedyMemoryPool, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::prelude::SessionConfig;

const VARIABLE: &str = "CAPRAIL_QUERY_MEMORY";
const DEFAULT_BYTES: usize = 512 << 20;
const MIN_BYTES: usize = 16 << 20;

pub(crate) const BATCH_ROWS: usize = 4096;

/// The size of the pool.
pub(crate) static BYTES: LazyLock<usize> = LazyLock::new(|| {
    let configured = std::env::var(VARIABLE).ok().and_then(|text| {
        let bytes = quantity(&text);
        if bytes.is_none() {
            tracing::warn!(
                "{VARIABLE} is '{text}', which is no size such as 512Mi or 2Gi; using the default"
            );
        }
        bytes
    });
    let quarter_of_container =
        || Some(quantity(&std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok()?)? / 4);
    configured
        .or_else(quarter_of_container)
        .unwrap_or(DEFAULT_BYTES)
        .max(MIN_BYTES)
});

/// What an operator may hold however much the others do, so that a large query does not fail the small ones.
const GUARANTEED_BYTES: usize = 4 << 20;

pub(crate) static RUNTIME: LazyLock<Arc<RuntimeEnv>> = LazyLock::new(|| {
    Arc::new(RuntimeEnv {
        memory_pool: Arc::new(Pool(GreedyMemoryPool::new(*BYTES))),
        ..RuntimeEnv::default()
    })
});

/// For a reader of one file, which holds a batch at a time.
pub(crate) static BOUNDED: LazyLock<Arc<TaskContext>> =
    LazyLock::new(|| Arc::new(TaskContext::default().with_session_config(session_config())));

pub(crate) fn session_config() -> SessionConfig {
    let mut config = SessionConfig::new()
        .with_create_default_catalog_and_schema(false)
        .with_batch_size(BATCH_ROWS)
        .with_sort_spill_reservation_bytes(1 << 20);
    // So many keys of a join's small side skip the other side's row groups one by one, and more by their range.
    let optimizer = &mut config.options_mut().optimizer;
    optimizer.hash_join_inlist_pushdown_max_distinct_values = 256;
    config
}

/// First come, first served, but what can spill leaves a quarter to what cannot.
#[derive(Debug)]
struct Pool(GreedyMemoryPool);

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "queries"
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.0.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.0.shrink(reservation, shrink);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        if reservation.size() + additional <= GUARANTEED_BYTES {
            self.grow(reservation, additional);
            return Ok(());
        }
        if reservation.consumer().can_spill() && self.reserved() + additional > *BYTES / 4 * 3 {
            return resources_err!("{} must spill", reservation.consumer().name());
        }
        self.0.try_grow(reservation, additional)
    }

    fn reserved(&self) -> usize {
        self.0.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        self.0.memory_limit()
    }
}

/// Reads a size as Kubernetes writes one.
pub fn quantity(text: &str) -> Option<usize> {
    let text = text.trim();
    let (digits, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let unit: usize = match unit.trim().trim_end_matches('B') {
        "" => 1,
        "k" | "K" => 1_000,
        "M" => 1_000_000,
        "G" => 1_000_000_000,
        "Ki" => 1 << 10,
        "Mi" => 1 << 20,
        "Gi" => 1 << 30,
        _ => return None,
    };
    digits.parse::<usize>().ok()?.checked_mul(unit)
}

#[cfg(test)]
mod tests {
    use super::quantity;

    #[test]
    fn sizes_are_read_as_kubernetes_writes_them() {
        assert_eq!(quantity("64Mi"), Some(67_108_864));
        assert_eq!(quantity("2 GB"), Some(2_000_000_000));
        assert_eq!(quantity("1048576\n"), Some(1_048_576));
        assert_eq!(quantity("max\n"), None);
        assert_eq!(quantity("1.5Gi"), None);
    }
}
