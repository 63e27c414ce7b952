//! The `adjtimex` program, which is in crates/cli. Only this package can hand it the libraries that
//! it carries.

use adjtimex_cli::Bundled;

#[cfg(feature = "bundled")]
const BUNDLED: Option<Bundled> = Some(Bundled {
    main: include_bytes!(concat!(env!("LIBADJTIMEX_BUNDLED"), "/libadjtimex.so")),
    dry_run: include_bytes!(concat!(
        env!("LIBADJTIMEX_BUNDLED"),
        "/examples/libadjtimex_dry_run.so"
    )),
    test: include_bytes!(concat!(
        env!("LIBADJTIMEX_BUNDLED"),
        "/examples/libadjtimex_test.so"
    )),
});
#[cfg(not(feature = "bundled"))]
const BUNDLED: Option<Bundled> = None;

fn main() -> std::process::ExitCode {
    adjtimex_cli::main(BUNDLED)
}
