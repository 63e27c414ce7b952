//! The ioctls of the simulated RTC. It has a trim and a good battery, but no interrupt and no alarm.

use adjtimex::internal::devices as simulated;
use adjtimex_interpose::spin;
use adjtimex_interpose::stamp::{copy_of, store};
use libc::{EFAULT, EINVAL, c_int, c_uint, c_void};

const RTC_UIE_ON: c_uint = 0x7003;
const RTC_UIE_OFF: c_uint = 0x7004;
const RTC_RD_TIME: c_uint = 0x8024_7009;
const RTC_SET_TIME: c_uint = 0x4024_700a;
const RTC_VL_READ: c_uint = 0x8004_7013;
const RTC_VL_CLR: c_uint = 0x7014;
const RTC_PARAM_GET: c_uint = 0x4018_7013;
const RTC_PARAM_SET: c_uint = 0x4018_7014;

const RTC_PARAM_FEATURES: u64 = 0;
const RTC_PARAM_CORRECTION: u64 = 1;
const RTC_FEATURE_CORRECTION: i64 = 1 << 5;

/// `struct rtc_param`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Param {
    param: u64,
    value: i64,
    index: u32,
    padding: u32,
}

/// # Safety
/// If `argument` can be used, it must be what `request` takes.
pub unsafe fn answer(request: c_uint, argument: *mut c_void) -> Result<(), c_int> {
    // SAFETY: each arm uses `argument` as the type that its request takes.
    unsafe {
        match request {
            RTC_RD_TIME => {
                spin::note_read(spin::Cost::SystemCall);
                store(argument.cast(), simulated::read_rtc()?)
            }
            RTC_SET_TIME => simulated::set_rtc(copy_of(argument.cast()).ok_or(EFAULT)?),
            RTC_VL_READ => store(argument.cast::<c_uint>(), 0),
            RTC_VL_CLR | RTC_UIE_OFF => Ok(()),
            RTC_UIE_ON => Err(EINVAL),
            RTC_PARAM_GET | RTC_PARAM_SET => {
                let given: Param = copy_of(argument.cast()).ok_or(EFAULT)?;
                let value = match (request, given.param, given.index) {
                    (RTC_PARAM_SET, RTC_PARAM_CORRECTION, 0) => {
                        return simulated::set_rtc_trim(given.value);
                    }
                    (RTC_PARAM_GET, RTC_PARAM_CORRECTION, 0) => simulated::rtc_trim()?,
                    (RTC_PARAM_GET, RTC_PARAM_FEATURES, 0) => RTC_FEATURE_CORRECTION,
                    _ => return Err(EINVAL),
                };
                store(argument.cast(), Param { value, ..given })
            }
            _ => Err(libc::ENOTTY),
        }
    }
}
