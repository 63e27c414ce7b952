//! Names the shared library, and builds the libraries that the program carries.
//!
//! A program cannot depend on a cdylib, so a nested cargo builds the same crates once more. It gets
//! a manifest of its own that names them by path. So it needs only what the outer build has already
//! fetched, wherever that found it: in a checkout, in a registry, or in a package that is being
//! verified.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// The crates that those libraries are made of, apart from the core. Each name follows `adjtimex-`.
const CRATES: [&str; 5] = ["c-api", "interpose", "scheduler", "seccomp", "virtual-time"];

/// The whole source of each library, as in `src/lib.rs`, `crates/dry-run` and `crates/test-library`.
const SOURCES: [(&str, &str); 3] = [
    (
        "test.rs",
        "use {adjtimex_c_api as _, adjtimex_virtual_time as _};",
    ),
    ("main.rs", "use adjtimex_c_api as _;"),
    ("dry_run.rs", "adjtimex_interpose::dry_run_library!();"),
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    // `nodelete`: the settings and the log outlive a dlclose.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libadjtimex.so.1,-z,nodelete");
    // The nested build has this script too, and its other two libraries are examples.
    if env::var_os("CARGO_PKG_DESCRIPTION").is_some_and(|text| text.is_empty()) {
        println!("cargo::rustc-link-arg-examples=-Wl,-z,nodelete");
    }
    if cfg!(feature = "bundled") {
        let nested = PathBuf::from(env::var("OUT_DIR")?).join("nested");
        write_package(&nested)?;
        build_package(&nested)?;
    }
    Ok(())
}

/// Finds one of our crates beside the `core`. A checkout, a registry and `cargo vendor` each have
/// their own way to name its directory.
fn find_crate(core: &Path, name: &str) -> Result<PathBuf, String> {
    let version = env!("CARGO_PKG_VERSION");
    let names = [
        format!("adjtimex-{name}-{version}"),
        format!("adjtimex-{name}"),
        name.to_owned(),
    ];
    let found = names
        .iter()
        .map(|name| core.with_file_name(name))
        .find(|path| path.exists());
    found.ok_or_else(|| format!("the crate adjtimex-{name} is not beside {}", core.display()))
}

fn write_package(nested: &Path) -> Result<(), Box<dyn Error>> {
    let quoted = |path: &Path| {
        let path = path.display().to_string();
        format!("\"{}\"", path.replace('\\', "\\\\").replace('"', "\\\""))
    };
    let core = PathBuf::from(env::var("DEP_ADJTIMEX_SOURCES")?);
    let mut crates = vec![("adjtimex".to_owned(), core.clone())];
    for name in CRATES {
        crates.push((format!("adjtimex-{name}"), find_crate(&core, name)?));
    }
    let mut by_path = String::new();
    for (name, path) in &crates {
        println!("cargo::rerun-if-changed={}", path.display());
        by_path += &format!("{name} = {{ path = {} }}\n", quoted(path));
    }
    // In a checkout, our crates name each other by path already.
    let is_checkout = core.with_file_name(CRATES[0]).exists();
    let manifest = include_str!("packaging/bundled.toml")
        .replace("@VERSION@", env!("CARGO_PKG_VERSION"))
        .replace("@BUILD_SCRIPT@", &quoted(&std::path::absolute("build.rs")?))
        .replace("@CRATES@", &by_path)
        .replace("@PATCHES@", if is_checkout { "" } else { &by_path });

    println!("cargo::rerun-if-changed=Cargo.lock");
    fs::create_dir_all(nested)?;
    fs::write(nested.join("Cargo.toml"), manifest)?;
    fs::write(nested.join("Cargo.lock"), fs::read("Cargo.lock")?)?;
    for (name, source) in SOURCES {
        fs::write(nested.join(name), source)?;
    }
    Ok(())
}

fn build_package(nested: &Path) -> Result<(), Box<dyn Error>> {
    let target = env::var("TARGET")?;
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
        .arg(nested);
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
    // The outer build may be clippy's, and may keep its own files in a directory that it has locked.
    cargo
        .env("RUSTC_WORKSPACE_WRAPPER", "")
        .env("CARGO_BUILD_BUILD_DIR", nested);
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
