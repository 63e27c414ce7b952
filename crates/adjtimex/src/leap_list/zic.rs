//! tzdata's `leapseconds`, which is input for zic. Some systems have no other list.

use super::Contents;
use crate::timex::{Nanos, calendar::Civil};

/// UTC began in its present form on 1 January 1972, ten seconds behind TAI.
const FIRST: (Nanos, i32) = (Nanos::from_secs(63_072_000), 10);
/// The format has no hash, and each offset is the sum of all lines before it. So it is checked against the last
/// leap second that we know of, at the start of 2017.
const KNOWN: (Nanos, i32) = (Nanos::from_secs(1_483_228_800), 37);

fn is(word: &str, keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword)
}

pub(super) fn is_its_format(text: &str) -> bool {
    text.lines().any(|line| {
        line.split_whitespace()
            .next()
            .is_some_and(|word| is(word, "Leap"))
    })
}

/// The start of that day.
fn midnight(year: &str, month: &str, day: &str) -> Option<Nanos> {
    const MONTHS: [&str; 12] = [
        "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
    ];
    let (_, month) = MONTHS
        .into_iter()
        .zip(1..)
        .find(|(name, _)| month.get(..3).is_some_and(|start| is(start, name)))?;
    let date = Civil {
        year: year.parse::<u16>().ok()?.into(),
        month,
        day: day.parse::<u8>().ok()?.into(),
        hour: 0,
        minute: 0,
        second: 0,
    };
    date.to_secs().map(Nanos::from_secs)
}

/// The midnight that ends a leap second's day, and what it adds to the offset.
fn leap(words: &[&str]) -> Option<(Nanos, i32)> {
    let [keyword, year, month, day, time, sign, kind] = *words else {
        return None;
    };
    let change = match (time, sign) {
        ("23:59:60", "+") => 1,
        ("23:59:59", "-") => -1,
        _ => return None,
    };
    let is_in_utc = is(kind, "S") || is(kind, "Stationary");
    (is(keyword, "Leap") && is_in_utc).then_some((
        midnight(year, month, day)? + Nanos::from_secs(86_400),
        change,
    ))
}

pub(super) fn parse(text: &str) -> Result<Contents, String> {
    let mut leaps = Vec::new();
    let mut expires = None;
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        // The expiry is commented out, for the sake of old versions of zic.
        let uncommented = Vec::from_iter(line.trim_start_matches('#').split_whitespace());
        let expiry = match uncommented[..] {
            [word, year, month, day, _] if is(word, "Expires") => midnight(year, month, day),
            [file, word, _, day, month, year] if is(file, "File") && is(word, "expires") => {
                midnight(year, month, day)
            }
            _ => None,
        };
        expires = expires.or(expiry);
        let words = Vec::from_iter(
            line.split('#')
                .next()
                .unwrap_or_default()
                .split_whitespace(),
        );
        if !words.is_empty() && expiry.is_none() {
            leaps.push(leap(&words).ok_or(format!(
                "line {number} is not a leap second in UTC, as zic takes it"
            ))?);
        }
    }
    leaps.sort_unstable();
    if leaps
        .windows(2)
        .any(|pair| matches!(pair, [(one, _), (other, _)] if one == other))
    {
        return Err("it is damaged: it has two leap seconds on one day".into());
    }
    let mut entries = vec![FIRST];
    let mut tai_s = FIRST.1;
    for (since, change) in leaps {
        tai_s += change;
        entries.push((since, tai_s));
    }
    let is_published = text.contains("Allowance for leap seconds");
    if !entries.contains(&KNOWN) || is_published && expires.is_none() {
        return Err(
            "it is cut short or damaged: its expiry, or a leap second up to 2017, is missing"
                .into(),
        );
    }
    Ok(Contents { entries, expires })
}
