//! A record as text for people: what was asked, then the state, then the findings.

use super::author::{Lineage, Recorder, run_by};
use super::fields::{self, Field};
use super::lines::Line;
use super::record::{Layout, Record};
use crate::timex::{ClockState, Nanos, calendar};

pub(super) fn render(line: &mut Line, record: &Record<'_>, layout: Layout) {
    let Record { event, author } = *record;
    line.push(calendar::rfc3339(event.moment.realtime))
        .push(" ")
        .push(author.program);
    line.push("[").number(author.pid).push("] ");
    if let Recorder::Tracer(lineage) = author.recorder {
        origin(line, lineage);
    }
    line.show(format_args!("{}({}):", event.call, event.clock));
    let mut separator = " ";
    match &event.attempt {
        Some(attempt) if attempt.action.is_write() => fields::of_request(attempt, |key, value| {
            if let Some(value) = value.filter(|value| !matches!(value, Field::Modes(_))) {
                labelled(
                    line.push(std::mem::replace(&mut separator, ", ")),
                    key,
                    value,
                );
            }
        }),
        Some(_) => {
            line.push(" read");
        }
        None => {}
    }
    match event.result() {
        Some(Ok(_)) if event.attempt.is_none() => line.push(" a note of the trace on itself"),
        Some(Ok(ClockState::Unsynchronized)) => {
            line.push(" = ok (the clock is not marked synchronized)")
        }
        Some(Ok(state)) => line.push(" = ok, ").push(state.name()),
        Some(Err(errno)) => line.push(" = ").show(errno),
        None => line.push(" = result unknown"),
    };
    for (applies, remark) in [
        (event.dry_run, " [dry run]"),
        (event.was_stopped_by_a_guard(), " [refused]"),
    ] {
        if applies {
            line.push(remark);
        }
    }
    if let Some((date, _)) = event.simulated_moment {
        line.push(" [simulated time ")
            .push(calendar::rfc3339(Nanos::from_nanos(date)))
            .push("]");
    }
    if layout.lost > 0 {
        line.push(" [")
            .number(layout.lost)
            .push(" earlier records lost]");
    }

    if let Recorder::Tracer(Lineage {
        command: Some(command),
        ..
    }) = author.recorder
    {
        line.push(layout.joint).push("command: ").push(command);
    }
    if let Some(after) = &event.after {
        line.push(layout.joint);
        let mut separator = "state: ";
        let mut before = arrayvec::ArrayVec::<_, 16>::new();
        fields::of_state(event.before().unwrap_or(after), |_, old| {
            before.extend([old])
        });
        let mut before = before.into_iter();
        fields::of_state(after, |key, new| {
            let (old, Some(new)) = (before.next().flatten(), new) else {
                return;
            };
            labelled(
                line.push(std::mem::replace(&mut separator, ", ")),
                key,
                old.unwrap_or(new),
            );
            if old.is_some_and(|old| old != new) {
                show(line.push(" -> "), new);
            }
        });
    }
    for (index, finding) in event.findings.iter().enumerate() {
        line.push(layout.joint)
            .push(finding.severity().name())
            .push(" ")
            .push(finding.code());
        if layout.repeated >> index & 1 == 1 {
            line.push(", as before");
        } else if layout.messages {
            line.push(": ").show(finding);
        }
    }
}

fn origin(line: &mut Line, lineage: &Lineage) {
    let Some((parent, ppid)) = lineage.parent.as_ref().zip(lineage.ppid) else {
        if let Some(service) = &lineage.service {
            line.show(format_args!("(in {service}) "));
        }
        return;
    };
    line.show(format_args!("(from {parent}[{ppid}]"));
    if let Some((name, pid)) = run_by(&lineage.ancestors, |(name, _)| name) {
        line.show(format_args!(", run by {name}[{pid}]"));
    }
    if let Some(service) = &lineage.service {
        line.push(", ").push(service);
    }
    if let Some(uid) = lineage.login_uid {
        line.push(", login uid ").number(uid);
    }
    line.push(") ");
}

fn labelled(line: &mut Line, key: &str, value: Field) {
    let label = ["_ns", "_ppm", "_us", "_s"]
        .iter()
        .find_map(|unit| key.strip_suffix(unit))
        .unwrap_or(key);
    show(line.push(label).push(" "), value);
}

fn show(line: &mut Line, value: Field) {
    match value {
        Field::Step(by) if by.abs() >= Nanos::from_secs(60) => {
            line.show(format_args!("{by:+} ({})", by.roughly()))
        }
        Field::Step(by) => line.show(format_args!("{by:+}")),
        Field::Span(nanos) => line.show(nanos),
        Field::Instant(instant) => line.push(calendar::rfc3339(instant)),
        Field::Rate(rate) => line.show(rate),
        Field::Count(count) => line.number(count),
        Field::Status(status) => line.show(status),
        Field::Modes(modes) => line.show(modes),
        Field::Unit(unit) => line.push(unit.name()),
    };
}
