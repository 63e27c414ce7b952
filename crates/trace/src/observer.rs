//! Turns what the probes report into observations, with the state before and after.

use crate::hooks::Hook;
use crate::message::{self, ProbedCall};
use crate::symbols::SystemCalls;
use crate::tracked::{Tracked, predicted};
use adjtimex::audit::{Observation, Reason, Target};
use adjtimex::internal::order;
use adjtimex::model::Moment;
use adjtimex::{Clock, ClockState, Nanos, Order, State, Timex};
use jiff::{civil::DateTime, tz::TimeZone};
use std::collections::HashMap;
use std::ops::Range;

const SYSTEM: Target = Target::Id(libc::CLOCK_REALTIME);
/// A driver may set its PTP clock unseen, as on a reset of the link. So we trust its time only this
/// long, and only within the process that has set it.
const PTP_HORIZON: Nanos = Nanos::from_secs(1);

struct PtpSetting {
    device: u32,
    pid: u32,
    at: Nanos,
}

pub struct Observer {
    system_calls: SystemCalls,
    system: Tracked,
    /// By the N of /dev/ptpN, with whether it was written to since we read it.
    devices: HashMap<u32, (Tracked, bool)>,
    /// CLOCK_REALTIME less CLOCK_BOOTTIME, as last known.
    ahead: Nanos,
    sees_warps: bool,
    /// The thread whose time zone has just stepped the clock.
    warping: Option<u64>,
    last_ptp_setting: Option<PtpSetting>,
    lost: u64,
}

/// The numbers of the devices in a class of sysfs.
fn numbers_in(class: &str) -> Vec<u32> {
    let devices = std::fs::read_dir(format!("/sys/class/{class}"))
        .into_iter()
        .flatten()
        .flatten();
    devices
        .filter_map(|device| {
            device
                .file_name()
                .to_str()?
                .strip_prefix(class)?
                .parse()
                .ok()
        })
        .collect()
}

fn only_one(class: &str) -> Option<u32> {
    if let [only] = numbers_in(class)[..] {
        Some(only)
    } else {
        None
    }
}

impl Observer {
    pub fn new(system_calls: SystemCalls, sees_warps: bool) -> Self {
        let devices = numbers_in("ptp")
            .into_iter()
            .map(|number| (number, (Tracked::default(), true)))
            .collect();
        let Moment {
            realtime, boottime, ..
        } = Moment::now();
        let ahead = realtime - boottime;
        Self {
            system_calls,
            system: Tracked::default(),
            devices,
            ahead,
            sees_warps,
            warping: None,
            last_ptp_setting: None,
            lost: 0,
        }
    }

    /// Reads the clocks' true states. Call it only when the ring is empty.
    pub fn read_clocks(&mut self) {
        self.system.read(&Clock::system());
        for (number, (tracked, is_stale)) in &mut self.devices {
            if std::mem::take(is_stale) {
                Clock::open(format!("/dev/ptp{number}"))
                    .iter()
                    .for_each(|clock| tracked.read(clock));
            }
        }
    }

    /// For when a clock may have been changed unseen.
    pub fn forget(&mut self) {
        self.system.forget();
        self.devices
            .values_mut()
            .for_each(|(tracked, _)| tracked.forget());
        self.last_ptp_setting = None;
    }

    /// Notes that a time zone, which this call's thread is setting, steps the clock.
    pub fn note_warp(&mut self, call: &ProbedCall) {
        self.warping = Some(call.pid_and_tid);
    }

    /// Returns `None` for a call that changes no clock by itself.
    pub fn observe(&mut self, call: &ProbedCall, is_kernel_thread: bool) -> Option<Observation> {
        if std::mem::replace(&mut self.lost, call.lost_before) < call.lost_before {
            self.forget();
        }
        let hook = call.hook()?;
        let span = Nanos::new(call.entry.boottime.into())
            ..Nanos::new(call.returned_at.max(call.entry.boottime).into());
        let system = self.system.before(&span);
        if let Some(state) = system {
            self.ahead = state.time - span.start;
        }
        let moment = Moment {
            realtime: span.start + self.ahead,
            boottime: span.start,
            blur: Nanos::ZERO,
        };
        let mut seen = self.decode(hook, call, moment, is_kernel_thread)?;
        match seen.target {
            SYSTEM => self.follow_system(&mut seen, call, system),
            Target::Ptp(number) => self.follow_device(&mut seen, number, call.pid(), &span),
            _ => {}
        }
        if seen.result_is_unknown {
            seen.after = None;
            self.forget();
        }
        Some(seen)
    }

    fn decode(
        &mut self,
        hook: Hook,
        call: &ProbedCall,
        moment: Moment,
        is_kernel_thread: bool,
    ) -> Option<Observation> {
        let result = if call.has_returned() {
            call.result as i32
        } else {
            0
        };
        let system_call = self
            .system_calls
            .at(call.caller)
            .filter(|_| call.has_returned());
        let adjust = Order::Adjust(message::timex(call.entry.request));
        let set_time = Order::SetTime {
            secs: call.word(0),
            nanos: call.word(1),
        };
        let step = |by: Nanos| {
            let (secs, nanos) = (moment.realtime + by).split();
            Order::SetTime { secs, nanos }
        };
        let by_process = |name, target, order| Observation::new(name, target, moment, order);
        let by_kernel = |reason, target, order| {
            let mut seen = Observation::new(hook.about().0, target, moment, order);
            seen.reason = Some(reason);
            seen
        };
        // Not every kernel shows the caller. But stime has no fraction, and an RTC's driver adds
        // half a second.
        let is_stime = !is_kernel_thread && call.word(1) == 0;
        let mut seen = match hook {
            Hook::Adjust => by_process(system_call.unwrap_or("clock_adjtime"), SYSTEM, adjust),
            Hook::SetTimeOrZone if call.entry.arguments[0] == 0 => {
                let minutes_west = call.half_word(4);
                let summer_time = call.half_word(5);
                let mut seen = by_process(
                    "settimeofday",
                    SYSTEM,
                    Order::SetZone {
                        minutes_west,
                        summer_time,
                    },
                );
                let has_warped = self.warping.take() == Some(call.pid_and_tid) && minutes_west != 0;
                seen.has_warped = self.sees_warps.then_some(has_warped);
                seen
            }
            Hook::SetTimeOrZone => {
                by_process(system_call.unwrap_or("clock_settime"), SYSTEM, set_time)
            }
            Hook::SetTime if is_stime => by_process("stime", SYSTEM, set_time),
            Hook::SetTime => by_kernel(Reason::Driver, SYSTEM, set_time),
            Hook::AdjustPtp => by_process("clock_adjtime", ptp_target(call), adjust),
            Hook::SetPtp => by_process("clock_settime", ptp_target(call), set_time),
            Hook::SetRtc if is_kernel_thread => {
                by_kernel(Reason::RtcSync, rtc_target(call), rtc_order(call))
            }
            Hook::SetRtc => by_process("RTC_SET_TIME", rtc_target(call), rtc_order(call)),
            // A machine without a CMOS clock goes on to its RTC.
            Hook::SyncCmos if result == -libc::ENODEV => return None,
            Hook::SyncCmos => {
                let [secs, nanos] = call.entry.arguments.map(|word| word as i64);
                by_kernel(
                    Reason::RtcSync,
                    rtc_target(call),
                    Order::SetTime { secs, nanos },
                )
            }
            Hook::Resume => {
                let slept = Nanos::from_secs(call.word(0)) + Nanos::from_nanos(call.word(1));
                return Some(by_kernel(Reason::Resume, SYSTEM, step(slept)));
            }
            Hook::NewSecond => {
                return Some(by_kernel(
                    Reason::LeapSecond,
                    SYSTEM,
                    step(Nanos::from_secs(result.into())),
                ));
            }
            Hook::TrimRtc => {
                let ppb = call.entry.arguments[1] as i64;
                by_process("rtc_set_offset", rtc_target(call), order::of_rtc_trim(ppb))
            }
            Hook::ChangeClockSource => {
                let modes = libc::ADJ_MAXERROR | libc::ADJ_ESTERROR;
                let limit = State::ERROR_LIMIT.count(Nanos::from_micros(1));
                let reset = Timex {
                    modes,
                    maxerror: limit,
                    esterror: limit,
                    ..Timex::default()
                };
                return Some(by_kernel(Reason::ClockSource, SYSTEM, Order::Adjust(reset)));
            }
            Hook::Warp => return None,
        };
        seen.result_is_unknown = !call.has_returned();
        seen.error = (result < 0).then_some(-result);
        Some(seen)
    }

    fn follow_system(&mut self, seen: &mut Observation, call: &ProbedCall, before: Option<State>) {
        let after = match (seen.error, seen.order, before) {
            _ if seen.result_is_unknown => None,
            // It has the effects of a step of zero.
            (_, _, before) if seen.reason == Some(Reason::ClockSource) => before.map(|before| {
                let (secs, nanos) = before.time.split();
                predicted(&before, &Order::SetTime { secs, nanos })
            }),
            // Kernels differ in what a failed step leaves.
            (Some(libc::EINVAL), order, _) if order::is_step(&order) => None,
            (Some(_), ..) => before,
            (None, Order::Adjust(request), _) => Some(after_adjustment(&request, call, before)),
            (None, _, Some(before)) => Some(after_setting(seen, &before)),
            (None, _, None) => None,
        };
        let at = seen.moment.boottime;
        match (after.or(before), seen.reason) {
            // The sleep moves CLOCK_BOOTTIME as well.
            (Some(after), Some(Reason::Resume)) => self
                .system
                .set(after, at + after.time - seen.moment.realtime),
            (Some(after), _) => self.system.set(after, at),
            (None, _) => {}
        }
        // As in the library's records, a state holds the slew only for a call that is about one.
        let is_slew = order::is_single_shot(&seen.order);
        let shown = |mut state: State| {
            state.slew = state.slew.filter(|_| is_slew);
            state
        };
        seen.before = before.map(shown);
        seen.after = after.map(shown);
        if let (Some(before), true, None) =
            (&mut seen.before, is_slew && call.has_returned(), seen.error)
        {
            before.slew = Some(Nanos::from_micros(message::timex(call.reply).offset));
        }
    }

    fn follow_device(
        &mut self,
        seen: &mut Observation,
        number: u32,
        pid: u32,
        span: &Range<Nanos>,
    ) {
        let is_recent = |last: &PtpSetting| {
            last.device == number && last.pid == pid && span.start - last.at < PTP_HORIZON
        };
        let time_is_known = self.last_ptp_setting.as_ref().is_some_and(is_recent);
        let is_setting = matches!(seen.order, Order::SetTime { .. });
        let (tracked, is_stale) = self.devices.entry(number).or_default();
        *is_stale = true;
        let Some(before) = tracked.before(span) else {
            return;
        };
        if is_setting && seen.error.is_none() {
            self.last_ptp_setting = Some(PtpSetting {
                device: number,
                pid,
                at: span.start,
            });
        }
        let after = if seen.error.is_some() {
            before
        } else {
            predicted(&before, &seen.order)
        };
        tracked.set(after, span.start);
        seen.after = Some(after);
        // Otherwise the size of the step would be a guess.
        if time_is_known || !is_setting {
            seen.before = Some(before);
        }
    }
}

/// The reply, with the one of offset and slew that it lacks from the model.
fn after_adjustment(request: &Timex, call: &ProbedCall, before: Option<State>) -> State {
    let result = ClockState::from_code(call.result as i32).unwrap_or_default();
    let mut after = State::from_timex(&message::timex(call.reply), result);
    let expected = predicted(&before.unwrap_or(after), &Order::Adjust(*request));
    after.slew = expected.slew;
    if order::is_single_shot(&Order::Adjust(*request)) {
        after.offset = expected.offset;
    }
    // The time in a reply is rounded, is from before a step on some kernels, and shows a leap a
    // tick early.
    if before.is_some() {
        after.time = expected.time;
    }
    after
}

fn after_setting(seen: &Observation, before: &State) -> State {
    let mut after = *before;
    match (seen.order, seen.reason) {
        (Order::SetZone { minutes_west, .. }, _) if seen.has_warped == Some(true) => {
            let (secs, nanos) =
                (before.time + Nanos::from_secs(i64::from(minutes_west) * 60)).split();
            after = predicted(before, &Order::SetTime { secs, nanos });
        }
        (Order::SetTime { secs, nanos }, Some(Reason::LeapSecond | Reason::Resume)) => {
            after.time = Nanos::from_secs(secs) + Nanos::from_nanos(nanos);
            if seen.reason == Some(Reason::LeapSecond) {
                let is_insertion = after.time < before.time;
                // Unless a reply has shown it already.
                if !matches!(
                    before.clock_state,
                    ClockState::InLeap | ClockState::AfterLeap
                ) {
                    after.tai_s += if is_insertion { 1 } else { -1 };
                }
                after.clock_state = if is_insertion {
                    ClockState::InLeap
                } else {
                    ClockState::AfterLeap
                };
            }
        }
        (order, _) => after = predicted(before, &order),
    }
    after
}

fn ptp_target(call: &ProbedCall) -> Target {
    let id = call.entry.arguments[0] as i32;
    let number = match call.device as u32 {
        // Without BTF the descriptor tells, while the process lives.
        u32::MAX => std::fs::read_link(format!("/proc/{}/fd/{}", call.pid(), !id >> 3))
            .ok()
            .and_then(|path| path.to_str()?.strip_prefix("/dev/ptp")?.parse().ok())
            .or_else(|| only_one("ptp").filter(|_| call.result as i32 != -libc::EINVAL)),
        device => {
            let link = std::fs::read_link(format!(
                "/sys/dev/char/{}:{}",
                device >> 20,
                device & 0xf_ffff
            ))
            .ok();
            link.and_then(|path| {
                path.file_name()?
                    .to_str()?
                    .strip_prefix("ptp")?
                    .parse()
                    .ok()
            })
        }
    };
    number.map_or(Target::Id(id), Target::Ptp)
}

fn rtc_target(call: &ProbedCall) -> Target {
    Target::Rtc(
        Some(call.device as u32)
            .filter(|number| *number != u32::MAX)
            .or_else(|| only_one("rtc")),
    )
}

/// Reads the call's `struct rtc_time`. One that is no date gives the time 0.
fn rtc_order(call: &ProbedCall) -> Order {
    let [second, minute, hour, day, month, year] =
        std::array::from_fn(|index| call.half_word(index));
    let date = DateTime::new(
        year.wrapping_add(1900) as i16,
        month.wrapping_add(1) as i8,
        day as i8,
        hour as i8,
        minute as i8,
        second as i8,
        0,
    );
    Order::SetTime {
        secs: date
            .and_then(|date| TimeZone::UTC.to_timestamp(date))
            .map_or(0, |time| time.as_second()),
        nanos: 0,
    }
}
