//! `make install`.

use crate::*;

#[test]
fn the_installed_files_serve_a_c_program_and_the_main_job() {
    let folder = tempfile::tempdir().unwrap();
    let prefix = folder.path().join("prefix");
    let mut make = command("make");
    make.args(["-s", "install", "PREFIX=/prefix"]).arg(format!("BUILD={}", built("").display()));
    make.env("DESTDIR", folder.path()).current_dir(ROOT).ok();

    let script = "cc $0 $(pkg-config --define-prefix --cflags --libs adjtimex) -pthread -o api && ./api";
    let mut build = command("sh");
    build.args(["-c", script]).arg(source("c-tests/api.c")).current_dir(&folder);
    build
        .env("PKG_CONFIG_PATH", prefix.join("lib/pkgconfig"))
        .env("LD_LIBRARY_PATH", prefix.join("lib"))
        .ok();

    let script = ["run", "--dry-run", "sh", "-c", "echo $LD_PRELOAD; date -s '+1 hour'"];
    let ran = command(prefix.join("bin/adjtimex")).args(script).ok();
    assert_has(&(ran.out + &ran.err), &["/prefix/lib/libadjtimex.so.1", "(1 h)"]);
}
