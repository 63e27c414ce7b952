//! `--tai`, beside the system's list of leap seconds.

use adjtimex::LeapList;
use adjtimex_cli_support::console::shown;
use adjtimex_cli_support::time::{dated, now};

/// Reads the value of `--tai`.
pub fn seconds_or_auto(text: &str) -> Result<i64, String> {
    if text.trim().eq_ignore_ascii_case("auto") {
        return LeapList::read(None)
            .map(|list| list.tai_s.into())
            .map_err(|error| format!("{error}; tzdata brings the list"));
    }
    text.trim()
        .parse()
        .map_err(|_| "expected a whole number, or auto".to_owned())
}

/// What is doubtful about setting `tai`. Without a list, nothing is.
pub fn doubts(tai: i64) -> Vec<String> {
    let Ok(list) = LeapList::read(None) else {
        return Vec::new();
    };
    let path = LeapList::usual_path();
    let differs = (tai != i64::from(list.tai_s)).then(|| {
        format!(
            "by {}, TAI minus UTC is {} s, not {tai} s",
            shown(&path),
            list.tai_s
        )
    });
    let expired = list.expires.filter(|expiry| *expiry < now()).map(|expiry| {
        format!(
            "{} expired on {}, and may lack a leap second; update tzdata",
            shown(&path),
            dated(expiry).strftime("%F")
        )
    });
    differs.into_iter().chain(expired).collect()
}
