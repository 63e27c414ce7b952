//! The safe API for clocks. The C API and the program both stand on it.

use crate::call::Call;
use crate::error::{Error, shown};
use crate::event::Event;
use crate::kernel;
use crate::per_clock::ClockName;
use crate::simulation::store::Store;
use crate::timex::decimal::divide_rounding;
use crate::timex::{
    ClockId, ClockKind, ClockState, Errno, Finding, Modes, Nanos, Order, Rate, State, Status,
    Timex, Unit, saturate,
};
use crate::{settings, sys};
use std::fs::File;
use std::os::{fd::AsRawFd, unix::fs::OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

/// The system clock or a PTP clock.
///
/// A setter does exactly what was asked or fails: a value that the kernel would clamp or drop is an
/// error. None changes the machine's unit.
#[derive(Debug)]
pub struct Clock {
    id: ClockId,
    _device: Option<File>,
    /// The machine of the test that owns this clock.
    machine: Option<Arc<Store>>,
}

/// What is to happen at the end of the UTC day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leap {
    /// Nothing at all.
    None,
    /// A second is inserted.
    Insert,
    /// A second is deleted.
    Delete,
}

/// What [`Clock::adjust`] returns beside the `struct timex`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reply {
    /// The call's return value.
    pub clock_state: ClockState,
    /// What the kernel did other than asked, and effects worth knowing.
    pub findings: Vec<Finding>,
}

impl Clock {
    /// CLOCK_REALTIME.
    pub const fn system() -> Self {
        Self::from_id(ClockId::REALTIME.0)
    }

    /// The clock with this `clockid_t`. Whether there is one shows when it is used.
    pub const fn from_id(id: i32) -> Self {
        Self {
            id: ClockId(id),
            _device: None,
            machine: None,
        }
    }

    pub(crate) fn simulated(machine: Arc<Store>) -> Self {
        Self {
            id: ClockId::REALTIME,
            _device: None,
            machine: Some(machine),
        }
    }

    /// The PTP clock that is open as `fd`, for as long as that stays open.
    pub fn from_fd(fd: i32) -> Result<Self, Error> {
        let id = ClockId::of_descriptor(fd);
        if !(0..1 << 28).contains(&fd) || sys::clock::now(id).is_err() {
            return Err(Error::invalid(format_args!(
                "descriptor {fd} is not a PTP clock"
            )));
        }
        Ok(Self::from_id(id.0))
    }

    /// A PTP clock such as `/dev/ptp0`; only for reading, if that is all that is allowed.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        let open = |to_write| {
            File::options()
                .read(true)
                .write(to_write)
                .custom_flags(flags)
                .open(path)
        };
        let device = open(true)
            .or_else(|_| open(false))
            .map_err(|errno| Error::on_file("open", path, errno))?;
        let id = ClockId::of_descriptor(device.as_raw_fd());
        sys::clock::now(id).map_err(|errno| {
            Error::new(errno, format_args!("{} is not a PTP clock", shown(path)))
        })?;
        Ok(Self {
            id,
            _device: Some(device),
            machine: None,
        })
    }

    /// Its `clockid_t`.
    pub fn id(&self) -> i32 {
        self.id.0
    }

    /// Its name in the audit log: `CLOCK_REALTIME`, `/dev/ptp0`.
    pub fn name(&self) -> String {
        ClockName::of(self.id).to_string()
    }

    /// Whether it is a PTP clock.
    pub fn is_ptp(&self) -> bool {
        self.id.is_device()
    }

    /// Whether its frequency can go no further than `freq`.
    pub fn is_at_limit(&self, freq: Rate) -> bool {
        if self.is_ptp() {
            kernel::ptp_limits(self.id).is_reached_by(freq)
        } else {
            freq.abs() >= Rate::FREQ_LIMIT
        }
    }

    /// The state, with the pending slew. It needs no privilege.
    pub fn state(&self) -> Result<State, Error> {
        const NAME: &str = "adjtimex_read";
        let (reply, code) = self.adjust_exactly(NAME, Modes::default(), Timex::default())?;
        let state = kernel::state_of_reply(self.id, &reply, code);
        if state.is_ptp {
            return Ok(State {
                time: self.now()?,
                ..state
            });
        }
        // Without STA_NANO, the reply has only microseconds.
        let is_finer = |time: &Nanos| {
            state.unit() == Unit::Micro
                && (Nanos::ZERO..Nanos::from_millis(100)).contains(&(*time - state.time))
        };
        let time = self.now().ok().filter(is_finer).unwrap_or(state.time);
        let (pending, _) = self.adjust_exactly(NAME, Modes::SS_READ, Timex::default())?;
        Ok(State {
            time,
            slew: Some(Nanos::from_micros(pending.offset)),
            ..state
        })
    }

    /// Its time, by a read that no log or guard concerns.
    pub(crate) fn now(&self) -> Result<Nanos, Error> {
        let time = self.call("clock_gettime").backend.now(self.id);
        time.map_err(|errno| Error::of_io("cannot read the clock", errno))
    }

    /// The largest rate that [`set_rate`](Self::set_rate) takes, either way.
    pub fn rate_limit(&self) -> Result<Rate, Error> {
        if let ClockKind::Device(fd) = self.id.kind() {
            let ppb = sys::ptp::max_ppb(fd)
                .map_err(|errno| Error::of_io("cannot ask the PTP clock", errno))?;
            return Ok(Rate(i64::from(ppb) * 65_536 / 1000));
        }
        self.state()?;
        Ok(Rate::from_tick_and_freq(
            *Rate::TICK_RANGE.end(),
            Rate::FREQ_LIMIT.0,
        ))
    }

    /// Sets the effective rate, split into tick and frequency for the system clock.
    pub fn set_rate(&self, rate: Rate) -> Result<(), Error> {
        let mut modes = Modes::FREQUENCY;
        let mut request = Timex {
            freq: rate.0,
            ..Timex::default()
        };
        if !self.id.is_device() {
            modes = modes | Modes::TICK;
            (request.tick, request.freq) = rate.split()?;
        }
        self.adjust_exactly("adjtimex_set_rate", modes, request)
            .map(drop)
    }

    /// Corrects the system clock gradually, at 500 ppm, to the nearest microsecond.
    ///
    /// It replaces a pending slew, and returns what was left of that.
    pub fn slew(&self, by: Nanos) -> Result<Nanos, Error> {
        self.only_system("a slew")?;
        let raw = Timex {
            offset: fitting(divide_rounding(by.0, 1000))?,
            ..Timex::default()
        };
        self.adjust_exactly("adjtimex_slew", Modes::SINGLESHOT, raw)
            .map(|(reply, _)| Nanos::from_micros(reply.offset))
    }

    /// Moves the clock at once, forwards or back.
    pub fn step(&self, by: Nanos) -> Result<(), Error> {
        self.step_as("adjtimex_step", by)
    }

    /// `name` is the function that the log is to show.
    pub(crate) fn step_as(&self, name: &'static str, by: Nanos) -> Result<(), Error> {
        let (time_sec, time_fraction) = by.split();
        let raw = Timex {
            time_sec,
            time_fraction,
            ..Timex::default()
        };
        self.adjust_exactly(name, Modes::SETOFFSET | Modes::NANO, raw)
            .map(drop)
    }

    /// Fails, with a record, if `ADJTIMEX_MAX_STEP` forbids a step by `by`. Otherwise it does nothing.
    pub(crate) fn check_step_limit(&self, name: &'static str, by: Nanos) -> Result<(), Error> {
        match settings::current().max_step {
            Some(limit) if by.abs() > limit => self.step_as(name, by),
            _ => Ok(()),
        }
    }

    /// Makes one part of a step whose whole has passed `check_step_limit`.
    pub(crate) fn step_beyond_limit(&self, name: &'static str, by: Nanos) -> Result<(), Error> {
        let (time_sec, time_fraction) = by.split();
        let mut raw = Timex {
            modes: (Modes::SETOFFSET | Modes::NANO).0,
            time_sec,
            time_fraction,
            ..Timex::default()
        };
        let call = self.call(name).exactly(Some(Unit::Nano)).part_of_a_step();
        adjust_by(&call, &mut raw).map(drop)
    }

    /// The kernel's time zone: minutes west, and a kind of summer time.
    pub(crate) fn zone(&self) -> [i32; 2] {
        self.call("gettimeofday").backend.zone()
    }

    /// The caller must see to any shift that this causes.
    pub(crate) fn set_zone_as(
        &self,
        name: &'static str,
        [minutes_west, summer_time]: [i32; 2],
    ) -> Result<(), Error> {
        let call = self.call(name).part_of_a_step();
        let mut event = call.new_event();
        let result = call.execute_into(
            &mut Order::SetZone {
                minutes_west,
                summer_time,
            },
            &mut event,
        );
        result.map(drop).map_err(|errno| explained(errno, &event))
    }

    /// Sets the clock to `time`, which counts from 1970.
    pub fn set_time(&self, time: Nanos) -> Result<(), Error> {
        let (secs, nanos) = time.split();
        let call = self.call("adjtimex_set_time").exactly(None);
        let mut event = call.new_event();
        let result = call.execute_into(&mut Order::SetTime { secs, nanos }, &mut event);
        result.map(drop).map_err(|errno| explained(errno, &event))
    }

    /// Hands an offset to the kernel's PLL, which must be on, or to a PTP clock's own.
    pub fn set_pll_offset(&self, offset: Nanos) -> Result<(), Error> {
        let raw = Timex {
            offset: fitting(offset.0)?,
            ..Timex::default()
        };
        self.adjust_exactly("adjtimex_set_pll_offset", Modes::OFFSET | Modes::NANO, raw)
            .map(drop)
    }

    /// Sets the PLL's time constant to exactly this, 0 to 10.
    pub fn set_time_constant(&self, constant: i64) -> Result<(), Error> {
        self.adjust_exactly(
            "adjtimex_set_time_constant",
            Modes::TIMECONST,
            Timex {
                constant,
                ..Timex::default()
            },
        )
        .map(drop)
    }

    /// Sets both error bounds, 0 to 16 s, rounded up to microseconds.
    pub fn set_errors(&self, maxerror: Nanos, esterror: Nanos) -> Result<(), Error> {
        let modes = Modes::MAXERROR | Modes::ESTERROR;
        self.adjust_exactly(
            "adjtimex_set_errors",
            modes,
            with_errors(maxerror, esterror),
        )
        .map(drop)
    }

    /// Sets both error bounds and clears STA_UNSYNC, in one write. Most kernels then copy the clock to
    /// the RTC every 11 minutes.
    ///
    /// It reads the other status bits first, as [`change_status`](Self::change_status) does.
    pub fn set_synchronized(&self, maxerror: Nanos, esterror: Nanos) -> Result<(), Error> {
        const NAME: &str = "adjtimex_set_synchronized";
        self.only_system("status bits")?;
        if maxerror >= State::ERROR_LIMIT {
            return Err(Error::invalid(
                "with a maxerror of 16 s or more, the kernel sets STA_UNSYNC again at once",
            ));
        }
        let status = self.writable_status(NAME)?.without(Status::UNSYNC).0 as i32;
        let modes = Modes::MAXERROR | Modes::ESTERROR | Modes::STATUS;
        self.adjust_exactly(
            NAME,
            modes,
            Timex {
                status,
                ..with_errors(maxerror, esterror)
            },
        )
        .map(drop)
    }

    /// Sets TAI minus UTC, in seconds.
    pub fn set_tai(&self, seconds: i32) -> Result<(), Error> {
        self.adjust_exactly(
            "adjtimex_set_tai",
            Modes::TAI,
            Timex {
                constant: seconds.into(),
                ..Timex::default()
            },
        )
        .map(drop)
    }

    /// Arms or disarms a leap second for the end of this UTC day, whatever came before. It fails if
    /// that is too near for the kernel to take it up.
    pub fn set_leap(&self, leap: Leap) -> Result<(), Error> {
        let set = match leap {
            Leap::None => Status::default(),
            Leap::Insert => Status::INS,
            Leap::Delete => Status::DEL,
        };
        self.prepare_for_leap(leap)?;
        self.write_status("adjtimex_set_leap", set, Status::LEAP.without(set))
    }

    /// Brings the kernel to where setting the flag of `leap` is sure to arm it.
    ///
    /// The kernel takes up a flag only in the state TIME_OK. A step leaves it in another state with
    /// nothing scheduled, and a past leap leaves it waiting. STA_UNSYNC hides both. Turning the PLL
    /// off is the one way back that takes no time.
    pub(crate) fn prepare_for_leap(&self, leap: Leap) -> Result<(), Error> {
        const NAME: &str = "adjtimex_set_leap";
        // The flag counts from the next second on, and a deletion happens a second before midnight.
        let notice = match leap {
            Leap::None => return Ok(()),
            Leap::Insert => Nanos::from_millis(1050),
            Leap::Delete => Nanos::from_millis(2050),
        };
        self.only_system("a leap second")?;
        let state = self.state()?;
        let day = Nanos::from_secs(86_400);
        if day - Nanos(state.time.0.rem_euclid(day.0)) < notice {
            return Err(Error::invalid(
                "midnight is too near to arm a leap second for it; nothing is changed",
            ));
        }
        if state.clock_state == ClockState::Ok {
            return Ok(());
        }
        let status = state.status.without(Status::READ_ONLY);
        let cleared = status.without(Status::LEAP);
        let writes = match status.has_any(Status::PLL) {
            true => [cleared.without(Status::PLL), cleared],
            false => [status | Status::PLL, cleared],
        };
        writes
            .into_iter()
            .try_for_each(|status| self.set_status(NAME, status))
    }

    /// Sets and clears writable status bits, and keeps the others.
    ///
    /// The kernel takes all bits at once, so this reads first; a write by another program in
    /// between is lost.
    pub fn change_status(&self, set: Status, clear: Status) -> Result<(), Error> {
        self.write_status("adjtimex_change_status", set, clear)
    }

    fn write_status(&self, name: &'static str, set: Status, clear: Status) -> Result<(), Error> {
        self.only_system("status bits")?;
        let fixed = (set | clear).without(Status::WRITABLE);
        if fixed.0 != 0 {
            return Err(Error::invalid(format_args!(
                "status bits {fixed} cannot be written"
            )));
        }
        if set.has_any(clear) {
            return Err(Error::invalid(format_args!(
                "status bits {} are both set and cleared",
                set.only(clear)
            )));
        }
        self.set_status(name, self.writable_status(name)?.without(clear) | set)
    }

    fn writable_status(&self, name: &'static str) -> Result<Status, Error> {
        let (now, _) = self.adjust_exactly(name, Modes::default(), Timex::default())?;
        Ok(Status(now.status as u32).without(Status::READ_ONLY))
    }

    fn set_status(&self, name: &'static str, status: Status) -> Result<(), Error> {
        let request = Timex {
            status: status.0 as i32,
            ..Timex::default()
        };
        self.adjust_exactly(name, Modes::STATUS, request).map(drop)
    }

    /// What [`adjust`](Self::adjust) would find, guards and privilege included. Nothing is changed
    /// or logged.
    pub fn check(&self, request: &Timex) -> Vec<Finding> {
        self.call("adjtimex_check")
            .check(&Order::Adjust(*request))
            .iter()
            .copied()
            .collect()
    }

    /// `clock_adjtime` as it is, clamps and units included. On success `request` becomes the reply.
    pub fn adjust(&self, request: &mut Timex) -> Result<Reply, Error> {
        let name = if self.id == ClockId::REALTIME {
            "adjtimex"
        } else {
            "clock_adjtime"
        };
        let (code, event) = adjust_by(&self.call(name), request)?;
        let clock_state = ClockState::from_code(code).unwrap_or(ClockState::Unsynchronized);
        Ok(Reply {
            clock_state,
            findings: event.findings.iter().copied().collect(),
        })
    }

    fn call(&self, name: &'static str) -> Call<'_> {
        let call = Call::new(name, self.id, settings::current());
        match &self.machine {
            Some(machine) => call.on(machine),
            None => call,
        }
    }

    fn adjust_exactly(
        &self,
        name: &'static str,
        modes: Modes,
        fields: Timex,
    ) -> Result<(Timex, i32), Error> {
        let mut raw = Timex {
            modes: modes.0,
            ..fields
        };
        // A write is in nanoseconds. A read stays in the machine's unit, which the caller wants to
        // learn.
        let unit = (modes.0 != 0).then_some(Unit::Nano);
        let (code, _) = adjust_by(&self.call(name).exactly(unit), &mut raw)?;
        Ok((raw, code))
    }

    fn only_system(&self, what: &str) -> Result<(), Error> {
        if self.id.is_device() {
            Err(Error::new(
                Errno::EOPNOTSUPP,
                format_args!("a PTP clock does not take {what}"),
            ))
        } else {
            Ok(())
        }
    }
}

impl Rate {
    /// As [`to_tick_and_freq`](Self::to_tick_and_freq), with an error that names the limit.
    pub fn split(self) -> Result<(i64, i64), Error> {
        self.to_tick_and_freq().ok_or_else(|| {
            Error::new(
                Errno::ERANGE,
                format_args!("a rate of {self} is beyond the clock's ±100500 ppm"),
            )
        })
    }
}

/// A request with these error bounds, rounded up to microseconds.
fn with_errors(maxerror: Nanos, esterror: Nanos) -> Timex {
    let micros = |error: Nanos| saturate(error.0 / 1000 + (error.0 % 1000).signum());
    Timex {
        maxerror: micros(maxerror),
        esterror: micros(esterror),
        ..Timex::default()
    }
}

fn fitting(value: i128) -> Result<i64, Error> {
    value
        .try_into()
        .map_err(|_| Error::new(Errno::ERANGE, "the value does not fit 64 bits"))
}

/// Makes `raw` the reply, and gives the return value.
fn adjust_by(call: &Call, raw: &mut Timex) -> Result<(i32, Event), Error> {
    let mut order = Order::Adjust(*raw);
    let mut event = call.new_event();
    let result = call.execute_into(&mut order, &mut event);
    let code = result.map_err(|errno| explained(errno, &event))?;
    if let Order::Adjust(reply) = order {
        *raw = reply;
    }
    Ok((code, event))
}

fn explained(errno: Errno, event: &Event) -> Error {
    match event.findings.reason() {
        Some(reason) => Error::new(errno, reason.as_reason()),
        None => Error::of_io("the clock refused the call", errno),
    }
}
