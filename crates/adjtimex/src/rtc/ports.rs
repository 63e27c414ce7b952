//! The PC's CMOS clock, through /dev/port.

use crate::error::Error;
use crate::sys;
use crate::timex::{ClockId, Errno, Nanos, calendar::Civil};
use std::{fs::File, os::unix::fs::FileExt};

const INDEX_PORT: u64 = 0x70;
const DATA_PORT: u64 = 0x71;
// The registers of an MC146818.
const RTC_SECONDS: u8 = 0;
const RTC_MINUTES: u8 = 2;
const RTC_HOURS: u8 = 4;
const RTC_DAY_OF_MONTH: u8 = 7;
const RTC_MONTH: u8 = 8;
const RTC_YEAR: u8 = 9;
const RTC_FREQ_SELECT: u8 = 10;
const RTC_CONTROL: u8 = 11;

struct Registers {
    second: u8,
    minute: u8,
    hour: u8,
    day: u8,
    month: u8,
    year: u8,
    /// It says how the others are encoded.
    control: u8,
}

#[derive(Debug)]
pub(super) struct Ports(File);

impl Ports {
    pub(super) fn open() -> Result<Self, Error> {
        if !sys::target::HAS_CMOS_PORTS {
            return Err(Error::new(
                Errno::EOPNOTSUPP,
                "only x86 machines have CMOS ports",
            ));
        }
        let file = File::options().read(true).write(true).open("/dev/port");
        file.map(Self)
            .map_err(|errno| Error::of_io("cannot open /dev/port", errno))
    }

    fn register(&self, index: u8) -> Result<u8, Error> {
        let mut value = [0];
        let done = self
            .0
            .write_all_at(&[index], INDEX_PORT)
            .and_then(|()| self.0.read_exact_at(&mut value, DATA_PORT));
        done.map(|_| value[0])
            .map_err(|errno| Error::of_io("cannot use /dev/port", errno))
    }

    /// The seconds register, once no update is under way.
    pub(super) fn seconds(&self) -> Result<u8, Error> {
        const UPDATING: u8 = 0x80;
        let give_up = sys::clock::raw_now() + Nanos::from_secs(1);
        while self.register(RTC_FREQ_SELECT)? & UPDATING != 0 {
            // An update takes 2 ms at most, and ports with nothing behind them read as all ones.
            if sys::clock::raw_now() > give_up {
                return Err(Error::new(
                    Errno::ENODEV,
                    "no RTC answers at the CMOS ports",
                ));
            }
        }
        self.register(RTC_SECONDS)
    }

    pub(super) fn read(&self) -> Result<Civil, Error> {
        for _ in 0..10 {
            let second = self.seconds()?;
            let registers = Registers {
                second,
                minute: self.register(RTC_MINUTES)?,
                hour: self.register(RTC_HOURS)?,
                day: self.register(RTC_DAY_OF_MONTH)?,
                month: self.register(RTC_MONTH)?,
                year: self.register(RTC_YEAR)?,
                control: self.register(RTC_CONTROL)?,
            };
            if self.seconds()? == second {
                let now = sys::clock::now(ClockId::REALTIME).unwrap_or_default();
                return Ok(decode(registers, Civil::from_secs(now.split().0).year));
            }
        }
        Err(Error::new(
            Errno::EIO,
            "the CMOS ports give no steady reading",
        ))
    }
}

/// The chip keeps two digits of the year; the century is the one that brings it nearest to
/// `near_year`.
fn decode(registers: Registers, near_year: i64) -> Civil {
    let Registers {
        second,
        minute,
        hour,
        day,
        month,
        year,
        control,
    } = registers;
    const HOURS_24: u8 = 0x02;
    const BINARY: u8 = 0x04;
    const AFTERNOON: u8 = 0x80;
    let number = |byte: u8| {
        i64::from(if control & BINARY == 0 {
            (byte >> 4) * 10 + (byte & 15)
        } else {
            byte
        })
    };
    let hour = match control & HOURS_24 {
        0 => number(hour & !AFTERNOON) % 12 + if hour & AFTERNOON == 0 { 0 } else { 12 },
        _ => number(hour),
    };
    let earliest = (near_year - 50).max(1970);
    let year = earliest + (number(year) - earliest).rem_euclid(100);
    Civil {
        year,
        month: number(month),
        day: number(day),
        hour,
        minute: number(minute),
        second: number(second),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_every_register_format() {
        let decode = |[second, minute, hour, day, month, year, control]: [u8; 7], near_year| {
            decode(
                Registers {
                    second,
                    minute,
                    hour,
                    day,
                    month,
                    year,
                    control,
                },
                near_year,
            )
        };
        let time = Civil {
            year: 2040,
            month: 12,
            day: 31,
            hour: 23,
            minute: 59,
            second: 58,
        };
        assert_eq!(
            decode([0x58, 0x59, 0x23, 0x31, 0x12, 0x40, 0x02], 2026),
            time
        );
        assert_eq!(decode([58, 59, 0x80 | 11, 31, 12, 40, 0x04], 2026), time);
        assert_eq!(
            decode([0x58, 0x59, 0x12, 0x31, 0x12, 0x99, 0x00], 2026),
            Civil {
                year: 1999,
                hour: 0,
                ..time
            }
        );
    }
}
