//! The ioctls of RTCs, PPS sources and PTP clocks.

/// The size in a request differs between ABIs, so only its direction, letter and number count.
pub const WITHOUT_SIZE: u32 = 0xc000_ffff;
pub const LETTER: u32 = 0xff00;

/// RTCs and PPS sources share this.
const RTC: u32 = (b'p' as u32) << 8;
const PTP: u32 = (b'=' as u32) << 8;
pub const LETTERS: [u32; 2] = [RTC, PTP];

// The directions are the caller's: it writes the argument, or reads it.
const WRITE: u32 = 1 << 30;
const READ: u32 = 2 << 30;

/// Those that change no device. Some only turn on events for the caller's own descriptor.
pub const HARMLESS: &[u32] = &[
    RTC | 0x03,                // RTC_UIE_ON
    RTC | 0x04,                // RTC_UIE_OFF
    READ | RTC | 0x08,         // RTC_ALM_READ
    READ | RTC | 0x09,         // RTC_RD_TIME
    READ | RTC | 0x0b,         // RTC_IRQP_READ
    READ | RTC | 0x0d,         // RTC_EPOCH_READ
    READ | RTC | 0x10,         // RTC_WKALM_RD
    READ | RTC | 0x11,         // RTC_PLL_GET
    READ | RTC | 0x13,         // RTC_VL_READ
    WRITE | RTC | 0x13,        // RTC_PARAM_GET
    READ | RTC | 0xa1,         // PPS_GETPARAMS
    READ | RTC | 0xa3,         // PPS_GETCAP
    READ | WRITE | RTC | 0xa4, // PPS_FETCH
    READ | PTP | 1,            // PTP_CLOCK_GETCAPS
    WRITE | PTP | 5,           // PTP_SYS_OFFSET
    READ | WRITE | PTP | 6,    // PTP_PIN_GETFUNC
    READ | WRITE | PTP | 8,    // PTP_SYS_OFFSET_PRECISE
    READ | WRITE | PTP | 9,    // PTP_SYS_OFFSET_EXTENDED
    READ | PTP | 10,           // PTP_CLOCK_GETCAPS2
    WRITE | PTP | 14,          // PTP_SYS_OFFSET2
    READ | WRITE | PTP | 15,   // PTP_PIN_GETFUNC2
    READ | WRITE | PTP | 17,   // PTP_SYS_OFFSET_PRECISE2
    READ | WRITE | PTP | 18,   // PTP_SYS_OFFSET_EXTENDED2
    PTP | 19,                  // PTP_MASK_CLEAR_ALL
    WRITE | PTP | 20,          // PTP_MASK_EN_SINGLE
    READ | WRITE | PTP | 21,   // PTP_SYS_OFFSET_PRECISE_CYCLES
    READ | WRITE | PTP | 22,   // PTP_SYS_OFFSET_EXTENDED_CYCLES
];

/// Writes that bear another letter.
pub const OTHER_WRITES: &[u32] = &[
    0x89b0, // SIOCSHWTSTAMP, which sets what a network card stamps
];
