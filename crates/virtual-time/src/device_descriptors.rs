//! The descriptors that stand for open simulated devices.

use adjtimex::internal::devices::Device;
use adjtimex_interpose::descriptors::{self, Kind};
use adjtimex_interpose::replace::{fail, real_call};
use adjtimex_interpose::stamp::TimerSetting;
use adjtimex_scheduler::rules::{SECOND, Schedule};
use libc::{c_int, c_uint, clockid_t};

/// An open device is a timerfd that the kernel never fires, since a program can poll one of those. Its interval
/// is this plus the device's code, by which the next program knows it after an `exec`.
const INTERVAL_OF_DEVICES: i64 = 0x0c10_c4b0 * SECOND;

pub fn code_of_interval(interval: i64) -> Option<u8> {
    Device::from_code((interval - INTERVAL_OF_DEVICES).try_into().ok()?).map(Device::code)
}

/// The code of the device that is open as `fd`, or 0.
pub extern "C" fn code_of(fd: c_int) -> u8 {
    if let Kind::Device(code) = descriptors::kind_of(fd) {
        code
    } else {
        0
    }
}

pub fn device_of(fd: c_int) -> Option<Device> {
    Device::from_code(code_of(fd))
}

/// Gives the timerfd `fd` the interval that stands for `device`.
pub fn mark(fd: c_int, device: Device) {
    type Setting = TimerSetting<libc::c_long>;
    let setting = Setting::new(Schedule {
        left: 0,
        interval: INTERVAL_OF_DEVICES + i64::from(device.code()),
    });
    // SAFETY: the call only reads the setting.
    unsafe {
        real_call!(timerfd_settime(fd => c_int, 0 => c_int, &setting => *const Setting, None => Option<&mut Setting>) -> c_int)
    };
}

pub fn open_device(device: Device, flags: c_int) -> c_int {
    let device = match device {
        Device::Ptp { .. } => Device::Ptp {
            is_read_only: flags & libc::O_ACCMODE == libc::O_RDONLY,
        },
        // As in the kernel, an RTC has one user at a time.
        Device::Rtc if descriptors::all().any(|(fd, _)| device_of(fd) == Some(Device::Rtc)) => {
            return fail(libc::EBUSY);
        }
        Device::Rtc => Device::Rtc,
    };
    let flags = flags & (libc::TFD_CLOEXEC | libc::TFD_NONBLOCK);
    // SAFETY: the calls take no memory, and the descriptor is our new one.
    unsafe {
        let fd =
            real_call!(timerfd_create(libc::CLOCK_MONOTONIC => clockid_t, flags => c_int) -> c_int);
        if fd < 0 {
            return fd;
        }
        mark(fd, device);
        descriptors::forget(fd as c_uint, fd as c_uint);
        if !descriptors::set_kind(fd, Kind::Device(device.code())) {
            libc::close(fd);
            return fail(libc::EMFILE);
        }
        fd
    }
}
