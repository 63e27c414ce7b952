//! Makes text from outside harmless.

use std::fmt;

/// Text that `write` makes each time it is shown.
pub(crate) fn display(write: impl Fn(&mut fmt::Formatter<'_>) -> fmt::Result) -> impl fmt::Display {
    struct Shown<F>(F);
    impl<F: Fn(&mut fmt::Formatter<'_>) -> fmt::Result> fmt::Display for Shown<F> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0(f)
        }
    }
    Shown(write)
}

/// `bytes` as they may stand inside a JSON string, which also keeps them from steering a terminal.
pub fn escaped<T: AsRef<[u8]> + ?Sized>(bytes: &T) -> impl fmt::Display {
    use fmt::Write;
    display(move |f| {
        for chunk in bytes.as_ref().utf8_chunks() {
            let invalid = chunk.invalid().first().map(|_| char::REPLACEMENT_CHARACTER);
            for c in chunk.valid().chars().chain(invalid) {
                match c {
                    '"' | '\\' => write!(f, "\\{c}")?,
                    // Controls, line separators, marks that reorder text, and what XML forbids.
                    ..' '
                    | '\x7f'..='\u{9f}'
                    | '\u{200e}'
                    | '\u{200f}'
                    | '\u{2028}'..='\u{202e}'
                    | '\u{2066}'..='\u{2069}'
                    | '\u{fffe}'
                    | '\u{ffff}' => write!(f, "\\u{:04x}", c as u32)?,
                    _ => f.write_char(c)?,
                }
            }
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outside_text_cannot_leave_a_string_or_steer_a_terminal() {
        let shown = escaped(b"a\"b\\\n\x1b[2J\xff\xc2\x9b\xc3\xa9").to_string();
        assert_eq!(shown, "a\\\"b\\\\\\u000a\\u001b[2J\u{fffd}\\u009b\u{e9}");
    }
}
