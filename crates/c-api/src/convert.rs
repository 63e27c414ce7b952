//! Conversions that make no call: states, rates, and the names of bits.

use crate::convention::{Output, in_nanos, input, put_text, rate, report_unsafe};
use crate::target::timex;
use adjtimex::{ClockState, Error, Modes, Nanos, Rate, State, Status, Timex};
use std::ffi::{c_char, c_int, c_long};

/// A clock's state, in units that no flag changes. A PTP clock has only a time and a rate.
#[repr(C)]
pub struct adjtimex_state {
    /// The clock's reading, since 1970.
    pub time_ns: i64,
    /// How much faster than nominal it runs: tick plus frequency.
    pub rate_ppm: f64,
    /// The frequency's part of that.
    pub freq_ppm: f64,
    /// The tick; 10000 is nominal, and each unit is 100 ppm.
    pub tick_us: i64,
    /// What the PLL has yet to correct.
    pub offset_ns: i64,
    /// What a slew has yet to correct.
    pub slew_ns: i64,
    /// The bound on the clock's error; 16 s is a ceiling, not a measurement.
    pub maxerror_ns: i64,
    /// The daemon's estimate of the error.
    pub esterror_ns: i64,
    /// The PLL's time constant, as stored.
    pub time_constant: i64,
    /// The STA_* bits. STA_NANO tells the machine's unit, which matters to nothing here.
    pub status: u32,
    /// What adjtimex() returns: TIME_OK to TIME_ERROR.
    pub clock_state: i32,
    /// TAI minus UTC; 0 means unset.
    pub tai_s: i32,
    /// The PPS calibration interval is two to this power, in seconds.
    pub pps_shift: i32,
    /// The frequency that the PPS signal implies.
    pub pps_freq_ppm: f64,
    /// How much that wanders.
    pub pps_stability_ppm: f64,
    /// How much the pulses scatter.
    pub pps_jitter_ns: i64,
    /// Pulses dropped for jitter.
    pub pps_jitter_count: i64,
    /// Calibrations made.
    pub pps_calibration_count: i64,
    /// Calibrations that failed.
    pub pps_error_count: i64,
    /// Calibrations that wandered too far.
    pub pps_stability_count: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 14],
}

impl TryFrom<&State> for adjtimex_state {
    type Error = Error;
    fn try_from(state: &State) -> Result<Self, Error> {
        Ok(Self {
            time_ns: in_nanos(state.time)?,
            rate_ppm: state.rate().ppm(),
            freq_ppm: state.freq.ppm(),
            tick_us: state.tick_us,
            offset_ns: in_nanos(state.offset)?,
            // A slew has no limit, and an absurd one must not make the clock unreadable.
            slew_ns: state.slew.unwrap_or_default().count(Nanos::new(1)),
            maxerror_ns: in_nanos(state.maxerror)?,
            esterror_ns: in_nanos(state.esterror)?,
            time_constant: state.time_constant,
            status: state.status.bits(),
            clock_state: state.clock_state as i32,
            tai_s: state.tai_s,
            pps_shift: state.pps.shift,
            pps_freq_ppm: state.pps.freq.ppm(),
            pps_stability_ppm: state.pps.stability.ppm(),
            pps_jitter_ns: in_nanos(state.pps.jitter)?,
            pps_jitter_count: state.pps.jitter_count,
            pps_calibration_count: state.pps.calibration_count,
            pps_error_count: state.pps.error_count,
            pps_stability_count: state.pps.stability_count,
            reserved: [0; 14],
        })
    }
}

impl TryFrom<&adjtimex_state> for State {
    type Error = Error;
    fn try_from(given: &adjtimex_state) -> Result<Self, Error> {
        let mut state = Self::default();
        state.time = Nanos::from_nanos(given.time_ns);
        state.clock_state = clock_state(given.clock_state)?;
        state.status = Status::from_bits(given.status);
        state.offset = Nanos::from_nanos(given.offset_ns);
        state.slew = Some(Nanos::from_nanos(given.slew_ns));
        state.freq = rate("freq_ppm", given.freq_ppm)?;
        state.tick_us = given.tick_us;
        state.maxerror = Nanos::from_nanos(given.maxerror_ns);
        state.esterror = Nanos::from_nanos(given.esterror_ns);
        state.time_constant = given.time_constant;
        state.tai_s = given.tai_s;
        state.pps.freq = rate("pps_freq_ppm", given.pps_freq_ppm)?;
        state.pps.stability = rate("pps_stability_ppm", given.pps_stability_ppm)?;
        state.pps.jitter = Nanos::from_nanos(given.pps_jitter_ns);
        state.pps.shift = given.pps_shift;
        state.pps.jitter_count = given.pps_jitter_count;
        state.pps.calibration_count = given.pps_calibration_count;
        state.pps.error_count = given.pps_error_count;
        state.pps.stability_count = given.pps_stability_count;
        Ok(state)
    }
}

fn clock_state(code: c_int) -> Result<ClockState, Error> {
    ClockState::from_code(code)
        .ok_or_else(|| Error::invalid(format_args!("{code} is not a clock state")))
}

/// Normalizes a `reply` from adjtimex() and its return value, `result`. It makes no call. Only the
/// reply to a single shot holds the slew, and that one lacks the PLL's offset.
///
/// # Safety
/// No other thread may write to `*reply` during the call. If `*state` can be written, it must be
/// meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_state_from_timex(
    reply: *const timex,
    result: c_int,
    state: *mut adjtimex_state,
) -> c_int {
    // SAFETY: the caller guarantees that `*reply` holds still, and that `*state` is meant for the
    // result.
    unsafe { from_timex(reply, result, state) }
}

/// # Safety
/// No other thread may write to `*reply` during the call. If `*state` can be written, it must be
/// meant for the result.
pub(crate) unsafe fn from_timex<T: Into<Timex>>(
    reply: *const T,
    result: c_int,
    state: *mut adjtimex_state,
) -> c_int {
    report_unsafe!({
        let reply = input("reply", reply)?;
        let state = Output::new("state", state)?;
        state.put((&State::from_timex(&reply.into(), clock_state(result)?)).try_into()?)
    })
}

/// The reverse: the reply of a plain read, in the unit that STA_NANO in the state's status names.
/// Its modes is 0; rate_ppm and slew_ns are not used.
///
/// # Safety
/// No other thread may write to `*state` during the call. If `*reply` can be written, it must be
/// meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_state_to_timex(
    state: *const adjtimex_state,
    reply: *mut timex,
) -> c_int {
    // SAFETY: the caller guarantees that `*state` holds still, and that `*reply` is meant for the
    // result.
    unsafe { to_timex(state, reply) }
}

/// # Safety
/// No other thread may write to `*state` during the call. If `*reply` can be written, it must be
/// meant for the result.
pub(crate) unsafe fn to_timex<T: From<Timex>>(
    state: *const adjtimex_state,
    reply: *mut T,
) -> c_int {
    report_unsafe!({
        let state = input("state", state)?;
        let reply = Output::new("reply", reply)?;
        reply.put(State::try_from(&state)?.to_timex().into())
    })
}

/// Turns a rate into the `tick` and `freq` fields that give it. The tick is nominal up to
/// +-100 ppm, and the nearest one beyond. ERANGE beyond +-100500 ppm.
///
/// # Safety
/// If `*tick` can be written, it must be meant for the result. If `*freq` can be written, it must
/// be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rate_split(
    ppm: f64,
    tick: *mut c_long,
    freq: *mut c_long,
) -> c_int {
    report_unsafe!({
        let tick = Output::new("tick", tick)?;
        let freq = Output::new("freq", freq)?;
        let parts = rate("ppm", ppm)?.split()?;
        tick.put(parts.0 as c_long).and(freq.put(parts.1 as c_long))
    })
}

/// The rate that `tick` and `freq` give together. ERANGE for values that the system clock cannot
/// have.
///
/// # Safety
/// If `*ppm` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rate_join(tick: c_long, freq: c_long, ppm: *mut f64) -> c_int {
    let (tick, freq): (i64, i64) = (tick as _, freq as _);
    report_unsafe!({
        if !Rate::TICK_RANGE.contains(&tick) || Rate::from_freq(freq).abs() > Rate::FREQ_LIMIT {
            return Err(Error::new(
                libc::ERANGE,
                "tick is 9000 to 11000, and freq within +-32768000",
            ));
        }
        Output::new("ppm", ppm)?.put(Rate::from_tick_and_freq(tick, freq).ppm())
    })
}

/// Names a return value of adjtimex(), such as "TIME_OK". 16 bytes are enough.
///
/// # Safety
/// `buffer` must be null or have room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_clock_state_name(
    result: c_int,
    buffer: *mut c_char,
    size: usize,
) -> c_int {
    report_unsafe!(put_text(buffer, size, clock_state(result)?.name()))
}

/// Names status bits, such as "PLL,UNSYNC"; "0" for none. 160 bytes are enough.
///
/// # Safety
/// `buffer` must be null or have room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_status_names(
    status: u32,
    buffer: *mut c_char,
    size: usize,
) -> c_int {
    report_unsafe!(put_text(buffer, size, Status::from_bits(status)))
}

/// Names mode bits, such as "ADJ_FREQUENCY|ADJ_TICK"; "0" for none. 160 bytes are enough.
///
/// # Safety
/// `buffer` must be null or have room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_modes_names(
    modes: u32,
    buffer: *mut c_char,
    size: usize,
) -> c_int {
    report_unsafe!(put_text(buffer, size, Modes::from_bits(modes)))
}
