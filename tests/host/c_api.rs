//! The libraries and the header, as a C programmer meets them.

use crate::*;
use std::collections::BTreeSet;

const SANITIZED: &str = "-fsanitize=address,undefined -fno-sanitize-recover=all -static-libasan";

fn run_sanitized(name: &str, link: Link, settings: &str, arguments: &[&str]) {
    let mut program = preloaded(c_program(name, link, SANITIZED), settings);
    let directory = tempfile::tempdir().unwrap();
    if link != Link::Libc {
        program.env_remove("LD_PRELOAD");
    }
    program.args(arguments).current_dir(&directory).ok();
}

#[test]
fn libcs_names_work_preloaded_and_linked_both_ways() {
    for link in [Link::Libc, Link::Shared, Link::Static] {
        run_sanitized("libc_calls", link, "DRY_RUN=1", &[]);
        for settings in ["", "LOG=log", "LOG=log LOG_READS=1 LOG_FORMAT=text"] {
            run_sanitized("libc_calls", link, settings, &["like-libc"]);
        }
        for settings in [
            "STRICT=1",
            "UNITS=nano",
            "MAX_STEP=0 MAX_RATE=0",
            "DRY_RUN=ture",
        ] {
            run_sanitized("libc_calls", link, settings, &["only-bad-pointers"]);
        }
    }
}

#[test]
fn our_functions_work_linked_both_ways() {
    for link in [Link::Shared, Link::Static] {
        run_sanitized("api", link, "", &[]);
        run_sanitized("drift", link, "", &[]);
        run_sanitized("rtc", link, "", &[]);
        run_sanitized("test_clock", link, "", &[]);
    }
}

#[test]
fn a_wholly_static_program_is_audited() {
    let ran = preloaded(
        c_program("ask", Link::Static, "-static"),
        "DRY_RUN=1 LOG=stderr",
    )
    .args(["modes=FREQUENCY freq=65536", "settime_by=9"])
    .ok();
    assert_has(&ran.err, &["freq 1 ppm", "clock_settime"]);
}

pub fn exports_of(library: &str) -> BTreeSet<String> {
    let listing = command("nm")
        .args(["-D", "--defined-only", "--format=just-symbols"])
        .arg(built(library))
        .ok();
    listing.out.lines().map(str::to_owned).collect()
}

fn exports() -> BTreeSet<String> {
    exports_of("libadjtimex.so")
}

/// `tests/data/released` is a copy of the last release, so a change cannot mend its own baseline.
#[test]
fn no_line_of_the_released_abi_is_changed_or_lost() {
    let now = read(source("include/abi.txt"));
    for line in read(source("tests/data/released/abi.txt")).lines() {
        assert!(now.lines().any(|kept| kept == line), "lost: {line}");
    }
    let exports = exports_of("libadjtimex_dry_run.so");
    for name in read(source("tests/data/released/dry-run-exports.txt")).lines() {
        assert!(
            exports.contains(name),
            "the dry run's library has lost {name}"
        );
    }
}

#[test]
fn the_released_c_tests_pass_with_their_own_header() {
    let released = source("tests/data/released");
    let directory = tempfile::tempdir().unwrap();
    // One of them compares the library's version with the header's, which is the one thing that
    // must differ.
    let header = read(released.join("adjtimex.h")).replace("0.3.0", env!("CARGO_PKG_VERSION"));
    std::fs::write(directory.path().join("adjtimex.h"), header).unwrap();
    for name in ["api", "helpers", "libc_calls", "test_clock"] {
        let input = released.join(name).with_extension("c");
        let program = directory.path().join(name);
        let mut cc = command("cc");
        cc.arg("-pthread")
            .arg("-I")
            .args([directory.path(), &input, &built("libadjtimex.so")])
            .arg("-o")
            .arg(&program)
            .ok();
        let mut test = preloaded(
            &program,
            if name == "libc_calls" {
                "DRY_RUN=1"
            } else {
                ""
            },
        );
        test.current_dir(&directory).ok();
    }
}

#[test]
fn the_released_tests_of_simulated_time_pass() {
    let cases = [
        ("bench", "advance failures rtc ptp seal"),
        (
            "care_on_the_bench",
            "restore calibrate offsets_and_limits setters leaps leap_list",
        ),
        ("passing_time", ""),
    ];
    for (name, cases) in cases {
        let input = source("tests/data/released").join(name).with_extension("c");
        let program = built(&format!("released-{name}"));
        let arguments = [
            "-Wl,--no-as-needed".as_ref(),
            input.as_os_str(),
            "-o".as_ref(),
            program.as_ref(),
        ];
        compiler("cc", Link::Test, &arguments).ok();
        let listed = if cases.is_empty() {
            command(&program).ok().out
        } else {
            cases.to_owned()
        };
        for case in listed.split_whitespace() {
            let mut test = command(&program);
            test.env(
                "LEAP_LIST",
                source("crates/adjtimex/tests/leap-seconds.list"),
            );
            test_library::passes(test, case);
        }
    }
}

#[test]
fn the_c_tests_call_and_the_manual_names_every_export() {
    let files = source("c-tests").read_dir().unwrap();
    let tests = String::from_iter(files.map(|file| read(file.unwrap().path())));
    let manual = command(source("packaging/api-manual"))
        .arg(source("include/adjtimex.h"))
        .ok()
        .out;
    let names_in = |text: &str| -> BTreeSet<String> {
        text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .map(str::to_owned)
            .collect()
    };
    for export in exports() {
        assert!(
            names_in(&tests).contains(&export),
            "no C test calls {export}"
        );
        assert!(
            names_in(&manual).contains(&export),
            "the manual does not name {export}"
        );
    }
}

/// `include/abi.txt` may gain lines, but never change or lose one.
#[test]
fn symbols_layouts_and_constants_match_the_baseline() {
    let header = read(source("include/adjtimex.h"));
    let mut prints = String::new();
    let mut within = "";
    for line in header
        .lines()
        .filter(|line| !line.trim_start().starts_with(['/', '*']))
    {
        let words: Vec<_> = line
            .split([' ', ';', '['])
            .filter(|word| !word.is_empty() && !word.ends_with(']'))
            .collect();
        match words[..] {
            ["#define", name, _] if name != "ADJTIMEX_VERSION" => {
                prints += &format!("printf(\"{name} = %d\\n\", {name});")
            }
            ["struct", name, "{"] => within = name,
            ["}"] if !within.is_empty() => {
                prints += &format!(
                    "printf(\"struct {0}: %zu bytes\\n\", sizeof(struct {0}));",
                    std::mem::take(&mut within)
                )
            }
            [ref kind @ .., field] if !within.is_empty() && field != "reserved" => {
                let format = format!("{within}.{field}: {} at %zu\\n", kind.join(" "));
                prints += &format!("printf(\"{format}\", offsetof(struct {within}, {field}));");
            }
            _ => {}
        }
    }
    let layouts = compile_and_run(
        "cc",
        "c",
        &[],
        &format!("#include <adjtimex.h>\n#include <stdio.h>\nint main(void) {{ {prints} }}"),
    );
    let code = header
        .lines()
        .filter(|line| !line.trim_start().starts_with(['/', '*', '#']) && !line.contains("extern"));
    let code = code
        .flat_map(str::split_whitespace)
        .collect::<Vec<_>>()
        .join(" ");
    let prototypes: String = code
        .split(';')
        .filter(|item| item.contains('('))
        .map(|item| format!("{}\n", item.trim()))
        .collect();
    let layouts = prototypes + &layouts;
    let dynamic = command("readelf")
        .arg("-d")
        .arg(built("libadjtimex.so"))
        .ok()
        .out;
    let tags = dynamic
        .lines()
        .filter_map(|line| Some(line.split_once(")  ")?.1.trim()))
        .filter(|tag| tag.contains("[libadjtimex"));
    let now = [
        tags.map(|tag| format!("{tag}\n")).collect(),
        exports().iter().map(|name| format!("{name}\n")).collect(),
        layouts,
    ]
    .concat();
    let baseline = read(source("include/abi.txt"));
    let [now, baseline] = [&now, &baseline].map(|text| {
        text.lines()
            .filter(|line| !line.starts_with("Shared library"))
            .collect::<BTreeSet<_>>()
    });
    assert_eq!(
        now.symmetric_difference(&baseline).collect::<Vec<_>>(),
        [&""; 0]
    );
}

#[test]
fn the_shared_library_needs_only_libc_and_the_loader() {
    let dynamic = command("readelf")
        .arg("-d")
        .arg(built("libadjtimex.so"))
        .ok()
        .out;
    let needed: Vec<_> = dynamic
        .lines()
        .filter(|line| line.contains("NEEDED") && !line.contains("[ld-"))
        .collect();
    assert!(
        needed.len() == 1 && needed[0].ends_with("[libc.so.6]"),
        "{needed:?}"
    );
}

#[test]
fn the_archive_replaces_nothing_of_libc_or_libm_but_the_clock_calls() {
    let defined = |path: &std::path::Path| -> BTreeSet<String> {
        let listing = command("readelf")
            .args(["--syms", "--wide"])
            .arg(path)
            .ok()
            .out;
        let name = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, _, _, _, "GLOBAL" | "WEAK", _, place, name, ..] if place != "UND" => {
                name.split('@').next().map(str::to_owned)
            }
            _ => None,
        };
        listing.lines().filter_map(name).collect()
    };
    let ours = defined(&built("libadjtimex.a"));
    for (library, sample) in [("libc.so.6", "adjtimex"), ("libm.so.6", "sqrt")] {
        let theirs = defined(
            command("cc")
                .arg(format!("-print-file-name={library}"))
                .ok()
                .out
                .trim()
                .as_ref(),
        );
        let replaced: BTreeSet<_> = ours.intersection(&theirs).cloned().collect();
        assert!(
            theirs.contains(sample) && replaced.is_subset(&exports()),
            "{replaced:?}"
        );
    }
    command(c_program("own_libm", Link::Static, "-lm")).ok();
}

fn compile_and_run(cc: &str, language: &str, flags: &[&str], text: &str) -> String {
    compile_and_run_with(Link::Shared, cc, language, flags, text)
}

fn compile_and_run_with(
    link: Link,
    cc: &str,
    language: &str,
    flags: &[&str],
    text: &str,
) -> String {
    let directory = tempfile::tempdir().unwrap();
    let input = directory.path().join("input").with_extension(language);
    let program = directory.path().join("program");
    std::fs::write(&input, text).unwrap();
    compiler(cc, link, &[input.as_ref(), "-o".as_ref(), program.as_ref()])
        .args(flags)
        .ok();
    command(program).current_dir(&directory).ok().out
}

#[test]
fn the_header_is_commented_and_portable() {
    let header = read(source("include/adjtimex.h"));
    for (before, line) in header.lines().zip(header.lines().skip(1)) {
        let is_item = [
            "int ",
            "void ",
            "const ",
            "struct ",
            "typedef ",
            "#define ADJTIMEX_",
        ]
        .iter()
        .any(|start| line.starts_with(start));
        let is_field = line.starts_with("  ") && !line.starts_with("   ") && line.ends_with(';');
        assert!(
            !(is_item || is_field)
                || before.trim_start().starts_with("//")
                || line == "#define ADJTIMEX_H",
            "no comment on: {line}"
        );
    }
    let size = size_of::<adjtimex::Timex>();
    let main = format!(
        "int main(void) {{ struct adjtimex_state s; return sizeof(struct timex) != {size} || adjtimex_read(0, &s); }}\n"
    );
    for includes in [
        "#include <adjtimex.h>\n#include <sys/timex.h>\n",
        "#include <sys/timex.h>\n#include <adjtimex.h>\n",
    ] {
        compile_and_run(
            "cc",
            "c",
            &["-std=c99", "-pedantic"],
            &format!("{includes}{main}"),
        );
        if has_tool("c++") {
            compile_and_run(
                "c++",
                "cpp",
                &["-std=c++11", "-pedantic"],
                &format!("{includes}{main}"),
            );
        }
    }
}

/// A block of C in the manual is a file of `examples/`. A block of text right after it is what that
/// prints.
#[test]
fn the_manual_quotes_the_examples_and_what_they_print() {
    let pages = ["README.md", "docs/guide/unit-tests.md"];
    let manual = pages.map(|page| read(source(page))).concat();
    let examples = std::fs::read_dir(source("examples"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let examples = Vec::from_iter(
        examples
            .filter(|path| path.extension().is_some_and(|end| end == "c"))
            .map(read),
    );
    let daemon = format!("#include \"{}\"\n", source("examples/daemon.c").display());
    let include = format!("-I{}", source("examples").display());
    for rest in manual.split("```c\n").skip(1) {
        let (code, after) = rest.split_once("```\n").unwrap();
        assert!(
            examples.iter().any(|example| example == code),
            "not in examples/:\n{code}"
        );
        let Some(printed) = after.strip_prefix("```text\n") else {
            continue;
        };
        let printed = printed.split_once("```").unwrap().0;
        let is_a_test = code.contains("daemon.h");
        let (link, text) = if is_a_test {
            (Link::Test, format!("{daemon}{code}"))
        } else {
            (Link::Shared, code.to_owned())
        };
        let standard = if is_a_test { "-std=gnu99" } else { "-std=c99" };
        assert_eq!(
            compile_and_run_with(link, "cc", "c", &[standard, "-pedantic", &include], &text),
            printed
        );
    }
}
