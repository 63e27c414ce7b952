//! Counts once what both auditd and we have logged. Its log has no boot id and only a coarse stamp,
//! so this waits until everything is read.

use crate::jumps::Jump;
use crate::slews::Slew;
use crate::steps::{Step, Steps};
use crate::writers::{Period, Writer};
use adjtimex::{Error, Nanos};
use std::collections::BTreeMap;

/// Two logs stamp one call, and measure one step, within this of each other.
const SLACK: Nanos = Nanos::from_millis(250);

fn is_near(one: Nanos, other: Nanos) -> bool {
    (one - other).abs() <= SLACK
}

/// auditd names the host only if it is set up to, and may add a domain.
fn may_be_one_host(audited: &str, ours: &str) -> bool {
    audited.is_empty() || audited.split('.').next() == ours.split('.').next()
}

/// In a container, the library knows a process by another pid.
fn may_be_one_process(audited: &Writer, ours: &Writer) -> bool {
    let (audited, ours) = (&audited.identity, &ours.identity);
    (audited.pid == ours.pid || audited.program == ours.program)
        && audited.place.clock == ours.place.clock
        && may_be_one_host(&audited.place.host, &ours.place.host)
        && !ours.dry_run
}

/// Those of the `audited` steps that are not among `ours`, each once.
pub fn new_steps(
    audited: Vec<Step>,
    ours: &Steps,
    processes: &[Writer],
) -> Result<Vec<Step>, Error> {
    // The kernel's log and auditd's may hold the same event.
    let key = |step: &Step| (step.time, step.size, processes[step.process].identity.pid);
    let mut by_time = BTreeMap::new();
    for (place, step) in audited.into_iter().enumerate() {
        let twins: &mut Vec<(usize, Step)> = by_time.entry(step.time).or_default();
        let is_copy =
            |(_, twin): &(usize, Step)| key(twin) == key(&step) && twin.process != step.process;
        if !twins.iter().any(is_copy) {
            twins.push((place, step));
        }
    }
    ours.each(|step| {
        let is_the_same = |(_, audited): &(usize, Step)| {
            may_be_one_process(&processes[audited.process], &processes[step.process])
                && step.moves()
                && step
                    .size
                    .zip(audited.size)
                    .is_none_or(|(a, b)| is_near(a, b))
        };
        for (_, twins) in by_time.range_mut(step.time - SLACK..=step.time + SLACK) {
            if let Some(place) = twins.iter().position(is_the_same) {
                twins.remove(place);
                break;
            }
        }
        Ok::<_, Error>(())
    })?;
    let in_order = BTreeMap::from_iter(by_time.into_values().flatten());
    Ok(in_order.into_values().collect())
}

/// Whether the `audited` steps between the two ends of `jump` add up to it.
pub fn explain(audited: &[Step], jump: &Jump, processes: &[Writer]) -> bool {
    // By the clock as it was before the jump, it has happened by this time.
    let latest = jump.before.time - jump.size;
    let is_between = |step: &&Step| {
        let time = step.time;
        (jump.after.time.min(jump.before.time) - SLACK..latest.max(jump.before.time) + SLACK)
            .contains(&time)
            && may_be_one_host(&processes[step.process].identity.place.host, &jump.host)
    };
    let mut sizes = audited
        .iter()
        .filter(is_between)
        .filter_map(|step| step.size);
    let sum = sizes.clone().reduce(|sum, size| sum + size);
    let is_its_size = |size: Nanos| (size - jump.size).abs() < crate::jumps::SMALLEST_JUMP;
    sum.is_some_and(is_its_size) || sizes.any(is_its_size)
}

pub fn drop_repeated_slews(slews: &mut Vec<Slew>) {
    let (audited, ours): (Vec<_>, Vec<_>) =
        slews.drain(..).partition(|slew| slew.author.is_from_auditd);
    let is_known = |slew: &Slew| {
        ours.iter().any(|own| {
            may_be_one_process(&slew.author, &own.author)
                && own.start <= slew.start + SLACK * 4
                && slew.end <= own.end + SLACK * 4
        })
    };
    let new = Vec::from_iter(audited.into_iter().filter(|slew| !is_known(slew)));
    slews.extend(ours.into_iter().chain(new));
}

/// Takes from the list of writers those of whom auditd tells nothing new.
pub fn drop_repeated_writers(processes: &mut [Writer]) {
    let mut ours = BTreeMap::<_, Vec<usize>>::new();
    for (place, process) in processes.iter().enumerate() {
        if !process.is_from_auditd {
            ours.entry(process.identity.pid).or_default().push(place);
        }
    }
    let covers = |own: Period, audited: Period| {
        own.first <= audited.first + SLACK && audited.last <= own.last + SLACK
    };
    for place in 0..processes.len() {
        let audited = &processes[place];
        let is_known_as = |own: &usize| {
            let own = &processes[*own];
            may_be_one_process(audited, own)
                && own
                    .period
                    .zip(audited.period)
                    .is_some_and(|(own, audited)| covers(own, audited))
        };
        let same_pid = ours.get(&audited.identity.pid);
        if audited.is_from_auditd && same_pid.is_some_and(|places| places.iter().any(is_known_as)) {
            processes[place].forget_writes();
        }
    }
}
