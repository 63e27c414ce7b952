//! Builds the two libraries that the program carries.
//!
//! A program cannot depend on a cdylib, so a nested cargo builds the same sources once more. It gets
//! a manifest of its own that names them by path. So it needs only what the outer build has already
//! fetched, wherever that found it: in a checkout, in a registry, or in a package that is being
//! verified.

use std::error::Error;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

pub fn build() -> Result<(), Box<dyn Error>> {
    let core = env::var("DEP_ADJTIMEX_SOURCES")?;
    let target = env::var("TARGET")?;
    let nested = PathBuf::from(env::var("OUT_DIR")?).join("nested");
    for input in [&core, "Cargo.lock", "src"] {
        println!("cargo::rerun-if-changed={input}");
    }
    let in_toml = |path: &str| path.replace('\\', "\\\\").replace('"', "\\\"");
    let manifest = include_str!("bundled.toml")
        .replace("@VERSION@", &env::var("CARGO_PKG_VERSION")?)
        .replace("@ROOT@", &in_toml(&env::var("CARGO_MANIFEST_DIR")?))
        .replace("@CORE@", &in_toml(&core));
    fs::create_dir_all(&nested)?;
    fs::write(nested.join("Cargo.toml"), manifest)?;
    fs::write(nested.join("Cargo.lock"), fs::read("Cargo.lock")?)?;

    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.args([
        "build",
        "--lib",
        "--examples",
        "--release",
        "--offline",
        "--target",
        &target,
        "--manifest-path",
    ]);
    cargo
        .arg(nested.join("Cargo.toml"))
        .arg("--target-dir")
        .arg(&nested);
    if let Some(linker) = env::var_os("RUSTC_LINKER") {
        cargo.env(
            format!(
                "CARGO_TARGET_{}_LINKER",
                target.to_uppercase().replace('-', "_")
            ),
            linker,
        );
    }
    if target.contains("musl") {
        // `cargo install --git` does not read .cargo/config.toml, which says the same.
        let flags = env::var("CARGO_ENCODED_RUSTFLAGS")? + "\x1f-Ctarget-feature=-crt-static";
        cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.trim_start_matches('\x1f'));
    }
    // The outer build may be clippy's, and may keep its own files in a folder that it has locked.
    cargo
        .env("RUSTC_WORKSPACE_WRAPPER", "")
        .env("CARGO_BUILD_BUILD_DIR", &nested);
    for (name, _) in
        env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("CARGO_FEATURE_"))
    {
        cargo.env_remove(name);
    }
    if !cargo.stdout(std::io::stderr()).status()?.success() {
        return Err(
            "the bundled library did not build; `--no-default-features --features cli` does without".into()
        );
    }
    println!(
        "cargo::rustc-env=LIBADJTIMEX_BUNDLED={}",
        nested.join(target).join("release").display()
    );
    Ok(())
}
