//! Names the shared library, and has the libraries built that the program carries.

#[cfg(feature = "bundled")]
mod bundle;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=build");
    // `nodelete`: the settings and the log outlive a dlclose.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libadjtimex.so.1,-z,nodelete");
    #[cfg(feature = "bundled")]
    bundle::build()?;
    Ok(())
}
