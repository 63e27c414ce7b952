//! `make install`.

use crate::*;
use std::path::Path;

/// Installs under one prefix, moves that, and runs `script` beside it. `$0` is the source tree.
fn with_moved_prefix(lib: &str, script: &str) -> Ran {
    let directory = tempfile::tempdir().unwrap();
    make("install", directory.path(), lib);
    let prefix = directory.path().join("moved");
    std::fs::rename(directory.path().join("prefix"), &prefix).unwrap();
    let mut shell = command("bash");
    shell.args(["-ec", script, ROOT]).current_dir(&directory);
    shell
        .env("PREFIX", &prefix)
        .env("PKG_CONFIG_PATH", prefix.join(lib).join("pkgconfig"))
        .ok()
}

fn make(target: &str, root: &Path, lib: &str) {
    let mut make = command("make");
    make.args([
        "-s",
        target,
        "PREFIX=/prefix",
        &format!("LIBDIR=/prefix/{lib}"),
    ]);
    make.arg(format!("BUILD={}", built("").display()))
        .env("DESTDIR", root)
        .current_dir(ROOT)
        .ok();
}

#[test]
fn the_installed_files_serve_a_c_program_and_the_main_job() {
    let script = include_str!("../scripts/use-the-prefix.sh");
    let ran = with_moved_prefix("lib", script);
    assert_has(
        &ran.out,
        &[
            "/moved/lib/libadjtimex.so.1",
            "/moved/lib/adjtimex/libadjtimex_dry_run.so",
        ],
    );
    assert_has(
        &ran.out,
        &["tick 10019", &format!("version {}", adjtimex::VERSION)],
    );
    assert_has(&ran.err, &["(1 h)"]);
}

#[test]
fn cmake_builds_the_examples_from_a_moved_prefix() {
    if !has_tool("cmake") {
        return;
    }
    let multiarch = command("cc").arg("-print-multiarch").ok().out;
    for (lib, target) in [
        ("lib".to_owned(), "adjtimex"),
        (format!("lib/{}", multiarch.trim()), "static"),
    ] {
        let script = format!(
            "cd $PREFIX/share/doc/libadjtimex; sed -i s/adjtimex::adjtimex/adjtimex::{target}/ examples/CMakeLists.txt
            cmake -S examples -B build -DCMAKE_PREFIX_PATH=$PREFIX; cmake --build build; cd build; ctest"
        );
        assert_has(
            &with_moved_prefix(&lib, &script).out,
            &["0 tests failed out of 6"],
        );
    }
}

#[test]
fn every_function_has_a_manual_page_with_examples() {
    let script = include_str!("../scripts/manual-pages.sh");
    let said = with_moved_prefix("lib", script).out;
    assert!(
        said.contains("has adjtimex_read\n") && !said.contains("lacks"),
        "{said}"
    );
}

#[test]
fn uninstalling_leaves_only_a_setting_that_was_edited() {
    let directory = tempfile::tempdir().unwrap();
    let setting = directory.path().join("prefix/etc/logrotate.d/adjtimex");
    make("install", directory.path(), "lib");
    std::fs::write(&setting, "# edited").unwrap();
    make("install", directory.path(), "lib");
    make("uninstall", directory.path(), "lib");
    let left = command("find")
        .arg(directory.path())
        .args(["!", "-type", "d"])
        .ok()
        .out;
    assert_eq!(left.trim(), setting.to_str().unwrap());
    assert_eq!(read(setting), "# edited");
}
