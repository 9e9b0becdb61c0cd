//! The one WebAssembly engine of a process, its pool of instances, and the clock that interrupts them.
//!
//! Nothing is reserved or started until the first module is loaded.

use std::sync::LazyLock;
use std::thread::{self, Thread};
use std::time::Duration;

use tokio::sync::{AcquireError, Semaphore, SemaphorePermit};
use wasmtime::{Config, Engine, Linker, PoolingAllocationConfig};

use crate::host::{self, Guest};
use crate::limits::{CALLS, MEMORY_BYTES};

const TICK: Duration = Duration::from_millis(1);
/// How long a call runs before it is first paused, and between two checks of its deadline.
pub const SLICE_TICKS: u64 = 2;
/// This much of a used memory is cleared in place, which is cheaper than faulting it in again.
const RESIDENT_BYTES: usize = 256 << 10;
const GUARD_BYTES: u64 = 64 << 10;

static SANDBOX: LazyLock<wasmtime::Result<Sandbox>> = LazyLock::new(Sandbox::start);
/// One for each instance in the pool.
static SLOTS: Semaphore = Semaphore::const_new(CALLS as usize);

pub struct Sandbox {
    pub linker: Linker<Guest>,
    clock: Thread,
}

impl Sandbox {
    pub fn get() -> Result<&'static Self, String> {
        let sandbox = SANDBOX.as_ref();
        sandbox.map_err(|cause| format!("this machine cannot run WebAssembly: {cause:#}"))
    }

    fn start() -> wasmtime::Result<Self> {
        let engine = Engine::new(&config())?;
        let linker = host::linker(&engine)?;
        let clock = thread::Builder::new().name("function-clock".into());
        let clock = clock.spawn(move || tick_epochs(&engine))?.thread().clone();
        Ok(Self { linker, clock })
    }

    /// The right to one instance. The clock runs for as long as any is held.
    pub async fn slot(&self) -> Result<SemaphorePermit<'static>, AcquireError> {
        let slot = SLOTS.acquire().await?;
        self.clock.unpark();
        Ok(slot)
    }
}

/// A memory reserves its limit and no more, at the price of explicit bounds checks. wasmtime's default of 4 GiB
/// each would ask for more address space than some machines allow.
fn config() -> Config {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_core_instances(CALLS)
        .total_memories(CALLS)
        .total_tables(CALLS)
        .total_stacks(CALLS)
        .max_memory_size(MEMORY_BYTES)
        .linear_memory_keep_resident(RESIDENT_BYTES)
        .table_keep_resident(RESIDENT_BYTES);
    let mut config = Config::new();
    config
        .allocation_strategy(pool)
        .memory_reservation(MEMORY_BYTES as u64)
        .memory_guard_size(GUARD_BYTES)
        .epoch_interruption(true)
        .wasm_memory64(false)
        .wasm_backtrace_max_frames(None);
    config
}

fn tick_epochs(engine: &Engine) {
    loop {
        if SLOTS.available_permits() == CALLS as usize {
            thread::park();
        }
        thread::sleep(TICK);
        engine.increment_epoch();
    }
}
