//! Packs the binary's relocations where the toolchain and the C library allow it. The loader reads them all, so unpacked
//! they stay resident: about 7 MiB.

use std::env;
use std::path::Path;
use std::process::Command;

const FLAG: &str = "-Wl,-z,pack-relative-relocs";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if runs_with_the_flag() == Some(true) {
        println!("cargo::rustc-link-arg-bins={FLAG}");
    }
}

/// An older C library links such a program and then cannot load it, so one is built and run.
fn runs_with_the_flag() -> Option<bool> {
    let setting = |name| env::var(name).ok();
    let target = setting("TARGET")?;
    if !target.ends_with("linux-gnu") || setting("HOST")? != target {
        return Some(false);
    }
    let program = Path::new(&setting("OUT_DIR")?).join("probe");
    let source = program.with_extension("rs");
    std::fs::write(&source, "fn main() {}").ok()?;
    let mut compile = Command::new(setting("RUSTC")?);
    compile.arg(&source).arg("-o").arg(&program);
    compile.arg(format!("-Clink-arg={FLAG}"));
    compile.args(setting("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    compile.args(setting("CARGO_ENCODED_RUSTFLAGS")?.split_terminator('\x1f'));
    let succeeds = |command: &mut Command| command.output().is_ok_and(|it| it.status.success());
    Some(succeeds(&mut compile) && succeeds(&mut Command::new(&program)))
}
