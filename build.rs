//! Names the shared library, generates the C header, and builds the libraries that the program
//! carries.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    println!("cargo::rerun-if-changed=build.rs");
    // `nodelete`: the settings and the log outlive a dlclose.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libadjtimex.so.1,-z,nodelete");
    let root = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    let out = PathBuf::from(env::var("OUT_DIR")?);
    #[cfg(feature = "header")]
    generate_header(&root, &out)?;
    if cfg!(feature = "bundled") {
        build_bundled(&root, &out)?;
    }
    Ok(())
}

fn rerun_if_the_c_surface_changes(root: &Path) -> Outcome {
    for entry in fs::read_dir(root.join("src"))? {
        let path = entry?.path();
        if !path.ends_with("bin") {
            println!("cargo::rerun-if-changed={}", path.display());
        }
    }
    Ok(())
}

#[cfg(feature = "header")]
fn generate_header(root: &Path, out: &Path) -> Outcome {
    println!("cargo::rerun-if-changed=cbindgen.toml");
    rerun_if_the_c_surface_changes(root)?;
    let mut config = cbindgen::Config::from_file("cbindgen.toml")?;
    let version = env::var("CARGO_PKG_VERSION")?;
    config.after_includes = config
        .after_includes
        .map(|text| text.replace("@VERSION@", &version));
    let header = out.join("adjtimex.h");
    let mut text = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src("src/lib.rs")
        .generate()?
        .write(&mut text);
    fs::write(&header, without_safety_sections(&String::from_utf8(text)?))?;
    println!("cargo::rustc-env=LIBADJTIMEX_HEADER={}", header.display());
    Ok(())
}

/// A `# Safety` section ends each export's comment. It speaks to Rust, and tells a C programmer
/// nothing new.
#[cfg(feature = "header")]
fn without_safety_sections(header: &str) -> String {
    let mut kept = String::new();
    let mut rest = header;
    while let Some((before, section)) = rest.split_once("//\n// # Safety\n") {
        kept.push_str(before);
        let comment = section
            .split_inclusive('\n')
            .take_while(|line| line.starts_with("//"));
        rest = &section[comment.map(str::len).sum()..];
    }
    kept + rest
}

/// A program cannot depend on a cdylib, so a nested cargo builds the same sources once more.
///
/// It gets a manifest of its own that names them by path. So it needs only what the outer build has
/// already fetched, wherever that found it: in a checkout, in a registry, or in a package that is
/// being verified.
fn build_bundled(root: &Path, out: &Path) -> Outcome {
    let core = env::var("DEP_ADJTIMEX_SOURCES")?;
    let target = env::var("TARGET")?;
    let nested = out.join("nested");
    rerun_if_the_c_surface_changes(root)?;
    let manifests = [
        ("packaging/bundled.toml", nested.clone()),
        ("packaging/bundled-dry-run.toml", nested.join("dry-run")),
    ];
    for input in [
        &core,
        "Cargo.lock",
        "packaging/dry-run-src",
        manifests[0].0,
        manifests[1].0,
    ] {
        println!("cargo::rerun-if-changed={input}");
    }
    let in_toml = |path: &str| path.replace('\\', "\\\\").replace('"', "\\\"");
    for (template, folder) in manifests {
        let manifest = fs::read_to_string(template)?
            .replace("@VERSION@", &env::var("CARGO_PKG_VERSION")?)
            .replace("@ROOT@", &in_toml(&root.to_string_lossy()))
            .replace("@CORE@", &in_toml(&core));
        fs::create_dir_all(&folder)?;
        fs::write(folder.join("Cargo.toml"), manifest)?;
    }
    fs::write(nested.join("Cargo.lock"), fs::read("Cargo.lock")?)?;

    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.args([
        "build",
        "--workspace",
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
