//! What the commands that act as monitoring plugins share.

use adjtimex::{Error, Nanos};

/// The thresholds of `--check`.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    pub warning: Option<Nanos>,
    pub critical: Option<Nanos>,
}

impl Limits {
    pub fn new(warning: Option<Nanos>, critical: Option<Nanos>) -> Result<Self, Error> {
        if warning
            .zip(critical)
            .is_some_and(|(warning, critical)| warning > critical)
        {
            return Err(Error::invalid("--warning is above --critical"));
        }
        Ok(Self { warning, critical })
    }

    /// The worse of the limits that `error` exceeds.
    pub fn exceeded_by(self, error: Nanos) -> Option<(Health, Nanos)> {
        let limits = [
            (Health::Critical, self.critical),
            (Health::Warning, self.warning),
        ];
        limits
            .into_iter()
            .find_map(|(health, limit)| Some((health, limit.filter(|it| error > *it)?)))
    }

    /// As performance data has them: in seconds, and empty where there is none.
    pub fn in_performance_data(self) -> String {
        let seconds = |limit: Option<Nanos>| {
            limit
                .map(|it| it.as_secs_f64().to_string())
                .unwrap_or_default()
        };
        format!("{};{}", seconds(self.warning), seconds(self.critical))
    }
}

/// A verdict on the clock. Its number is a monitoring plugin's exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Ok,
    Warning,
    Critical,
    Unknown,
}

impl Health {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "OK",
            Self::Warning => "WARNING",
            Self::Critical => "CRITICAL",
            Self::Unknown => "UNKNOWN",
        }
    }
}
