//! Durations and rates as people type and paste them.

use super::decimal::{self, divide_rounding};
use super::parse_error::ParseError;

const SECOND: i128 = 1_000_000_000;
const PPM: i128 = 1 << 16;
const DURATION: ParseError =
    ParseError("a duration with its unit (ns, us, ms, s, min, h or d), such as 250ms");
const RATE: ParseError = ParseError(
    "a rate with its unit (ppm, ppb, %, or a time per time), such as 12.5ppm or -3s/day",
);
const NO_COMMA: ParseError = ParseError(
    "a point or nothing for that comma, since before three digits it may also mark thousands",
);

/// Reads a duration as nanoseconds. It may have several parts, as in `1h 30min`.
pub(super) fn duration(text: &str) -> Result<i128, ParseError> {
    let text = plain(text);
    let mut rest = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let mut sum = 0i128;
    loop {
        let (billionths, after) = number(rest, DURATION)?;
        let (unit, after) = after.split_at(
            after
                .find(|c: char| c.is_ascii_digit())
                .unwrap_or(after.len()),
        );
        let size = if unit.is_empty() && billionths == 0 && sum == 0 {
            Some(0)
        } else {
            size_of_time(unit)
        };
        let product = size
            .and_then(|size| billionths.checked_mul(size))
            .ok_or(DURATION)?;
        sum = sum.saturating_add(divide_rounding(product, SECOND));
        rest = after;
        if rest.is_empty() {
            return Ok(if text.starts_with('-') { -sum } else { sum });
        }
    }
}

/// Reads a rate in the kernel's unit, 2^-16 ppm.
pub(super) fn rate(text: &str) -> Result<i64, ParseError> {
    let text = plain(text);
    let (billionths, unit) = number(text.strip_prefix(['+', '-']).unwrap_or(&text), RATE)?;
    let (times, over) = match unit.trim() {
        "" if billionths == 0 => (0, 1),
        "ppm" | "parts per million" => (PPM, 1),
        "ppb" | "parts per billion" => (PPM, 1000),
        "%" | "percent" => (PPM * 10_000, 1),
        unit => {
            let joints = ["/", " per ", " a ", " an ", " each ", " every ", " in "];
            let (gained, during) = joints
                .iter()
                .find_map(|joint| unit.split_once(joint))
                .ok_or(RATE)?;
            let during = size_of_time(during)
                .or_else(|| duration(during).ok())
                .filter(|during| (1..1 << 80).contains(during));
            (
                size_of_time(gained).ok_or(RATE)? * PPM * 1_000_000,
                during.ok_or(RATE)?,
            )
        }
    };
    let size = divide_rounding(billionths.checked_mul(times).ok_or(RATE)?, over * SECOND);
    i64::try_from(if text.starts_with('-') { -size } else { size }).map_err(|_| RATE)
}

/// Puts `text` in lower case, with the usual minus, space and `u`.
fn plain(text: &str) -> String {
    let usual = |c: char| match c {
        '\u{2212}' | '\u{2010}'..='\u{2013}' => '-',
        '\u{b5}' | '\u{3bc}' => 'u',
        _ if c.is_whitespace() => ' ',
        _ => c.to_ascii_lowercase(),
    };
    text.trim().chars().map(usual).collect()
}

/// The unsigned number that `text` begins with, in billionths, and what follows it.
fn number(text: &str, otherwise: ParseError) -> Result<(i128, &str), ParseError> {
    let text = text.trim_start();
    let (digits, mut rest) = text.split_at(
        text.find(|c| !matches!(c, '0'..='9' | '.' | ','))
            .unwrap_or(text.len()),
    );
    if let Some((whole, fraction)) = digits.split_once(',') {
        let is_three_digits = fraction.len() == 3 && !fraction.contains([',', '.']);
        if (1..=3).contains(&whole.len()) && !whole.starts_with('0') && is_three_digits {
            return Err(NO_COMMA);
        }
    }
    let mut places = 9i64;
    if let Some(exponent) = rest.strip_prefix('e') {
        let (exponent, after) = exponent.split_at(
            exponent
                .find(|c| !matches!(c, '0'..='9' | '+' | '-'))
                .unwrap_or(exponent.len()),
        );
        places += i64::from(exponent.parse::<i8>().map_err(|_| otherwise)?);
        rest = after;
    }
    let value =
        decimal::parse(&digits.replace(',', "."), places.max(0) as usize).ok_or(otherwise)?;
    Ok((
        divide_rounding(value, 10i128.pow((-places).clamp(0, 30) as u32)),
        rest,
    ))
}

/// The nanoseconds in one `unit`. A month has 30 days, and a year 365.25.
fn size_of_time(unit: &str) -> Option<i128> {
    const DAY: i128 = 86_400 * SECOND;
    let unit = unit.trim();
    let singular = if unit.len() > 2 {
        unit.strip_suffix('s').unwrap_or(unit)
    } else {
        unit
    };
    Some(match singular {
        "ns" | "nsec" | "nanosecond" => 1,
        "us" | "usec" | "microsecond" => 1000,
        "ms" | "msec" | "millisecond" => 1_000_000,
        "s" | "sec" | "second" => SECOND,
        "m" | "min" | "minute" => 60 * SECOND,
        "h" | "hr" | "hour" => 3600 * SECOND,
        "d" | "day" => DAY,
        "w" | "wk" | "week" => 7 * DAY,
        "mo" | "month" => 30 * DAY,
        "y" | "yr" | "year" => 365 * DAY + DAY / 4,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_taken_as_typed() {
        for (text, nanos) in [
            ("1e-3s", 1_000_000),
            ("2 Seconds", 2 * SECOND),
            ("\u{2212}30m", -1800 * SECOND),
            ("-1h 30min", -5400 * SECOND),
            ("0,250\u{a0}s", 250_000_000),
            ("1,5 \u{b5}s", 1500),
            ("+2.5E3 ms", 2_500_000_000),
            ("0", 0),
        ] {
            assert_eq!(duration(text), Ok(nanos), "{text}");
        }
    }

    #[test]
    fn rates_are_taken_in_any_unit_over_any_unit() {
        for (text, ppm) in [
            ("-36ms/h", -10.0),
            ("12,5ppm", 12.5),
            ("8.64 seconds per day", 100.0),
            ("3 us / s", 3.0),
            ("0.36s in 2 hours", 50.0),
            ("1e3 PPB", 1.0),
            ("6.048 s a week", 10.0),
        ] {
            assert_eq!(rate(text), Ok((ppm * 65_536.0) as i64), "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_or_incomplete_is_refused() {
        assert_eq!(
            (duration("1,500ms"), rate("18,127 ppm")),
            (Err(NO_COMMA), Err(NO_COMMA))
        );
        for text in [
            "5",
            "",
            "s",
            "1h30",
            "--1s",
            "1.2.3s",
            "1,2,3s",
            "1e99s",
            "5 parsecs",
        ] {
            assert_eq!(
                (duration(text), rate(text)),
                (Err(DURATION), Err(RATE)),
                "{text}"
            );
        }
        assert_eq!(rate("1s/0s"), Err(RATE));
    }
}
