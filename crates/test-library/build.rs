//! Names the shared library.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // `nodelete`: its thread and its handlers for `fork` outlive a dlclose.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libadjtimex_test.so.1,-z,nodelete");
}
