//! What an [`Order`] asks for, as the supervisor and the tracer need to know it.

use crate::timex::{Action, ClockId, Order, Request, Unit};

/// Whether it asks to change the clock with the id `clock`.
pub fn is_write(order: &Order, clock: i32) -> bool {
    Action::decode(order, ClockId(clock)).is_write()
}

/// Whether it asks to move a clock at once.
pub fn is_step(order: &Order) -> bool {
    matches!(order, Order::SetTime { .. }) || request(order).step.is_some()
}

/// Whether it starts or reads a slew of the system clock.
pub fn is_single_shot(order: &Order) -> bool {
    request(order).is_single_shot()
}

/// The unit that it asks the system clock to take on.
pub fn chosen_unit(order: &Order) -> Option<Unit> {
    request(order).chosen_unit()
}

/// The order that stands for setting an RTC's trim to the kernel's `ppb`.
pub fn of_rtc_trim(ppb: i64) -> Order {
    Order::of_rtc_trim(ppb)
}

fn request(order: &Order) -> Request {
    match order {
        Order::Adjust(raw) => Request::decode(raw, ClockId::REALTIME),
        _ => Request::default(),
    }
}
