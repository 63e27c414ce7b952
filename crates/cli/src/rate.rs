//! A rate as people type it.

use adjtimex::{ParseError, Rate};

/// "Fast" and "slow" describe the clock's error, as chronyc prints it, so the rate is what cancels
/// that.
pub fn rate_or_ppm(text: &str) -> Result<Rate, String> {
    let lower = text.trim().to_lowercase();
    let error = lower
        .strip_suffix("fast")
        .map(|size| (size, -1))
        .or(lower.strip_suffix("slow").map(|size| (size, 1)));
    let (size, sign) = error.map_or((&lower[..], 1), |(size, sign)| {
        (size.trim_end().trim_end_matches("too"), sign)
    });
    if lower
        .split_whitespace()
        .filter(|word| word.parse::<f64>().is_ok())
        .count()
        == 2
        && !lower.contains(char::is_alphabetic)
    {
        return Err(
            "that looks like a line of chrony.drift, whose first number N is the error: write \"N ppm fast\""
                .to_owned(),
        );
    }
    let has_unit = size.contains(|c: char| c == '%' || c.is_alphabetic() && c != 'e');
    let rate: Rate = format!("{size}{}", if has_unit { "" } else { "ppm" })
        .parse()
        .map_err(|error: ParseError| error.to_string())?;
    Ok(Rate::from_freq(rate.as_freq().saturating_mul(sign)))
}
