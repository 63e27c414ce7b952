//! A record as one line of JSON. Our own words need no escapes, and the author's are escaped
//! already.

use super::author::{Lineage, Recorder};
use super::fields::{self, Field};
use super::lines::Line;
use super::record::{Layout, Record};
use crate::per_clock::ClockName;
use crate::timex::{Cause, Nanos, State, calendar, decimal::DIGITS};

/// The record's `v`. It is raised only by a change that an older reader would misread; new keys do
/// not count.
pub const RECORD_VERSION: u32 = 1;

pub(super) fn render(line: &mut Line, record: &Record<'_>, layout: Layout) {
    let Record { event, author } = *record;
    line.push("{\"v\":")
        .number(RECORD_VERSION)
        .push(",\"time\":\"")
        .push(calendar::rfc3339(event.moment.realtime));
    line.push("\",\"boottime_ns\":")
        .number(event.moment.boottime.0);
    if let Some((date, boottime)) = event.simulated_moment {
        line.push(",\"simulated_time\":\"")
            .push(calendar::rfc3339(Nanos::from_nanos(date)))
            .push("\",\"simulated_boottime_ns\":")
            .number(boottime);
    }
    line.push(",\"host\":\"")
        .push(author.host)
        .push("\",\"boot\":\"")
        .push(author.boot);
    line.push("\",\"pid\":")
        .number(author.pid)
        .push(",\"uid\":")
        .number(author.uid);
    line.push(",\"program\":\"")
        .push(author.program)
        .push("\",\"seq\":")
        .number(author.seq);
    match author.recorder {
        Recorder::Library => {}
        Recorder::Supervisor => {
            line.push(",\"supervised\":true");
        }
        Recorder::Tracer(lineage) => traced(line, lineage),
    }
    for finding in event.findings.iter() {
        if let Cause::KernelChange { reason } = finding.0 {
            line.push(",\"reason\":\"").push(reason.name()).push("\"");
        }
    }
    line.push(",\"call\":\"")
        .push(event.call)
        .push("\",\"clock\":\"");
    match event.clock {
        ClockName::SYSTEM => line.push("CLOCK_REALTIME"),
        other => line.show(other),
    };
    line.push("\",\"write\":")
        .push(boolean(event.is_write()))
        .push(",\"dry_run\":")
        .push(boolean(event.dry_run));
    line.push(",\"refused\":")
        .push(boolean(event.was_stopped_by_a_guard()))
        .push(",\"lost\":")
        .number(layout.lost);

    line.push(",\"request\":{");
    if let Some(attempt) = &event.attempt {
        let mut comma = false;
        fields::of_request(
            attempt,
            #[inline(always)]
            |key, value| member(line, &mut comma, key, value),
        );
    }
    let before = line
        .push("},\"before\":")
        .span_of(|line| state(line, event.before()));
    line.push(",\"after\":");
    if event.after.as_ref() == event.before() {
        line.repeat(before)
    } else {
        state(line, event.after.as_ref())
    }
    match event.result() {
        Some(Ok(state)) => line.push(",\"result\":\"").push(state.name()),
        Some(Err(errno)) => line.push(",\"result\":\"").show(errno),
        None => line.push(",\"result\":\"unknown"),
    };
    line.push("\",\"findings\":[");
    for (index, finding) in event.findings.iter().enumerate() {
        line.push(if index == 0 {
            "{\"code\":\""
        } else {
            ",{\"code\":\""
        })
        .push(finding.code());
        line.push("\",\"severity\":\"")
            .push(finding.severity().name())
            .push("\",\"message\":\"");
        if layout.messages {
            line.show(finding);
        }
        line.push("\"}");
    }
    line.push("]}");
}

fn traced(line: &mut Line, lineage: &Lineage) {
    line.push(",\"traced\":true,\"ppid\":");
    match lineage.ppid {
        Some(ppid) => line.number(ppid),
        None => line.push("null"),
    };
    for (key, text) in [
        ("parent", &lineage.parent),
        ("exe", &lineage.exe),
        ("cgroup", &lineage.cgroup),
        ("command", &lineage.command),
    ] {
        line.push(",\"").push(key).push("\":");
        match text {
            Some(text) => line.push("\"").push(text).push("\""),
            None => line.push("null"),
        };
    }
    line.push(",\"login_uid\":");
    match lineage.login_uid {
        Some(uid) => line.number(uid),
        None => line.push("null"),
    };
    line.push(",\"tracer\":")
        .number(lineage.tracer)
        .push(&lineage.about_the_trace);
    line.push(",\"ancestors\":[");
    for (index, (program, pid)) in lineage.ancestors.iter().enumerate() {
        line.push(if index == 0 { "{" } else { ",{" });
        line.push("\"program\":\"")
            .push(program)
            .push("\",\"pid\":")
            .number(*pid)
            .push("}");
    }
    line.push("]");
}

fn boolean(value: bool) -> &'static str {
    if value { "true" } else { "false" }
}

fn state(line: &mut Line, state: Option<&State>) {
    let Some(state) = state else {
        line.push("null");
        return;
    };
    let mut comma = false;
    line.push("{");
    fields::of_state(
        state,
        #[inline(always)]
        |key, value| member(line, &mut comma, key, value),
    );
    line.push("}");
}

#[inline(always)]
fn member(line: &mut Line, comma: &mut bool, key: &str, value: Option<Field>) {
    let Some(value) = value else { return };
    if std::mem::replace(comma, true) {
        line.push(",");
    }
    line.push("\"").push(key).push("\":");
    match value {
        Field::Span(nanos) | Field::Step(nanos) | Field::Instant(nanos) => line.number(nanos.0),
        Field::Rate(rate) => line.push(rate.decimal_ppm().digits(&mut [0; DIGITS])),
        Field::Count(count) => line.number(count),
        Field::Status(status) => line.number(status.0),
        Field::Modes(modes) => line.number(modes.0),
        Field::Unit(unit) => line.push("\"").push(unit.name()).push("\""),
    };
}
