//! What both formats are given.

use super::author::Author;
use crate::event::Event;

/// One call, as the log tells it.
pub(super) struct Record<'a> {
    pub(super) event: &'a Event,
    pub(super) author: &'a Author<'a>,
}

/// What differs between two renderings of one record.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// Records that did not reach this reader since the last one that did.
    pub(super) lost: u64,
    /// Messages are left out where the record would otherwise not fit.
    pub(super) messages: bool,
    /// A bit for each finding that this reader has seen in the same words.
    pub(super) repeated: u32,
    /// What stands between the parts of a readable record.
    pub(super) joint: &'static str,
}
