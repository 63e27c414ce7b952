//! Finds the audit records in a line, whatever a logging system has put around them.

use crate::auditd::{self, AuditLog};
use crate::record::{
    LogRecord, LoggedFinding, LoggedState, Note, Origin, Promise, Reason, clipped, nanos,
};
use adjtimex::audit::service;
use adjtimex::internal::run_by;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use std::borrow::Cow;
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const VERSION: u64 = adjtimex::internal::RECORD_VERSION as u64;

/// How our program begins what it says beside its records.
const OWN_REMARK: &str = "adjtimex: ";

/// Why a line, or a part of one, gave no record.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unreadable {
    Foreign,
    TextFormat,
    TooLong,
    /// An audit record whose stamp or numbers a tool has turned into words.
    Interpreted,
    Newer(u64),
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct LoggedRequest {
    rate_ppm: Option<f64>,
    step_ns: Option<f64>,
    slew_ns: Option<f64>,
    offset_ns: Option<f64>,
    freq_ppm: Option<f64>,
    tick_us: Option<f64>,
    status: Option<IgnoredAny>,
    time_constant: Option<IgnoredAny>,
    maxerror_ns: Option<IgnoredAny>,
    esterror_ns: Option<IgnoredAny>,
    tai_s: Option<IgnoredAny>,
    unit: Option<IgnoredAny>,
    zone_minutes_west: Option<IgnoredAny>,
    time_ns: Option<f64>,
}

impl LoggedRequest {
    /// A bit for each thing that the request sets, in the order of `SETTABLE`.
    fn sets(&self) -> u16 {
        let amounts = [
            self.step_ns,
            self.slew_ns,
            self.offset_ns,
            self.freq_ppm,
            self.tick_us,
        ]
        .map(|it| it.is_some());
        let time = if self.step_ns.is_none() {
            self.time_ns.map(|_| IgnoredAny)
        } else {
            None
        };
        let others = [
            self.status,
            self.time_constant,
            self.maxerror_ns,
            self.esterror_ns,
            self.tai_s,
            self.unit,
            self.zone_minutes_west,
            time,
        ];
        let all = amounts.into_iter().chain(others.map(|it| it.is_some()));
        all.rev()
            .fold(0, |bits, is_set| bits << 1 | u16::from(is_set))
    }
}

#[derive(Deserialize)]
struct Ancestor {
    program: String,
}

#[derive(Deserialize)]
struct Written<'a> {
    v: u64,
    time: jiff::Timestamp,
    boottime_ns: f64,
    simulated_time: Option<jiff::Timestamp>,
    simulated_boottime_ns: Option<f64>,
    #[serde(borrow, default)]
    host: Cow<'a, str>,
    #[serde(borrow, default)]
    boot: Cow<'a, str>,
    pid: u32,
    #[serde(borrow)]
    program: Cow<'a, str>,
    #[serde(default)]
    seq: u64,
    #[serde(default)]
    traced: bool,
    #[serde(default)]
    supervised: bool,
    parent: Option<String>,
    #[serde(default)]
    ancestors: Vec<Ancestor>,
    cgroup: Option<String>,
    reason: Option<String>,
    uid: Option<u32>,
    login_uid: Option<u32>,
    #[serde(borrow)]
    command: Option<Cow<'a, str>>,
    tracer: Option<u32>,
    interval_ns: Option<f64>,
    suspended_ns: Option<f64>,
    #[serde(default)]
    only_steps: bool,
    #[serde(default)]
    ignored: Vec<IgnoredAny>,
    #[serde(borrow, default)]
    call: Cow<'a, str>,
    #[serde(default)]
    refused: bool,
    #[serde(borrow)]
    clock: Cow<'a, str>,
    write: Option<bool>,
    #[serde(default)]
    dry_run: bool,
    #[serde(default)]
    lost: u64,
    request: LoggedRequest,
    before: Option<LoggedState>,
    after: Option<LoggedState>,
    #[serde(borrow)]
    result: Cow<'a, str>,
    #[serde(default)]
    findings: Vec<LoggedFinding>,
}

/// Shows `visit` every string in `value`, however deep.
fn each_string(value: &Value, visit: &mut impl FnMut(&str)) {
    match value {
        Value::String(text) => visit(text),
        Value::Array(items) => items.iter().for_each(|item| each_string(item, visit)),
        Value::Object(members) => members
            .values()
            .for_each(|member| each_string(member, visit)),
        _ => {}
    }
}

/// The name that the fleet knows a machine by, as a logging system has put it beside a record.
fn host_beside(wrapper: &Value) -> Option<&str> {
    ["_HOSTNAME", "hostname", "HOST", "host"]
        .into_iter()
        .find_map(|key| wrapper[key].as_str())
}

pub struct Parser {
    file: u32,
    /// The next record most likely has the same.
    author: Rc<Origin>,
    pub audit_log: AuditLog,
}

/// The object that `text` begins with, and what follows it.
fn first_object<'a, T: Deserialize<'a>>(text: &'a str) -> Option<(T, &'a str)> {
    let mut objects = serde_json::Deserializer::from_str(text).into_iter();
    let object = objects.next()?.ok()?;
    Some((object, text.get(objects.byte_offset()..)?))
}

/// One for a new file.
impl Default for Parser {
    fn default() -> Self {
        static FILES: AtomicU32 = AtomicU32::new(0);
        Self {
            file: FILES.fetch_add(1, Relaxed),
            author: Rc::default(),
            audit_log: AuditLog::default(),
        }
    }
}

/// How a record begins inside a JSON string.
pub const QUOTED_RECORD: &str = "{\\\"v\\\":";

impl Parser {
    /// Takes the records from the JSON strings in `text`, whatever stands between those.
    pub fn parse_quoted(
        &mut self,
        mut text: &str,
        take: &mut dyn FnMut(Result<LogRecord, Unreadable>),
    ) {
        while let Some(start) = text.find(QUOTED_RECORD) {
            let string = text[..start]
                .rfind('"')
                .and_then(|quote| first_object::<String>(&text[quote..]));
            let Some((string, after)) =
                string.filter(|(_, after)| after.len() < text.len() - start)
            else {
                return take(Err(Unreadable::Foreign));
            };
            self.parse(&string, None, take);
            text = after;
        }
    }

    /// A line holds several records after a lost newline, or as an array.
    pub fn parse(
        &mut self,
        line: &str,
        host: Option<&str>,
        take: &mut dyn FnMut(Result<LogRecord, Unreadable>),
    ) {
        if let Some(audit_line) = auditd::Line::parse(line) {
            if line.trim_end().contains('\r') {
                return line
                    .split('\r')
                    .for_each(|part| self.parse(part, host, take));
            }
            let line = audit_line;
            let host = line.node.or(host).or_else(|| host_in(line.prefix));
            let host = clipped(host.unwrap_or_default(), 80);
            let outcome = self
                .audit_log
                .add(&line, host, &mut |record| take(Ok(record)));
            return outcome.unwrap_or_else(|| take(Err(Unreadable::Foreign)));
        }
        let Some(start) = line.find('{') else {
            return why_no_object(line)
                .into_iter()
                .for_each(|why| take(Err(why)));
        };
        let host = host.or_else(|| host_in(&line[..start]));
        let mut rest = &line[start..];
        if rest.starts_with(QUOTED_RECORD) {
            return self.parse_quoted(line, take);
        }
        // A cell of CSV doubles its quotes.
        if rest.starts_with("{\"\"") && !rest.starts_with("{\"\":") {
            return self.parse(&rest.replace("\"\"", "\""), host, take);
        }
        loop {
            if let Some((written, after)) = first_object::<Written<'_>>(rest) {
                take(self.record(written, host));
                rest = after;
            } else if let Some((other, after)) = first_object::<Value>(rest) {
                match other["v"].as_u64() {
                    Some(version) if version > VERSION => take(Err(Unreadable::Newer(version))),
                    _ => self.unwrap(&other, host, take),
                }
                rest = after;
            } else {
                take(Err(Unreadable::Foreign));
                // What a full disk left of one record may stand before the next.
                rest = rest[1..]
                    .find("{\"v\":")
                    .map_or("", |next| &rest[1 + next..]);
            }
            let Some(next) = rest.find('{') else { return };
            rest = &rest[next..];
        }
    }

    /// Looks for records in every string of an object that is none itself.
    fn unwrap(
        &mut self,
        wrapper: &Value,
        host: Option<&str>,
        take: &mut dyn FnMut(Result<LogRecord, Unreadable>),
    ) {
        let host = host_beside(wrapper).or(host);
        let mut is_explained = false;
        each_string(wrapper, &mut |text| {
            is_explained |= text.starts_with(OWN_REMARK) || auditd::Line::parse(text).is_some();
            self.parse(text, host, &mut |found| {
                if !matches!(found, Err(Unreadable::Foreign)) {
                    is_explained = true;
                    take(found);
                }
            });
        });
        if !is_explained {
            take(Err(Unreadable::Foreign));
        }
    }

    fn record(
        &mut self,
        written: Written<'_>,
        host: Option<&str>,
    ) -> Result<LogRecord, Unreadable> {
        match written.v {
            VERSION => {}
            0 => return Err(Unreadable::Foreign),
            newer => return Err(Unreadable::Newer(newer)),
        }
        let name = |text| clipped(text, 80);
        let names = [
            host.unwrap_or(&written.host),
            &written.boot,
            &written.clock,
            &written.program,
        ]
        .map(name);
        let parent = written.parent.as_deref().map(name);
        let service = written.cgroup.as_deref().and_then(service).map(name);
        let run_by = run_by(&written.ancestors, |it| &it.program).map(|it| name(&it.program));
        let Written {
            pid,
            dry_run,
            traced: is_traced,
            supervised: is_supervised,
            ..
        } = written;
        let command = written
            .command
            .as_deref()
            .map(|command| clipped(command, 300));
        let last = &self.author;
        let is_same = names == [&last.host, &last.boot, &last.clock, &last.program]
            && pid == last.pid
            && [written.uid, written.login_uid, written.tracer]
                == [last.uid, last.login_uid, last.tracer]
            && command == last.command.as_deref()
            && [dry_run, is_traced, is_supervised]
                == [last.dry_run, last.is_traced, last.is_supervised]
            && [parent, run_by, service]
                == [&last.parent, &last.run_by, &last.service].map(Option::as_deref);
        if !is_same {
            let [host, boot, clock, program] = names.map(str::to_owned);
            let [parent, run_by, service] =
                [parent, run_by, service].map(|name| name.map(str::to_owned));
            self.author = Rc::new(Origin {
                host,
                boot,
                clock,
                program,
                pid,
                dry_run,
                is_traced,
                is_supervised,
                is_from_auditd: false,
                parent,
                run_by,
                service,
                uid: written.uid,
                login_uid: written.login_uid,
                command: command.map(str::to_owned),
                tracer: written.tracer,
                file: self.file,
            });
        }
        let request = &written.request;
        let reason = match written.reason.as_deref() {
            None | Some("driver") => None,
            Some("leap_second") => Some(Reason::LeapSecond),
            Some("resume") => Some(Reason::Resume),
            Some("rtc_sync") => Some(Reason::RtcSync),
            Some(_) => Some(Reason::Other),
        };
        let succeeded = !written.result.starts_with('E');
        // A leap second goes from the record's own time, so its size is known even where the state
        // is not.
        let leap = request
            .time_ns
            .filter(|_| reason == Some(Reason::LeapSecond));
        let leap_ns =
            leap.map(|to| ((to - written.time.as_nanosecond() as f64) / 1e9).round() * 1e9);
        let sets_rate = request
            .freq_ppm
            .or(request.tick_us)
            .or(request.offset_ns)
            .is_some();
        let rate = written
            .after
            .and_then(|after| after.rate_ppm)
            .or(request.rate_ppm);
        let is_write = written.write.unwrap_or(request.sets() != 0);
        Ok(LogRecord {
            author: self.author.clone(),
            time_ns: written
                .simulated_time
                .unwrap_or(written.time)
                .as_nanosecond(),
            boottime_ns: nanos(written.simulated_boottime_ns.unwrap_or(written.boottime_ns))
                .as_nanos(),
            seq: written.seq,
            lost: written.lost,
            note: match written.call.strip_prefix("trace_") {
                Some("start") => Some(Note::Start),
                Some("end") => Some(Note::End),
                other => other.map(|_| Note::GoesOn),
            },
            promise: written.interval_ns.map(|interval_ns| Promise {
                interval_ns,
                suspended_ns: written.suspended_ns.unwrap_or_default(),
                is_filtered: written.only_steps || !written.ignored.is_empty(),
            }),
            is_outside: false,
            is_write,
            was_refused: written.refused
                || is_write && ["EPERM", "EACCES"].contains(&&*written.result),
            succeeded,
            error: (!succeeded).then(|| clipped(&written.result, 20).into()),
            reason,
            sets: request.sets(),
            is_step: request.step_ns.or(request.time_ns).is_some()
                && !matches!(reason, Some(Reason::RtcSync | Reason::Resume)),
            result_is_unknown: written.result == "unknown",
            step_ns: request.step_ns.or(leap_ns),
            correction_ns: request.slew_ns.or(request.offset_ns),
            rate_set: if sets_rate { rate } else { None },
            rate_part: None,
            before: written.before,
            after: written.after,
            findings: written.findings,
        })
    }
}

/// Returns `None` for a line that a tool puts between records, and that says nothing is missing.
fn why_no_object(line: &str) -> Option<Unreadable> {
    let bare = line.trim_matches(|c: char| c.is_whitespace() || c == '\0' || c == '\u{feff}');
    let is_between = |start, end| bare.starts_with(start) && bare.ends_with(end);
    if ["", "[", "]", "[]", "--"].contains(&bare)
        || is_between("-- ", " --")
        || is_between("==> ", " <==")
        || bare.starts_with(OWN_REMARK)
        // A journal puts its own prefix before it.
        || bare.contains(&format!("]: {OWN_REMARK}"))
        || bare.contains("]: libadjtimex: ")
    {
        return None;
    }
    let is_call = line.contains("Z ") && line.contains("):") && line.contains(" = ");
    let is_detail = ["state: rate ", "note ", "warning ", "error "]
        .iter()
        .any(|word| line.contains(&format!("    {word}")));
    Some(if is_call || is_detail {
        Unreadable::TextFormat
    } else if auditd::is_about_the_clock(line) && line.contains(" : ") {
        Unreadable::Interpreted
    } else {
        Unreadable::Foreign
    })
}

/// The host in a syslog prefix, which is the name that the fleet knows it by.
fn host_in(prefix: &str) -> Option<&str> {
    let mut words = prefix.split_ascii_whitespace();
    if prefix.starts_with('<') && words.clone().next()?.ends_with(">1") {
        // RFC 5424: version, time, host.
        return words.nth(2).filter(|host| *host != "-");
    }
    // Otherwise `TIME HOST [FACILITY.LEVEL] TAG:`, in many forms of TIME, and sometimes without
    // HOST.
    words.next_back().filter(|tag| tag.ends_with(':'))?;
    let host = words.rfind(|word| !word.starts_with("daemon."))?;
    let is_part_of_time = host.contains([':', ']'])
        || host == "UTC"
        || host.bytes().all(|byte| byte.is_ascii_digit());
    (words.next().is_some() && !is_part_of_time).then_some(host)
}
