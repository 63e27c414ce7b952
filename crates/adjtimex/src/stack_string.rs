//! Text built without the heap.

use std::{ffi::CStr, fmt, ops::Range};

/// Up to `N - 1` bytes and a closing NUL. A piece that does not fit is left out, and that is
/// remembered.
#[derive(Clone, Copy)]
pub(crate) struct StackString<const N: usize> {
    bytes: [u8; N],
    len: usize,
    overflowed: bool,
}

impl<const N: usize> StackString<N> {
    pub(crate) const fn new() -> Self {
        Self {
            bytes: [0; N],
            len: 0,
            overflowed: false,
        }
    }

    pub(crate) fn of(text: impl fmt::Display) -> Self {
        let mut new = Self::new();
        new.show(text);
        new
    }

    #[inline(always)] // With a constant length, a copy is a move or two.
    pub(crate) fn push(&mut self, piece: impl AsRef<[u8]>) -> &mut Self {
        let piece = piece.as_ref();
        let end = self.len + piece.len();
        match self
            .bytes
            .get_mut(self.len..end)
            .filter(|_| end < N && !self.overflowed)
        {
            Some(space) => {
                space.copy_from_slice(piece);
                self.len = end;
            }
            None => self.overflowed = true,
        }
        self
    }

    /// Adds what `write` adds, and gives its place for `repeat`.
    pub(crate) fn span_of(&mut self, write: impl FnOnce(&mut Self)) -> Range<usize> {
        let start = self.len;
        write(self);
        start..self.len
    }

    pub(crate) fn repeat(&mut self, earlier: Range<usize>) {
        self.overflowed |=
            earlier.start > earlier.end || earlier.end > self.len || self.len + earlier.len() >= N;
        if !self.overflowed {
            self.bytes.copy_within(earlier.clone(), self.len);
            self.len += earlier.len();
        }
    }

    /// The same as `show`, without the formatter's cost.
    pub(crate) fn number(&mut self, number: impl Into<i128>) -> &mut Self {
        let number = number.into();
        let mut digits = itoa::Buffer::new();
        self.push(match i64::try_from(number) {
            Ok(small) => digits.format(small),
            Err(_) => digits.format(number),
        })
    }

    pub(crate) fn show(&mut self, text: impl fmt::Display) -> &mut Self {
        self.overflowed |= fmt::write(self, format_args!("{text}")).is_err();
        self
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn has_room_for(&self, bytes: usize) -> bool {
        !self.overflowed && self.len + bytes < N
    }

    /// Takes back all but the first `len` bytes.
    pub(crate) fn cut_to(&mut self, len: usize) {
        if let Some(rest) = self.bytes.get_mut(len..self.len) {
            rest.fill(0);
            self.len = len;
            self.overflowed = false;
        }
    }

    pub(crate) fn overflowed(&self) -> bool {
        self.overflowed
    }

    pub(crate) fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }
}

impl<const N: usize> AsRef<[u8]> for StackString<N> {
    fn as_ref(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }
}

impl<const N: usize> fmt::Write for StackString<N> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        self.push(piece);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_that_does_not_fit_ends_the_text() {
        let mut text = StackString::<6>::new();
        text.push("abc").push("def").push("g");
        assert_eq!((text.as_c_str(), text.overflowed()), (c"abc", true));
    }
}
