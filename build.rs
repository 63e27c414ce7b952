//! Builds libadjtimex.so and libadjtimex.a, and generates the C header.
//!
//! The libraries are a second, nested build of this package and not crate types of it, because
//! - beside an rlib they would silently lose link-time optimization;
//! - only they may export libc's names, and they hold neither the standard library nor the program's dependencies;
//! - `cargo install` delivers nothing but the program, which therefore carries the .so inside it.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Outcome = Result<(), Box<dyn Error>>;

const NESTED: &str = "LIBADJTIMEX_NESTED_BUILD";
const SONAME: &str = "libadjtimex.so.1";
/// Taking the unwinder from libgcc_eh.a spares each start of the program the loading of libgcc_s.so.
const STATIC_UNWINDER: &str = "-Wl,--whole-archive,-l:libgcc_eh.a,--no-whole-archive";

fn main() -> Outcome {
    println!("cargo::rerun-if-env-changed={NESTED}");
    if env::var_os(NESTED).is_some() {
        println!("cargo::rustc-cfg=c_library");
        return Ok(());
    }
    for input in ["src", "Cargo.toml", "cbindgen.toml"] {
        println!("cargo::rerun-if-changed={input}");
    }
    let out = PathBuf::from(env::var("OUT_DIR")?);
    #[cfg(feature = "header")]
    generate_header(&out)?;
    // On other targets, src/lib.rs says what is wrong.
    let target = ["OS", "ENV", "POINTER_WIDTH"]
        .map(|key| env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default());
    let is_fuzzing = env::var_os("CARGO_CFG_FUZZING").is_some();
    if cfg!(feature = "cli") && target == ["linux", "gnu", "64"] && !is_fuzzing {
        build_libraries(&out)?;
    }
    Ok(())
}

#[cfg(feature = "header")]
fn generate_header(out: &Path) -> Outcome {
    let mut config = cbindgen::Config::from_file("cbindgen.toml")?;
    let version = env::var("CARGO_PKG_VERSION")?;
    config.after_includes = config.after_includes.map(|text| text.replace("@VERSION@", &version));
    let builder = cbindgen::Builder::new().with_config(config).with_src("src/ffi/mod.rs");
    builder.generate()?.write_to_file(out.join("adjtimex.h"));
    Ok(())
}

fn build_libraries(out: &Path) -> Outcome {
    let (target, nested) = (env::var("TARGET")?, out.join("nested"));
    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.args([
        "rustc",
        "--lib",
        "--no-default-features",
        "--crate-type=cdylib,staticlib",
        "--profile=c-library",
    ]);
    cargo.args(["--target", &target, "--target-dir"]).arg(&nested);
    // `nodelete`: the settings and the log outlive a dlclose.
    cargo.arg("--").arg(format!("-Clink-arg=-Wl,-z,defs,-soname,{SONAME},-z,nodelete"));
    // The outer build may be clippy's, and may keep its own files in a folder that it has locked.
    cargo.env(NESTED, "1").env_remove("RUSTC_WORKSPACE_WRAPPER").env("CARGO_BUILD_BUILD_DIR", &nested);
    for (name, _) in env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("CARGO_FEATURE_")) {
        cargo.env_remove(name);
    }
    if !cargo.stdout(std::io::stderr()).status()?.success() {
        return Err("the C libraries did not build".into());
    }

    let built = nested.join(&target).join("c-library");
    println!("cargo::rustc-env=LIBADJTIMEX_BUILT_IN={}", built.display());
    println!("cargo::rustc-link-arg-bins={STATIC_UNWINDER}");
    // OUT_DIR is PROFILE/build/PACKAGE/out, and the program lands in PROFILE.
    let beside_program = out.ancestors().nth(3).ok_or("OUT_DIR is not where it used to be")?;
    for name in ["libadjtimex.so", "libadjtimex.a"] {
        // By renaming, so that a process which has the old library mapped keeps it.
        let part = out.join(name);
        fs::copy(built.join(name), &part)?;
        fs::rename(part, beside_program.join(name))?;
    }
    #[cfg(unix)]
    if !beside_program.join(SONAME).is_symlink() {
        std::os::unix::fs::symlink("libadjtimex.so", beside_program.join(SONAME))?;
    }
    Ok(())
}
