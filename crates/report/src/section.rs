//! One titled list of the text.

use adjtimex_cli_support::console::BOLD;
use std::io::{self, Write};

/// How many items of each list the text shows. The JSON has all.
pub const MAX_LISTED: usize = 20;

/// Lists some of `count` items, and nothing at all if there are none.
pub fn write_section(
    out: &mut impl Write,
    title: &str,
    items: impl Iterator<Item = String>,
    count: usize,
) -> io::Result<()> {
    if count == 0 {
        return Ok(());
    }
    writeln!(out, "{BOLD}{title}{BOLD:#}")?;
    let mut left = count;
    for item in items {
        writeln!(out, "  {item}")?;
        left = left.saturating_sub(1);
    }
    if left > 0 {
        writeln!(out, "  ... {left} more, which --json lists")?;
    }
    writeln!(out)
}
