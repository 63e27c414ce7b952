//! Tells libadjtimex where these sources are, since it builds them once more for its program to
//! carry.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!(
        "cargo::metadata=sources={}",
        std::env::var("CARGO_MANIFEST_DIR").unwrap_or_default()
    );
}
