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

#[test]
fn after_a_partial_build_it_says_what_to_run_and_installs_nothing() {
    let [build, root] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    std::fs::copy(program(), build.path().join("adjtimex")).unwrap();
    let mut make = command("make");
    make.args(["-s", "install"])
        .arg(format!("BUILD={}", build.path().display()));
    let ran = make.env("DESTDIR", root.path()).current_dir(ROOT).run();
    assert_ne!(ran.code, Some(0));
    assert_has(&ran.err, &["libadjtimex.so is missing", "Run 'make' first"]);
    assert_eq!(root.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_manual_page_gives_the_32_bit_names_an_entry_of_their_own() {
    let mut page = command(source("packaging/api-manual"));
    let page = page.arg(source("include/adjtimex.h")).ok().out;
    let entry = page
        .split(".PP\n.nf")
        .find(|entry| entry.contains("#if "))
        .unwrap();
    assert_has(
        entry,
        &["adjtimex_check_time64", "#endif\n.ft R", "On 32 bits"],
    );
    assert!(!entry.contains("CLOCK_REALTIME"), "{entry}");
}
