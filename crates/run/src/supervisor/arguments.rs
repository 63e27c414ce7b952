//! Turns the arguments of a raw system call into an order.

use super::thread::Thread;
use adjtimex::Order;
use adjtimex::internal::raw_call::Unreadable;
use adjtimex::internal::timex_bytes;
use adjtimex_seccomp::abi::{AUDIT_ARCH_64BIT, ClockCall, Function};

/// A clock call, as the filter saw it.
#[derive(Clone, Copy, PartialEq)]
pub struct Arguments {
    pub function: Function,
    /// The clock's id, as the caller knows it.
    pub clock: i32,
    /// Where the struct or the time is, in the caller's memory.
    pub address: u64,
    zone_address: u64,
    is_time32: bool,
    has_64_bit_long: bool,
}

impl Arguments {
    /// Returns `None` for a call that is no clock call.
    pub fn of(data: &libc::seccomp_data) -> Option<Self> {
        let ClockCall {
            function,
            is_time32,
            ..
        } = ClockCall::find(data.arch, data.nr as u32)?;
        let has_64_bit_long = data.arch & AUDIT_ARCH_64BIT != 0;
        let [first, second] = [data.args[0], data.args[1]].map(|value| {
            if has_64_bit_long {
                value
            } else {
                value & u64::from(u32::MAX)
            }
        });
        let (clock, address) = match function {
            Function::ClockAdjtime | Function::ClockSettime => (first as i32, second),
            Function::Adjtimex | Function::Settimeofday | Function::Stime => {
                (libc::CLOCK_REALTIME, first)
            }
        };
        let zone_address = if function == Function::Settimeofday {
            second
        } else {
            0
        };
        Some(Self {
            function,
            clock,
            address,
            zone_address,
            is_time32,
            has_64_bit_long,
        })
    }

    /// Whether it is `settimeofday` with neither a time nor a zone, which changes nothing.
    pub fn is_empty(&self) -> bool {
        self.function == Function::Settimeofday && self.address == 0 && self.zone_address == 0
    }

    fn is_zone(&self) -> bool {
        self.function == Function::Settimeofday && self.address == 0
    }

    fn word_size(&self) -> usize {
        if self.is_time32 || self.is_zone() {
            size_of::<i32>()
        } else {
            size_of::<i64>()
        }
    }

    /// Copies the request out of the caller's memory.
    pub fn read(&self, caller: Thread) -> Result<Vec<u8>, Unreadable> {
        let size = match self.function {
            Function::Adjtimex | Function::ClockAdjtime if self.is_time32 => timex_bytes::SIZE32,
            Function::Adjtimex | Function::ClockAdjtime => timex_bytes::SIZE,
            Function::Settimeofday | Function::ClockSettime => 2 * self.word_size(),
            Function::Stime => self.word_size(),
        };
        caller.read(
            if self.is_zone() {
                self.zone_address
            } else {
                self.address
            },
            size,
        )
    }

    /// `request` is what `read` gave.
    pub fn order(&self, request: &[u8]) -> Order {
        let mut words = request
            .chunks_exact(self.word_size())
            .map(|word| match word.try_into() {
                Ok(narrow) => i32::from_ne_bytes(narrow).into(),
                Err(_) => word.try_into().map_or(0, i64::from_ne_bytes),
            });
        let first = words.next().unwrap_or(0);
        let second = words.next().unwrap_or(0);
        match self.function {
            Function::Adjtimex | Function::ClockAdjtime => {
                Order::Adjust(timex_bytes::decode(request))
            }
            Function::Settimeofday if self.is_zone() => Order::SetZone {
                minutes_west: first as i32,
                summer_time: second as i32,
            },
            Function::Settimeofday => Order::SetTime {
                secs: first,
                nanos: second.saturating_mul(1000),
            },
            // On 32 bits, the upper half of a 64-bit `tv_nsec` is padding.
            Function::ClockSettime if !self.has_64_bit_long => Order::SetTime {
                secs: first,
                nanos: (second as i32).into(),
            },
            Function::ClockSettime | Function::Stime => Order::SetTime {
                secs: first,
                nanos: second,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn order(arch: u32, nr: i32, args: [u64; 2], words: &[i32]) -> Order {
        let data = libc::seccomp_data {
            nr,
            arch,
            instruction_pointer: 0,
            args: [args[0], args[1], 0, 0, 0, 0],
        };
        let request: Vec<u8> = words.iter().flat_map(|word| word.to_ne_bytes()).collect();
        Arguments::of(&data).unwrap().order(&request)
    }

    #[test]
    fn each_abi_has_its_own_sizes() {
        const X86_64: u32 = 0xc000_003e;
        const I386: u32 = 0x4000_0003;
        let time = Order::SetTime {
            secs: 7,
            nanos: 5000,
        };
        assert_eq!(
            order(X86_64, 164, [64, 0], &[7, 0, 5, 0]),
            time,
            "settimeofday"
        );
        assert_eq!(order(I386, 79, [64, 0], &[7, 5]), time, "settimeofday");
        assert_eq!(
            order(I386, 404, [0, 64], &[7, 0, 5000, -1]),
            time,
            "clock_settime64, with junk in its padding"
        );
        assert_eq!(
            order(I386, 25, [64, 99], &[7]),
            Order::SetTime { secs: 7, nanos: 0 },
            "stime"
        );
        assert_eq!(
            order(X86_64, 164, [0, 64], &[-60, 0]),
            Order::SetZone {
                minutes_west: -60,
                summer_time: 0
            }
        );
    }
}
