//! A module that follows the calling convention, compiled and linked, and the run of one instance of it.

use std::sync::Arc;

use tokio::sync::Semaphore;
use wasmtime::{ExternType, InstancePre, Store, ValType};

use crate::host::{Guest, IMPORTS};
use crate::limits::{CALLS_OF_ONE_MODULE, MEMORY_BYTES, TOTAL_OUTPUT_BYTES};
use crate::sandbox::{SLICE_TICKS, Sandbox};
use crate::{Failure, strings};

const RUNTIME: &str = "compile it with --exportRuntime";
/// Each export's name, its numbers of i32 parameters and results, and how to provide it.
const EXPORTS: [(&str, usize, usize, &str); 4] = [
    (
        "handle",
        1,
        1,
        "write 'export function handle(input: string): string'",
    ),
    ("__new", 2, 1, RUNTIME),
    ("__pin", 1, 1, RUNTIME),
    ("__unpin", 1, 0, RUNTIME),
];

pub struct Module {
    linked: InstancePre<Guest>,
    pub sandbox: &'static Sandbox,
    pub permits: Arc<Semaphore>,
}

impl Module {
    /// Blocks while it compiles. The error is for the Action's status.
    pub fn load(binary: &[u8]) -> Result<Self, String> {
        if !binary.starts_with(b"\0asm") {
            return Err("the module is not WebAssembly; give the base64 of a .wasm file".into());
        }
        let sandbox = Sandbox::get()?;
        let module = wasmtime::Module::from_binary(sandbox.linker.engine(), binary)
            .map_err(|cause| format!("the module cannot be loaded: {cause:#}"))?;
        check_exports(&module)?;
        let linked = (sandbox.linker.instantiate_pre(&module))
            .map_err(|cause| format!("{cause:#}; a function may import only {IMPORTS}"))?;
        Ok(Self {
            linked,
            sandbox,
            permits: Arc::new(Semaphore::new(CALLS_OF_ONE_MODULE)),
        })
    }

    /// Passes each input to one new instance. The future is pending only after a slice of time, and can go on at
    /// once. It needs one of the sandbox's slots.
    pub async fn run(&self, name: Arc<str>, inputs: &[String]) -> Result<Vec<String>, Failure> {
        let store = &mut Store::new(self.linked.module().engine(), Guest::new(name));
        store.limiter(|guest| guest);
        store.set_epoch_deadline(SLICE_TICKS);
        store.epoch_deadline_async_yield_and_update(SLICE_TICKS);

        let instance = self.linked.instantiate_async(&mut *store).await?;
        let memory = (instance.get_memory(&mut *store, "memory"))
            .ok_or(Failure::Malformed("no access to its memory"))?;
        let new = instance.get_typed_func::<(u32, u32), u32>(&mut *store, "__new")?;
        let pin = instance.get_typed_func::<u32, u32>(&mut *store, "__pin")?;
        let unpin = instance.get_typed_func::<u32, ()>(&mut *store, "__unpin")?;
        let handle = instance.get_typed_func::<u32, u32>(&mut *store, "handle")?;

        let (mut outputs, mut returned) = (Vec::with_capacity(inputs.len()), 0);
        for input in inputs {
            let size = Some(strings::size(input)).filter(|size| *size < MEMORY_BYTES);
            let size_and_class = (size.ok_or(Failure::Memory)? as u32, strings::CLASS_ID);
            let argument = new.call_async(&mut *store, size_and_class).await?;
            strings::write(memory.data_mut(&mut *store), argument, input)?;
            pin.call_async(&mut *store, argument).await?;
            let result = handle.call_async(&mut *store, argument).await?;
            let output = strings::read(memory.data(&*store), result)?;
            unpin.call_async(&mut *store, argument).await?;
            returned += output.len();
            if returned > TOTAL_OUTPUT_BYTES {
                return Err(Failure::TotalOutput);
            }
            outputs.push(output);
        }
        Ok(outputs)
    }
}

fn check_exports(module: &wasmtime::Module) -> Result<(), String> {
    fn are_i32(mut types: impl ExactSizeIterator<Item = ValType>, count: usize) -> bool {
        types.len() == count && types.all(|ty| ty.is_i32())
    }
    for (name, parameters, results, fix) in EXPORTS {
        match module.get_export(name) {
            Some(ExternType::Func(ty))
                if are_i32(ty.params(), parameters) && are_i32(ty.results(), results) => {}
            Some(_) => return Err(format!("the export '{name}' has the wrong type; {fix}")),
            None => return Err(format!("the module does not export '{name}'; {fix}")),
        }
    }
    match module.get_export("memory") {
        Some(ExternType::Memory(_)) => Ok(()),
        _ => Err("the module does not export 'memory'; export its memory under that name".into()),
    }
}
