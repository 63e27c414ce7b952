//! The RTC, and /etc/adjtime.

mod adjfile;
mod battery;
mod calibration;
mod device;
mod setting;
