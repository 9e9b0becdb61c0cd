//! The memory that all queries of the process share. Past it, sorts, groups and joins spill to the temporary folder.

use std::sync::{Arc, LazyLock};

use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::FairSpillPool;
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

/// For operators that can spill.
pub(crate) static POOLED: LazyLock<Arc<TaskContext>> = LazyLock::new(|| {
    let runtime = RuntimeEnv {
        memory_pool: Arc::new(FairSpillPool::new(*BYTES)),
        ..RuntimeEnv::default()
    };
    Arc::new(
        TaskContext::default()
            .with_session_config(session_config())
            .with_runtime(Arc::new(runtime)),
    )
});

/// For operators whose input is bounded by construction. They cannot spill, so in the pool they would fail whenever a
/// large sort had taken it all.
pub(crate) static BOUNDED: LazyLock<Arc<TaskContext>> =
    LazyLock::new(|| Arc::new(TaskContext::default().with_session_config(session_config())));

pub(crate) fn session_config() -> SessionConfig {
    SessionConfig::new()
        .with_batch_size(BATCH_ROWS)
        .with_sort_spill_reservation_bytes(1 << 20)
}

/// Reads a size as Kubernetes writes one.
fn quantity(text: &str) -> Option<usize> {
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
