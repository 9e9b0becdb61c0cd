//! Modules that break the calling convention. What callers see of functions is tested from outside, in `tests/api`.

use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::limits::{CALLS, CALLS_OF_ONE_MODULE};
use crate::module::Module;
use crate::{Failure, Function, strings};

const LONG_TIMEOUT: Duration = Duration::from_secs(120);

/// Its one string lies at 1024.
fn module(imports: &str, handle: &str) -> String {
    format!(
        r#"(module {imports}
          (memory (export "memory") 1)
          (func (export "__new") (param i32 i32) (result i32)
            (i32.store (i32.const 1020) (local.get 0))
            (i32.const 1024))
          (func (export "__pin") (param i32) (result i32) (local.get 0))
          (func (export "__unpin") (param i32))
          (func $handle (export "handle") (param i32) (result i32) {handle}))"#
    )
}

fn load(text: &str) -> Result<Module, String> {
    Module::load(&wat::parse_str(text).unwrap())
}

fn function(handle: &str, timeout: Duration) -> Function {
    Function::new("f", Arc::new(load(&module("", handle)).unwrap()), timeout)
}

async fn call(function: &Function) -> Result<String, Failure> {
    function.acquire().await?.call("{}".into()).await
}

#[test]
fn a_module_that_breaks_the_convention_is_refused_with_the_cause() {
    let valid = module("", "(local.get 0)");
    let files = r#"(import "wasi_snapshot_preview1" "fd_close" (func (param i32) (result i32)))"#;
    for (text, cause) in [
        (
            valid.replace(r#""handle""#, r#""main""#),
            "does not export 'handle'",
        ),
        (
            valid.replace(r#""__pin""#, r#""pin""#),
            "'__pin'; compile it with --exportRuntime",
        ),
        (
            valid.replace(r#""memory""#, r#""m""#),
            "does not export 'memory'",
        ),
        (
            valid.replace(r#"unpin") (param i32)"#, r#"unpin") (param i64)"#),
            "'__unpin' has the wrong type",
        ),
        (
            valid.replace(r#""memory") 1"#, r#""memory") 2000"#),
            "exceeds the limit",
        ),
        (
            module(files, "(local.get 0)"),
            "wasi_snapshot_preview1::fd_close",
        ),
    ] {
        let error = load(&text).err().expect(cause);
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_call_that_misbehaves_fails_with_the_cause() {
    let sized =
        |bytes: u32| format!("(i32.store (i32.const 1020) (i32.const {bytes})) (local.get 0)");
    for (handle, cause) in [
        ("(unreachable)".into(), "unreachable"),
        (
            "(call $handle (local.get 0))".into(),
            "call stack exhausted",
        ),
        (
            "(i32.load (i32.const 70000))".into(),
            "out of bounds memory access",
        ),
        ("(i32.const 0)".into(), "null in place of a string"),
        ("(i32.const 2)".into(), "outside its memory"),
        ("(i32.const -8)".into(), "outside its memory"),
        (sized(u32::MAX - 1), "outside its memory"),
        (sized(3), "an odd number of bytes"),
        (
            "(i32.store16 (local.get 0) (i32.const 0xD800)) (local.get 0)".into(),
            "half a surrogate pair",
        ),
        (
            format!("(drop (memory.grow (i32.const 200))) {}", sized(10 << 20)),
            "limit of 4194304 characters",
        ),
        ("(memory.grow (i32.const 1024))".into(), "limit of 64 MiB"),
    ] {
        let failure = call(&function(&handle, LONG_TIMEOUT))
            .await
            .unwrap_err()
            .to_string();
        assert!(failure.contains(cause), "{handle}: {failure}");
    }
}

#[tokio::test]
async fn nothing_of_one_call_is_left_for_the_next() {
    let marks_and_traps_on_a_mark = "
        (drop (memory.grow (i32.const 9)))
        (if (i32.or (i32.load (i32.const 8)) (i32.load (i32.const 600000))) (then (unreachable)))
        (i32.store (i32.const 8) (i32.const 1))
        (i32.store (i32.const 600000) (i32.const 1))
        (local.get 0)";
    let function = function(marks_and_traps_on_a_mark, LONG_TIMEOUT);
    for _ in 0..2 * CALLS {
        assert_eq!(call(&function).await.unwrap(), "{}");
    }
}

/// On one thread, so that a call which kept it would keep the test from ever ending.
#[tokio::test(flavor = "current_thread")]
async fn endless_calls_do_not_starve_other_functions_and_end_with_their_callers() {
    let endless = function("(loop (br 0)) (local.get 0)", LONG_TIMEOUT);
    let callers: tokio::task::JoinSet<_> = (0..CALLS)
        .map(|_| endless.clone())
        .map(|endless| async move { call(&endless).await })
        .collect();
    tokio::task::yield_now().await;
    assert_eq!(
        call(&function("(local.get 0)", LONG_TIMEOUT))
            .await
            .unwrap(),
        "{}"
    );

    drop(callers);
    let permits = (0..CALLS_OF_ONE_MODULE).map(|_| endless.acquire());
    assert!(futures::future::try_join_all(permits).await.is_ok());
}

#[tokio::test]
async fn a_start_function_that_never_ends_runs_out_of_time_too() {
    let text = module("(func $spin (loop (br 0))) (start $spin)", "(local.get 0)");
    let timeout = Duration::from_millis(200);
    let function = Function::new("f", Arc::new(load(&text).unwrap()), timeout);
    assert_eq!(call(&function).await, Err(Failure::Timeout(timeout)));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_comes_back_from_memory(text in any::<String>()) {
        let size = strings::size(&text);
        let mut memory = (size as u32).to_le_bytes().to_vec();
        memory.resize(4 + size, 0);
        strings::write(&mut memory, 4, &text).unwrap();
        prop_assert_eq!(strings::read(&memory, 4), Ok(text));
    }
}
