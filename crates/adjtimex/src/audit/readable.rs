//! A record as text for people: what was asked, then the state, then the findings.

use super::fields::{self, Value};
use super::{Author, Layout, Line, Record};
use crate::timex::{ClockState, Nanos, calendar};

pub(super) fn render(line: &mut Line, record: &Record<'_>, author: &Author, layout: Layout) {
    line.push(calendar::rfc3339(record.moment.realtime)).push(" ").push(&author.origin.program);
    line.show(format_args!("[{}] {}({}):", author.pid, record.call, record.clock));
    let mut separator = " ";
    match &record.asked {
        Some(asked) if asked.action.is_write() => asked.visit(|key, value| {
            if let Some(value) = value.filter(|value| !matches!(value, Value::Modes(_))) {
                labelled(line.push(core::mem::replace(&mut separator, ", ")), key, value);
            }
        }),
        Some(_) => {
            line.push(" read");
        }
        None => {}
    }
    match record.result {
        // Its name misleads: the call has succeeded.
        Ok(ClockState::Unsynchronized) => line.push(" = ok, unsynchronized (TIME_ERROR)"),
        Ok(state) => line.push(" = ok, ").push(state.name()),
        Err(errno) => line.push(" = ").show(errno),
    };
    for (applies, remark) in [(record.dry_run, " [dry run]"), (record.refused, " [refused]")] {
        if applies {
            line.push(remark);
        }
    }
    if layout.lost > 0 {
        line.push(" [").number(layout.lost).push(" earlier records lost]");
    }

    if let Some(after) = record.after {
        line.push(layout.joint);
        let mut separator = "state: ";
        let before = fields::of_state(record.before.unwrap_or(after));
        for ((key, old), (_, new)) in before.into_iter().zip(fields::of_state(after)) {
            let Some(new) = new else { continue };
            labelled(line.push(core::mem::replace(&mut separator, ", ")), key, old.unwrap_or(new));
            if old.is_some_and(|old| old != new) {
                show(line.push(" -> "), new);
            }
        }
    }
    for finding in record.findings.iter() {
        line.push(layout.joint).push(finding.severity().name()).push(" ").push(finding.code());
        if layout.messages {
            line.push(": ").show(finding);
        }
    }
}

fn labelled(line: &mut Line, key: &str, value: Value) {
    let label = ["_ns", "_ppm", "_us", "_s"].iter().find_map(|unit| key.strip_suffix(unit)).unwrap_or(key);
    show(line.push(label).push(" "), value);
}

fn show(line: &mut Line, value: Value) {
    match value {
        Value::Step(by) if by.abs() >= Nanos::from_secs(60) => {
            line.show(format_args!("{by:+} ({})", by.roughly()))
        }
        Value::Step(by) => line.show(format_args!("{by:+}")),
        Value::Span(nanos) => line.show(nanos),
        Value::Instant(instant) => line.push(calendar::rfc3339(instant)),
        Value::Rate(rate) => line.show(rate),
        Value::Count(count) => line.number(count),
        Value::Status(status) => line.show(status),
        Value::Modes(modes) => line.show(modes),
        Value::Unit(unit) => line.push(unit.name()),
    };
}
