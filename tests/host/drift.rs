//! The fit, the clock log and /etc/adjtime.

use crate::*;
use adjtimex::Nanos;
use adjtimex::drift::{Entry, Fit, Log, Reference};
use adjtimex::rtc::Adjfile;

fn data(name: &str) -> std::path::PathBuf {
    source("tests/data/clock-logs").join(name)
}

#[test]
fn the_originals_logs_give_the_true_rate() {
    for name in ["steady", "mixed", "tick-change", "tick-change-answered-yes"] {
        let review = adjtimex("--json --review")
            .arg(data(&format!("{name}.log")))
            .run()
            .json();
        for clock in ["system", "rtc"] {
            assert_near(
                review[clock]["rate_ppm"].clone(),
                -37.5,
                0.5f64.min(review[clock]["interval_ppm"].as_f64().unwrap()),
            );
        }
        assert_near(review["suggested"]["freq"].clone(), 2_457_600.0, 32_768.0);
        assert_near(review["suggested_drift_s_per_day"].clone(), 3.24, 0.05);
    }
    let careless = adjtimex("--json --review")
        .arg(data("watch.log"))
        .run()
        .json()["system"]
        .take();
    assert_near(
        careless["rate_ppm"].clone(),
        -37.5,
        careless["interval_ppm"].as_f64().unwrap(),
    );
}

#[test]
fn the_reviews_lines_keep_their_form() {
    // Every line but the closing note, with each number as one mark.
    let shape = |text: &str| {
        let word = |word: &str| {
            if word.parse::<f64>().is_ok() {
                "N".to_owned()
            } else {
                word.to_owned()
            }
        };
        let lines = text.lines().take_while(|line| !line.starts_with("note:"));
        lines
            .map(|line| {
                (
                    line.len() - line.trim_start().len(),
                    line.split_whitespace().map(word).collect::<Vec<_>>(),
                )
            })
            .collect::<Vec<_>>()
    };
    for name in ["steady", "no-reference", "compare-log"] {
        let ours = adjtimex("--adjfile /dev/null -r")
            .arg(data(&format!("{name}.log")))
            .ok()
            .out;
        // Where nothing is known, the original prints a placeholder.
        let theirs = read(data(&format!("{name}.review.txt"))).replace("-0 +-", "0 +-");
        assert_eq!(
            shape(&ours),
            shape(&theirs.replace("0 +- 70711 ppm", "unknown")),
            "{name}"
        );
    }
    adjtimex("--dry-run -a -r")
        .arg(data("no-reference.log"))
        .run()
        .fails("nothing to install");
    assert_has(
        &adjtimex("--dry-run -a --force-adjust -r")
            .arg(data("steady.log"))
            .ok()
            .out,
        &["\nnew tick = 10000  freq = 24"],
    );
}

#[test]
fn entries_are_written_as_the_original_wrote_them() {
    for name in [
        "steady.log",
        "tick-change.log",
        "no-reference.log",
        "watch.log",
        "adjust-log.log",
    ] {
        let rewritten: String = Log::read(data(name))
            .unwrap()
            .entries
            .iter()
            .map(|(_, entry)| format!("{entry}\n"))
            .collect();
        assert_eq!(rewritten, read(data(name)));
    }
}

#[test]
fn a_log_reads_the_same_however_it_was_saved() {
    let clean = read(data("steady.log"));
    let entries = |bytes: &[u8]| {
        Log::read(file_with(bytes))
            .unwrap()
            .entries
            .into_iter()
            .map(|(_, entry)| entry)
            .collect::<Vec<_>>()
    };
    let wide: Vec<u8> = format!("\u{feff}{clean}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let messy = format!(
        "\u{feff}# mine\r\n\r\n{}",
        clean
            .to_uppercase()
            .replace('\n', " \r\n")
            .replace(" Y", "\tY")
            .trim_end()
    );
    assert_eq!(
        [entries(&wide), entries(messy.as_bytes())],
        [(); 2].map(|()| entries(clean.as_bytes()))
    );
}

#[test]
fn each_skipped_line_is_named_and_the_plot_is_drawn() {
    let directory = tempfile::tempdir().unwrap();
    let mut entry = Entry::new(Nanos::ZERO);
    entry.system_undisturbed = true;
    entry.rtc_undisturbed = true;
    for hour in 0..12 {
        // 20 ppm fast, with a wild reference at hour 3 and an unreported step at hour 8.
        let time = Nanos::from_secs(1_800_000_000 + hour * 3600);
        entry.system = time + Nanos::from_millis(hour * 72 + if hour >= 8 { 900 } else { 0 });
        entry.reference = Some(Reference {
            time: time + Nanos::from_millis(if hour == 3 { 400 } else { 0 }),
            sigma: Nanos::from_millis(1),
        });
        entry.append_to(directory.path().join("log")).unwrap();
    }
    let text = read(directory.path().join("log")) + "2027-01-15 \x1b[2Jtorn";
    std::fs::write(directory.path().join("log"), &text).unwrap();
    entry.append_to(directory.path().join("log")).unwrap();
    assert_eq!(
        read(directory.path().join("log")),
        format!("{text}\n{entry}\n")
    );

    let ran = adjtimex("-r log --plot plot.svg")
        .current_dir(&directory)
        .ok();
    assert_has(&ran.out, &["sys_error = 20.00 +- "]);
    assert_has(
        &ran.err,
        &[
            "line 4: system clock against reference: skipped as an outlier",
            "line 9: ",
            "line 13: skipped: it has 2 fields",
        ],
    );
    assert_has(
        &read(directory.path().join("plot.svg")),
        &["<svg", "fit: 20.00", "outliers"],
    );
}

#[test]
fn the_95_percent_interval_holds_the_truth_in_90_to_99_percent_of_runs() {
    let mut state = 20_261_221u64;
    let mut uniform = move || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        ((state >> 11) as f64 + 0.5) / (1u64 << 53) as f64
    };
    // Samples, their noise over what they claim, the share of outliers, and how many sigmas those
    // are off at most.
    for (count, understated, outliers, size) in [
        (8, 1.0, 0.1, 500.0),
        (20, 1.0, 0.1, 30.0),
        (20, 5.0, 0.1, 500.0),
        (60, 1.0, 0.2, 100.0),
        (12, 3.0, 0.0, 0.0),
    ] {
        let runs = 500;
        let mut held = 0;
        let mut width = Vec::new();
        for _ in 0..runs {
            let truth = uniform() * 200.0 - 100.0;
            let mut fit = Fit::new();
            let mut time = 0.0;
            for _ in 0..count {
                time += 1800.0 + 3600.0 * uniform();
                let normal =
                    (-2.0 * uniform().ln()).sqrt() * (std::f64::consts::TAU * uniform()).cos();
                let wild = if uniform() < outliers {
                    size * uniform()
                } else {
                    0.0
                };
                let offset_us = truth * time + 1000.0 * understated * (normal + wild);
                fit.add(
                    Nanos::from_millis((time * 1e3) as i64),
                    Nanos::from_micros(offset_us as i64),
                    Nanos::from_millis(1),
                );
            }
            let estimate = fit.solve().unwrap();
            held += i32::from((estimate.rate_ppm - truth).abs() <= estimate.interval_ppm());
            width.push(estimate.interval_ppm());
        }
        println!(
            "{count} samples, noise {understated} times the claim, {outliers} outliers: held in {}%",
            f64::from(held) / 5.0
        );
        assert!((runs * 90 / 100..=runs * 99 / 100).contains(&held));
        // Not by being vague: within twice what least squares gives on clean data.
        width.sort_by(f64::total_cmp);
        println!("median interval {}", width[250]);
        assert!(
            width[250]
                < 2.0 * 1.96 * understated * 1000.0 / 3600.0
                    * (12.0 / f64::from(count).powi(3)).sqrt()
        );
    }
}

#[test]
fn an_adjtime_file_may_be_empty_short_or_untidy() {
    let parsed = |text: &str| {
        Adjfile::read(Some(file_with(text).path()))
            .map_err(|error| error.to_string())
            .map(|it| (it.drift_s_per_day, it.last_adjustment, it.is_local))
    };
    assert_eq!(parsed(""), Ok((0.0, 0, false)));
    assert_eq!(parsed("-1.5"), Ok((-1.5, 0, false)));
    assert_eq!(
        parsed("0.5 1700000000 0.000000\n1600000000\nUTC\n"),
        Ok((0.5, 1_700_000_000, false))
    );
    assert_eq!(
        parsed("\u{feff}\r\n0.5 1700000000\r\n\r\n7\r\nlocal"),
        Ok((0.5, 1_700_000_000, true))
    );
    assert_has(&parsed("0.0 0 0\n0\nGMT").unwrap_err(), &["line 3", "GMT"]);
    assert_has(&parsed("0,5 0 0").unwrap_err(), &["line 1", "0,5"]);
    let never_adjusted = Adjfile::read(Some(file_with("8.64 0 0").path())).unwrap();
    assert_eq!(
        never_adjusted.correct(1_800_000_000),
        Nanos::from_secs(1_800_000_000)
    );
}

/// Three hourly entries of a system clock that gains `seconds` an hour.
fn gaining(seconds: f64) -> String {
    let entry = |hour: f64| {
        let truth = 1_790_000_000.0 + 3600.0 * hour;
        format!(
            "2026-09-21 14:13 {truth:.4} 0.0005 {:.3} 10000 0 y 0 n\n",
            truth + seconds * hour
        )
    };
    [0.0, 1.0, 2.0].map(entry).concat()
}

fn review(flags: &str, log: &str) -> Ran {
    adjtimex(&format!("{flags} --review"))
        .arg(file_with(log).path())
        .run()
}

#[test]
fn a_steady_rate_of_several_percent_is_measured() {
    let found = review("--json", &gaining(266.4)).json();
    assert_near(found["system"]["rate_ppm"].clone(), 74_000.0, 0.5);
    assert_eq!(found["suggested"]["tick"], 9311, "10000 / 1.074");
}

#[test]
fn a_rate_beyond_the_kernels_range_is_told_but_not_installed() {
    let ran = review("", &gaining(-720.0)).ok();
    assert_has(
        &(ran.out + &ran.err),
        &["sys_error = -200000.", "cannot be corrected"],
    );
    review("--dry-run -a --force-adjust", &gaining(-720.0)).fails("cannot be corrected");
}

#[test]
fn one_entry_asks_for_a_second() {
    let out = review("", gaining(0.1).lines().next().unwrap()).ok().out;
    assert!(
        out.contains("a second entry is needed") && !out.contains("70711"),
        "{out}"
    );
}

#[test]
fn a_repeated_entry_counts_once() {
    let once = review("--json", &gaining(0.135));
    let repeated = review("--json", &gaining(0.135).repeat(4));
    assert_has(
        &repeated.err,
        &[
            "line 4: skipped: it repeats line 1",
            "line 12: skipped: it repeats line 3",
        ],
    );
    assert_eq!(repeated.json()["system"], once.json()["system"]);
}

#[test]
fn no_output_lands_on_an_input_or_on_a_file_of_another_kind() {
    let directory = tempfile::tempdir().unwrap();
    let files = [
        ("clocks", gaining(0.1)),
        ("audit", read(source("tests/data/audit-v1.jsonl"))),
        ("empty", String::new()),
    ];
    files
        .iter()
        .for_each(|(name, text)| std::fs::write(directory.path().join(name), text).unwrap());
    for (line, words) in [
        ("report --plot audit empty", "not an SVG"),
        ("report --plot ./empty empty", "also an input"),
        ("-r clocks --plot clocks", "also an input"),
        ("-r clocks --plot audit", "not an SVG"),
        ("-c --plot clocks", "not an SVG"),
        ("run --log clocks true", "not an audit log"),
    ] {
        adjtimex(line).current_dir(&directory).run().fails(words);
    }
    let error = Entry::new(Nanos::from_secs(1))
        .append_to(directory.path().join("audit"))
        .unwrap_err();
    assert_has(&error.to_string(), &["not a clock log"]);
    files
        .iter()
        .for_each(|(name, text)| assert_eq!(&read(directory.path().join(name)), text));
    for line in [
        "-r clocks --plot plot",
        "report --plot plot audit",
        "run --log audit true",
    ] {
        adjtimex(line).current_dir(&directory).ok();
    }
}

#[test]
fn a_local_that_hwclock_overlooks_is_known_as_such() {
    let is_overlooked = |text| {
        Adjfile::read(Some(file_with(text).path()))
            .unwrap()
            .hwclock_reads_utc
    };
    assert!(
        [
            "0 0 0\nLOCAL\n",
            "0 0 0\n0\nLOCAL",
            "0 0 0\r\n0\r\nLOCAL\r\n",
            "0 0 0\n0\nlocal\n"
        ]
        .into_iter()
        .all(is_overlooked)
    );
    assert!(
        !["0 0 0\n0\nLOCAL\n", "0 0 0\nUTC"]
            .into_iter()
            .any(is_overlooked)
    );
}

#[test]
fn an_adjtime_file_that_the_user_names_must_exist() {
    adjtimex("-c --adjfile /etc/adjtim")
        .run()
        .fails("cannot read /etc/adjtim");
}

#[test]
fn adjust_refuses_a_drift_that_no_crystal_has() {
    let file = file_with("30 1790000000 0\n");
    let ran = adjtimex("--dry-run -a3 --adjfile")
        .arg(file.path())
        .run()
        .fails("no working crystal");
    assert_has(&ran.err, &[file.path().to_str().unwrap(), "--force-adjust"]);
}
