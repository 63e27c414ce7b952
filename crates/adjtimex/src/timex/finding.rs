//! Everything that we have to say about a call: each finding's code, severity and words, in one
//! table.

use super::{Errno, Modes, Nanos, Rate, Reason, Status, Unit, calendar, changes::Change};
use crate::escape::display;
use std::fmt;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// The call does what was asked, with an effect that surprises people.
    Note,
    /// The call succeeds, but does something other than what was asked.
    Warning,
    /// The call fails.
    Error,
}

impl Severity {
    /// `note`, `warning` or `error`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        }
    }
}

/// One thing worth knowing about a request. It prints as a message for people.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Finding(pub(crate) Cause);

/// Why a caller may lack privilege, as far as that is known.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Privilege {
    #[default]
    Unknown,
    User,
    Root,
    InUserNamespace,
    /// It has the capability, so something else refuses.
    Capable,
}

impl Privilege {
    fn advice(self) -> &'static str {
        match self {
            Self::Unknown => "The kernel did not grant that to this process.",
            Self::Capable => {
                "This process has it, so a seccomp filter or a security module refuses the call."
            }
            Self::User => "This process lacks it. Run it as root, or try a dry run.",
            Self::Root => {
                "This process is root, but its container, service or security policy withholds that. Grant it there, or try a dry run."
            }
            Self::InUserNamespace => {
                "This process is in another one, as in an unprivileged container, where even root can never set the clock. Set it on the host, or try a dry run."
            }
        }
    }
}

/// How far libc's `adjtime` goes, in words.
const ADJTIME_LIMIT: &str = if cfg!(target_env = "musl") {
    "less than 1001 s forward"
} else {
    "less than 2146 s either way"
};

macro_rules! findings {
    ($($severity:ident $code:literal $name:ident $({ $($field:ident: $type:ty),* })? => $text:literal $(, $more:expr)*;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) enum Cause {
            $($name $({ $($field: $type),* })?,)*
        }

        impl Finding {
            /// A name for programs to match on. It never changes.
            pub fn code(&self) -> &'static str {
                match self.0 {
                    $(Cause::$name { .. } => $code,)*
                }
            }

            /// How much it matters.
            pub fn severity(&self) -> Severity {
                match self.0 {
                    $(Cause::$name { .. } => Severity::$severity,)*
                }
            }
        }

        impl fmt::Display for Finding {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $(Cause::$name $({ $($field),* })? => write!(f, $text $(, $more)*),)*
                }
            }
        }
    };
}

findings! {
    Error "bad_pointer" BadPointer =>
        "the argument is null or points to memory that cannot be read. Pass the address of a struct.";
    Error "reply_unwritable" ReplyUnwritable =>
        "the struct is read-only: the request was carried out, but the reply has nowhere to go. Pass writable memory.";
    Error "unknown_clock" UnknownClock { id: i32 } =>
        "clock id {id} names no clock. Use CLOCK_REALTIME, or the id of an open /dev/ptpN.";
    Error "clock_not_adjustable" ClockNotAdjustable { id: i32 } =>
        "clock id {id} cannot be adjusted or set. Use CLOCK_REALTIME, which CLOCK_TAI follows.";
    Error "clock_gone" ClockGone =>
        "the clock's device is gone, or the auxiliary clock is not enabled. Open or enable it again.";
    Error "needs_cap_sys_time" NeedsCapability { caller: Privilege } =>
        "changing the clock needs CAP_SYS_TIME in the initial user namespace. {}", caller.advice();
    Error "sandboxed" Sandboxed =>
        "even a read, which needs no privilege, is refused: a sandbox blocks the system call. That may be ProtectClock=, a seccomp profile, or adjtimex run with other settings.";
    Error "call_filtered" Filtered =>
        "this process has CAP_SYS_TIME, but a seccomp filter or a security module refuses this call. Look at the container's profile, ProtectClock= or SystemCallFilter=.";
    Error "caller_out_of_reach" CallerOutOfReach =>
        "this call went around the library, and the supervisor may not read the caller's memory to judge it. Run as root, or see kernel.yama.ptrace_scope.";
    Error "too_many_clocks" TooManyClocks =>
        "a dry run simulates at most 16 clocks in one process. Use fewer.";
    Error "call_failed" CallFailed { errno: Errno } =>
        "the kernel answered {errno}, which none of its known rules explains. Look for a sandbox or a driver's message.";
    Error "singleshot_incomplete" SingleshotIncomplete =>
        "modes has 0x8000 without ADJ_OFFSET. Use ADJ_OFFSET_SINGLESHOT (0x8001) or ADJ_OFFSET_SS_READ (0xa001).";
    Error "tick_out_of_range" TickOutOfRange { tick: i64 } =>
        "tick {tick} is outside 9000..11000: nothing in the call is applied. 10000 is nominal, and each unit is 100 ppm.";
    Error "freq_overflow" FreqOverflow { freq: Rate } =>
        "freq {freq} overflows the kernel's arithmetic: nothing in the call is applied. freq is ppm times 65536, within ±500 ppm.";
    Error "step_fraction_invalid" StepFractionInvalid { fraction: i64, unit: Unit } =>
        "a fraction of {fraction} {unit} is negative or not below one second. Round the seconds down: -0.3 s is -1 s plus 0.7 s.";
    Error "time_out_of_range" TimeOutOfRange { to: Nanos, earliest: Nanos } =>
        "the clock would read {to} since 1970, which is {}. Check the size and sign.",
        if to >= earliest { "after April 2232" } else if to < Nanos::ZERO { "negative" } else { "less than the uptime" };
    Error "slew_too_large" SlewTooLarge { slew: Nanos } =>
        "adjtime takes {ADJTIME_LIMIT}, not {slew}. Step the clock instead.";
    Error "time_with_zone" TimeWithZone =>
        "settimeofday takes a time or a time zone, not both. Pass NULL for the zone.";
    Error "zone_out_of_range" ZoneOutOfRange { minutes: i32 } =>
        "a time zone {minutes} minutes west is beyond ±15 hours. Give minutes, not seconds.";
    Error "auxiliary_unsupported" AuxiliaryUnsupported =>
        "an auxiliary clock has no TAI offset, leap seconds or PPS. Leave them out.";
    Error "ptp_read_only" PtpReadOnly =>
        "the PTP device is not open for writing; CAP_SYS_TIME plays no part. Open it with O_RDWR; before Linux 6.15, even a read of its frequency needs that.";
    Error "ptp_busy" PtpBusy =>
        "the PTP clock runs free while it has virtual clocks. Adjust one of those, or set n_vclocks to 0.";
    Error "ptp_out_of_range" PtpOutOfRange =>
        "the value is beyond the PTP driver's limit, and is refused, not clamped. See max_adjustment and max_phase_adjustment under /sys/class/ptp.";
    Error "ptp_unsupported" PtpUnsupported { modes: Modes } =>
        "this PTP clock does not support {modes}. Use ADJ_SETOFFSET or ADJ_FREQUENCY; only some drivers take ADJ_OFFSET.";
    Error "rtc_refused" RtcRefused { errno: Errno } =>
        "the RTC answered {errno}. The value may be beyond its range, or a sandbox may be in the way.";
    Error "simulated_failure" SimulatedFailure { errno: Errno } =>
        "the test asked for this {errno}, through adjtimex_simulation_fail(). Nothing is changed.";
    Error "strict_refused" StrictRefused =>
        "refused in strict mode, because the kernel would not do what was asked. Mend what the warning names.";
    Error "step_refused" StepRefused { step: Nanos, limit: Nanos } =>
        "a step of {step} is beyond ADJTIMEX_MAX_STEP, {limit}: nothing is changed. Slew instead, or raise the limit.";
    Error "rate_refused" RateRefused { rate: Rate, limit: Rate } =>
        "a rate of {rate} (tick plus frequency) is beyond ADJTIMEX_MAX_RATE, {limit}: nothing is changed. Ask for less, or raise the limit.";
    Error "bad_setting" BadSetting { name: &'static str } =>
        "{name} has a bad value, so every write is refused. Correct or unset it.";

    Warning "freq_clamped" FreqClamped { asked: Rate, applied: Rate, wanted: Rate } =>
        "freq {asked} is beyond ±500 ppm: the kernel applies {applied}. {}", how_to_reach(wanted);
    Warning "offset_dropped" OffsetDropped { offset: Nanos } =>
        "offset {offset} is dropped, because STA_PLL is off. Set STA_PLL, or slew with ADJ_OFFSET_SINGLESHOT.";
    Warning "offset_clamped" OffsetClamped { asked: Nanos, applied: Nanos } =>
        "offset {asked} is beyond ±500 ms: the kernel applies {applied}. Step, or slew with ADJ_OFFSET_SINGLESHOT.";
    Warning "offset_unit_unasked" OffsetUnitUnasked { offset: i64 } =>
        "offset {offset} is read as nanoseconds, because STA_NANO is on, and this process was not seen to ask for it. If it is microseconds, set ADJTIMEX_UNITS=micro.";
    Warning "maxerror_clamped" MaxerrorClamped { asked: Nanos, applied: Nanos } =>
        "maxerror {asked} is outside 0..16 s: the kernel stores {applied}. The field is always microseconds.";
    Warning "esterror_clamped" EsterrorClamped { asked: Nanos, applied: Nanos } =>
        "esterror {asked} is outside 0..16 s: the kernel stores {applied}. The field is always microseconds.";
    Warning "constant_clamped" ConstantClamped { asked: i64, applied: i64, most: i64 } =>
        "time constant {asked} is outside 0..{most}: the kernel stores {applied}. Stay in that range; microsecond mode adds 4.";
    Warning "tai_ignored" TaiIgnored { tai: i64 } =>
        "TAI offset {tai} s is outside 0..100000 and is ignored. It travels in the constant field, not in tai.";
    Warning "status_nano_ignored" StatusNanoIgnored =>
        "STA_NANO in status is read-only and is ignored: the unit stays microseconds. Put ADJ_NANO in modes.";
    Warning "leap_both_ways" LeapBothWays =>
        "STA_INS and STA_DEL are both set: the kernel inserts a second. Set only one.";
    Warning "leap_not_armed" LeapNotArmed =>
        "no leap second is armed, because the last one has not been cleared away. Clear both STA_INS and STA_DEL for a second first.";
    Warning "unit_both_ways" UnitBothWays =>
        "ADJ_NANO and ADJ_MICRO are both set: microseconds win. Set only one.";
    Warning "modes_unknown" ModesUnknown { modes: Modes } =>
        "mode bits {modes} mean nothing and are ignored. Check that modes is initialized.";
    Warning "singleshot_drops_modes" SingleshotDropsModes { modes: Modes } =>
        "a single shot ignores {modes}. Send that in a call of its own.";
    Warning "failed_step_resets" FailedStepResets { was_seen: bool } =>
        "although the step fails, {} any slew and marks the clock unsynchronized. Write status and errors again.",
        if was_seen { "this kernel cancels" } else { "a kernel of this version cancels" };
    Warning "ptp_drops_modes" PtpDropsModes { modes: Modes } =>
        "a PTP clock takes one step, frequency or offset a call, and drops {modes}. Send each in a call of its own.";
    Warning "ptp_offset_wrapped" PtpOffsetWrapped { asked: Nanos, applied: Nanos } =>
        "offset {asked} does not fit 32 bits of nanoseconds, and wraps to {applied}. Step instead.";
    Warning "ptp_singleshot" PtpSingleshot =>
        "a PTP clock has no single shot: this writes a phase offset, even as ADJ_OFFSET_SS_READ. Use ADJ_OFFSET, or modes 0 to read.";

    Note "unit_changed" UnitChanged { unit: Unit } =>
        "the clock's unit becomes {unit}, for every program. ADJTIMEX_UNITS gives a process a unit of its own.";
    Note "pll_off_clears_nano" PllOffClearsNano =>
        "turning the PLL off also clears STA_NANO, for every program. Add ADJ_NANO to keep it.";
    Note "pll_off_cancels_leap" PllOffCancelsLeap =>
        "turning the PLL off unschedules any leap second. It is scheduled again within a second if its flag stays set.";
    Note "pll_off_keeps_offset" PllOffKeepsOffset { offset: Nanos } =>
        "the pending offset of {offset} goes on slewing with the PLL off. Write offset 0 first to stop it.";
    Note "offset_alters_freq" OffsetAltersFreq =>
        "the offset also corrects the frequency, on top of the freq in this call. Set STA_FREQHOLD to prevent that.";
    Note "fll_engaged" FllEngaged =>
        "many minutes passed since the last offset, so the loop corrects frequency directly (STA_MODE). Send offsets more often to avoid that.";
    Note "freq_replaces_pps" FreqReplacesPps =>
        "this freq also replaces the frequency learned from PPS. Leave freq alone while STA_PPSFREQ is on.";
    Note "constant_plus_four" ConstantPlusFour { asked: i64, applied: i64 } =>
        "time constant {asked} is stored as {applied}: microsecond mode adds 4, within 4..10. Do not write back what you read.";
    Note "constant_is_tai" ConstantIsTai { value: i64 } =>
        "the one value {value} sets both the TAI offset and the time constant. Use two calls.";
    Note "tai_changed" TaiChanged { by: Nanos } =>
        "CLOCK_TAI jumps by {by}, and timers that watch for a step fire.";
    Note "field_not_selected" NotSelected { modes: Modes } =>
        "fields are filled in vain, because modes lacks {modes}. Add that, or leave them out.";
    Note "value_in_wrong_field" WrongField { given: &'static str, read: &'static str } =>
        "only {given} is filled in, but this mode reads {read}, which is 0. Put the value there.";
    Note "status_read_only" StatusReadOnly { bits: Status } =>
        "status bits {bits} are read-only and are ignored. Leave them out.";
    Note "status_unknown" StatusUnknown { bits: Status } =>
        "status bits {bits} mean nothing, but are stored for all to read. Check that status is initialized.";
    Note "pps_without_signal" PpsWithoutSignal =>
        "PPS discipline is on, but the kernel sees no PPS signal, so it has no effect yet. Bind a PPS source.";
    Note "leap_armed" LeapArmed { verb: &'static str, midnight: Nanos, is_certain: bool } =>
        "a second will be {verb} at the end of {} UTC{}.{} Clear the flag afterwards.", day_before(midnight),
        if is_certain { "" } else { ", unless the other flag's leap is over and STA_UNSYNC hides that" },
        if calendar::is_usual_for_a_leap(midnight) { "" } else { " That date is unusual: leap seconds have come only on 30 June and 31 December." };
    Note "sync_expires" SyncExpires =>
        "maxerror is at 16 s, so STA_UNSYNC returns within a second. Lower maxerror too.";
    Note "rtc_sync_starts" RtcSyncStarts =>
        "with STA_UNSYNC clear, most kernels copy this clock to the RTC every 11 minutes. Keep the bit set to prevent that.";
    Note "step_resets" StepResets =>
        "a step cancels any slew and PLL offset, marks the clock unsynchronized and sets both errors to 16 s.";
    Note "step_loses_leap" StepLosesLeap { is_certain: bool } =>
        "the step unschedules the armed leap second{}, though its flag stays set. Clear the flag for a second, then set it again.",
        if is_certain { "" } else { " if that is still to come (STA_UNSYNC hides whether it is)" };
    Note "slew_replaced" SlewReplaced { pending: Nanos } =>
        "the pending slew of {pending} is replaced, not added to. The reply holds it.";
    Note "slew_slow" SlewSlow { slew: Nanos, takes: Nanos } =>
        "a slew of {slew} takes {} at 500 ppm. A single shot is always microseconds; step if that is too slow.", takes.roughly();
    Note "singleshot_read" SingleshotRead =>
        "this only reads the pending slew. To start one, leave out ADJ_NANO: a single shot is always microseconds.";
    Note "zone_may_step" ZoneMayStep { step: Nanos, is_certain: bool } =>
        "{} this is the first time zone set since boot, the kernel steps the clock by {step}. Set a zone of 0 first to prevent that.",
        if is_certain { "since" } else { "if" };
    Note "kernel_change" KernelChange { reason: Reason } =>
        "the kernel did this by itself: {}.", reason.words();
    Note "acts_for_client" ActsForClient =>
        "timedated acts for a client, such as timedatectl or a desktop's settings. Its journal may tell which.";
    Note "outside_change" OutsideChange { change: Change } =>
        "something else changed the clock since this process's last logged call: {change}. adjtimex trace names who does that.";
    Note "result_unknown" ResultUnknown =>
        "the kernel got this call, but its result was not seen. Any other finding says what the kernel's rules give for a caller with privilege.";
    Note "model_mismatch" ModelMismatch { what: &'static str } =>
        "this kernel's {what} differs from what its known rules give, or another writer came between. The record holds the real reply.";
}

impl Finding {
    /// Its message, as the reason for a failure.
    pub(crate) fn as_reason(self) -> impl fmt::Display {
        display(move |f| match self.severity() {
            Severity::Error => write!(f, "{self}"),
            _ => write!(f, "refused, since {self}"),
        })
    }
}

fn day_before(midnight: Nanos) -> impl fmt::Display {
    let calendar::Civil {
        year, month, day, ..
    } = calendar::Civil::from_secs(midnight.split().0.saturating_sub(1));
    display(move |f| write!(f, "{year}-{month:02}-{day:02}"))
}

fn how_to_reach(rate: Rate) -> impl fmt::Display {
    display(move |f| match rate.to_tick_and_freq() {
        Some((tick, freq)) => write!(f, "Use tick {tick} with freq {}.", Rate(freq)),
        None => f.write_str("Even with tick, the clock reaches only ±100500 ppm."),
    })
}

/// The findings of one call, on the stack. It holds ADJTIMEX_MAX_FINDINGS, more than any request
/// can raise.
#[derive(Clone, Debug, Default)]
pub(crate) struct Findings(arrayvec::ArrayVec<Finding, 24>);

/// Takes what the model finds.
pub(crate) trait FindingSink {
    fn report(&mut self, cause: Cause);

    fn add_if(&mut self, applies: bool, cause: Cause) {
        if applies {
            self.report(cause);
        }
    }
}

impl dyn FindingSink + '_ {
    pub(crate) fn add(&mut self, cause: Cause) {
        self.report(cause);
    }

    /// Records why a call fails, and gives its error number back.
    pub(crate) fn fail<T>(&mut self, errno: Errno, cause: Cause) -> Result<T, Errno> {
        self.report(cause);
        Err(errno)
    }
}

/// A simulated clock needs only the model's next state, and has no stack to spare for its findings.
pub(crate) struct IgnoreFindings;

impl FindingSink for IgnoreFindings {
    fn report(&mut self, _: Cause) {}
}

impl FindingSink for Findings {
    fn report(&mut self, cause: Cause) {
        self.add(cause);
    }
}

impl Findings {
    /// Makes `cause` the only finding.
    pub(crate) fn replace_all(&mut self, cause: Cause) {
        self.0.clear();
        self.add(cause);
    }

    pub(crate) fn add(&mut self, cause: Cause) {
        let _ = self.0.try_push(Finding(cause));
    }

    /// Lets `refine` change each cause, with what the model could not know.
    pub(crate) fn refine(&mut self, refine: impl Fn(&mut Cause)) {
        self.0.iter_mut().for_each(|finding| refine(&mut finding.0));
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&Finding) -> bool) {
        self.0.retain(|finding| keep(finding));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Finding> {
        self.0.iter()
    }

    /// Why the call has failed. Under strict mode that is a warning.
    pub(crate) fn reason(&self) -> Option<Finding> {
        let error = self.first(Severity::Error)?;
        let warning = self
            .first(Severity::Warning)
            .filter(|_| error.0 == Cause::StrictRefused);
        Some(*warning.unwrap_or(error))
    }

    pub(crate) fn first(&self, severity: Severity) -> Option<&Finding> {
        self.iter().find(|finding| finding.severity() == severity)
    }
}
