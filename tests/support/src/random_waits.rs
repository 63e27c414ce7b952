//! Compares what `c-tests/random_waits.c` prints on a real kernel and in simulated time.

use std::collections::BTreeMap;

/// The lines of each seed's program. Two actors that one cause wakes may print in either order, so the
/// lines of one slot are sorted by actor.
fn programs(output: &str) -> BTreeMap<u64, Vec<&str>> {
    let number = |line: &str, place| -> i64 {
        let word = line.split(' ').nth(place);
        word.and_then(|word| word.parse().ok())
            .unwrap_or_else(|| panic!("this is no event: {line}"))
    };
    let mut programs = BTreeMap::<u64, Vec<&str>>::new();
    for line in output.lines() {
        let seed = number(line, 0) as u64;
        programs.entry(seed).or_default().push(line);
    }
    for lines in programs.values_mut() {
        lines.sort_by_key(|line| (number(line, 1), number(line, 2)));
    }
    programs
}

/// Fails unless each program in `simulated` has the same events in `real`. Returns how many there are.
#[track_caller]
pub fn assert_same_events(real: &str, simulated: &str, place: &str) -> usize {
    let (real, simulated) = (programs(real), programs(simulated));
    let mut differences = Vec::new();
    for (seed, ours) in &simulated {
        let theirs = &real[seed];
        if ours != theirs {
            let same = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
            differences.push(format!(
                "Linux: {:?}\n{place}: {:?}",
                theirs.get(same),
                ours.get(same)
            ));
        }
    }
    assert!(
        differences.is_empty(),
        "{} of {} programs differ, first here:\n{}",
        differences.len(),
        simulated.len(),
        differences.join("\n\n")
    );
    simulated.len()
}
