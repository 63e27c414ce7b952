//! `adjtimex run`.

use crate::*;
use std::os::unix::fs::PermissionsExt;

#[test]
fn the_readmes_first_command_shows_a_step_and_moves_nothing() {
    assert_has(
        &read(source("README.md")),
        &["cargo run --release -- run --dry-run -- date -s '+1 hour'"],
    );
    let before = std::time::SystemTime::now();
    let ran = adjtimex("run --dry-run -- date -s").arg("+1 hour").ok();
    assert_has(
        &ran.err,
        &[
            " date[",
            "clock_settime(CLOCK_REALTIME): step +3",
            " s (1 h)",
            "[dry run]",
        ],
    );
    assert!(before.elapsed().unwrap().as_secs() < 600);
}

#[test]
fn it_becomes_the_command_and_keeps_its_surroundings() {
    let script = "trap '' PIPE; echo $$; exec $0 run --strict --max-step 2s --log log -- sh -c 'echo $$; env; grep SigIgn /proc/$$/status; exit 7'";
    let directory = tempfile::tempdir().unwrap();
    let ran = command("sh")
        .args(["-c", script])
        .arg(program())
        .env("LD_PRELOAD", "libm.so.6")
        .env("ADJTIMEX_UNITS", "nano")
        .current_dir(&directory)
        .run();
    let lines = ran.out.lines().collect::<Vec<_>>();
    let log = format!("ADJTIMEX_LOG={}/log\n", directory.path().display());
    assert_eq!((ran.code, lines[0]), (Some(7), lines[1]));
    assert_has(
        &ran.out,
        &[
            "LD_PRELOAD=libm.so.6:/",
            "ADJTIMEX_STRICT=1",
            "ADJTIMEX_MAX_STEP=2s",
            "ADJTIMEX_UNITS=nano",
            &log,
        ],
    );
    let ignored =
        u64::from_str_radix(lines.last().unwrap().split('\t').nth(1).unwrap(), 16).unwrap();
    assert_eq!(ignored >> (libc::SIGPIPE - 1) & 1, 1);
}

#[test]
fn a_lone_program_uses_the_library_that_it_carries() {
    let directory = tempfile::tempdir().unwrap();
    let lone = directory.path().join("adjtimex");
    let cache = directory.path().join("cache");
    // The program that `make` builds carries no library.
    command("cp")
        .arg(env!("CARGO_BIN_EXE_adjtimex"))
        .arg(&lone)
        .ok();
    let preload = |cache: &std::path::Path| {
        let script = [
            "run",
            "--dry-run",
            "sh",
            "-c",
            "date -s '+1 hour' >/dev/null; printf %s $LD_PRELOAD",
        ];
        let ran = command(&lone)
            .args(script)
            .env("XDG_CACHE_HOME", cache)
            .env("XDG_RUNTIME_DIR", directory.path())
            .ok();
        assert_has(&ran.err, &["(1 h)"]);
        std::path::PathBuf::from(ran.out.split(':').next().unwrap())
    };
    let library = preload(&cache);
    assert!(library.starts_with(&cache));
    std::fs::write(&library, "damaged").unwrap();
    assert_eq!(preload(&cache), library);
    std::fs::set_permissions(&cache, std::fs::Permissions::from_mode(0o777)).unwrap();
    assert!(
        !preload(&cache).starts_with(&cache),
        "others could replace it there"
    );
    assert!(
        !preload(&directory.path().join("a b"))
            .to_string_lossy()
            .contains(' ')
    );
}

#[test]
fn it_says_when_the_preload_cannot_take_hold() {
    let fixed = c_program("ask", Link::Libc, "-static");
    let directory = tempfile::tempdir().unwrap();
    let ran = adjtimex("run --dry-run").arg(&fixed).arg("modes=0").ok();
    assert!(
        ran.out.starts_with("result="),
        "the supervisor answers: {ran:?}"
    );
    assert_has(&ran.err, &["is statically linked", "cannot take hold"]);
    let script = format!(
        "printf '#!{}\\n' >script; chmod +x script; install -m 4755 /bin/true setuid",
        fixed.display()
    );
    command("sh")
        .args(["-c", &script])
        .current_dir(&directory)
        .ok();
    assert_has(
        &adjtimex("run ./script").current_dir(&directory).ok().err,
        &["is statically linked"],
    );
    assert_has(
        &adjtimex("run ./setuid").current_dir(&directory).ok().err,
        &["is setuid"],
    );
    assert_eq!(adjtimex("run true").ok().err, "");
}

#[test]
fn mistakes_start_nothing() {
    assert_eq!(
        adjtimex("run --max-step 5 echo started")
            .run()
            .fails("a duration with its unit")
            .out,
        ""
    );
    adjtimex("run echo started")
        .env("ADJTIMEX_DRY_RUN", "ture")
        .run()
        .fails("ADJTIMEX_DRY_RUN");
    assert_eq!(
        [
            adjtimex("run no-such-program").run().code,
            adjtimex("run /dev/null").run().code
        ],
        [Some(127), Some(126)]
    );
}

#[test]
fn a_library_that_others_can_replace_is_not_trusted() {
    let directory = tempfile::tempdir().unwrap();
    let preload_after = |script: &str| {
        let all = format!(
            "umask 022; chmod 755 .; rm -rf bin lib other; mkdir bin lib other; cp $0 bin; cp $1 other; {script}; \
                           bin/adjtimex run sh -c 'echo $LD_PRELOAD'"
        );
        let mut shell = command("sh");
        shell
            .args(["-ec", &all])
            .arg(env!("CARGO_BIN_EXE_adjtimex"))
            .arg(built("libadjtimex.so.1"));
        shell
            .env("XDG_CACHE_HOME", directory.path().join("cache"))
            .current_dir(&directory)
            .ok()
            .out
    };
    let link = "ln -s ../other/libadjtimex.so.1 lib";
    assert_has(&preload_after(link), &["/other/libadjtimex.so.1"]);
    for opening in ["lib", "other", "other/*"] {
        assert_has(
            &preload_after(&format!("{link}; chmod o+w {opening}")),
            &["/cache/"],
        );
    }
    if nix::unistd::geteuid().is_root() {
        for script in [
            "chmod 1777 lib; chown -h 65534 lib/*",
            "chown 65534 other",
            "chgrp 65534 lib; chmod g+w lib",
        ] {
            assert_has(&preload_after(&format!("{link}; {script}")), &["/cache/"]);
        }
    }
}
