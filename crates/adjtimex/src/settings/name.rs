//! The names of the settings.

/// One of the settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Name {
    Log,
    LogFormat,
    LogReads,
    DryRun,
    Strict,
    Units,
    MaxStep,
    MaxRate,
}

impl Name {
    pub(super) const ALL: [Self; 8] = [
        Self::Log,
        Self::LogFormat,
        Self::LogReads,
        Self::DryRun,
        Self::Strict,
        Self::Units,
        Self::MaxStep,
        Self::MaxRate,
    ];

    /// The name of its environment variable.
    pub const fn variable(self) -> &'static str {
        match self {
            Self::Log => "ADJTIMEX_LOG",
            Self::LogFormat => "ADJTIMEX_LOG_FORMAT",
            Self::LogReads => "ADJTIMEX_LOG_READS",
            Self::DryRun => "ADJTIMEX_DRY_RUN",
            Self::Strict => "ADJTIMEX_STRICT",
            Self::Units => "ADJTIMEX_UNITS",
            Self::MaxStep => "ADJTIMEX_MAX_STEP",
            Self::MaxRate => "ADJTIMEX_MAX_RATE",
        }
    }

    pub(super) fn of(variable: &[u8]) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|name| name.variable().as_bytes() == variable)
    }

    /// The setting that `variable` most likely misspells.
    pub(super) fn meant_by(variable: &[u8]) -> Option<Self> {
        let letters = |name: &[u8]| -> String {
            let letters = name
                .iter()
                .skip("ADJTIMEX_".len())
                .filter(|byte| byte.is_ascii_alphanumeric());
            letters
                .take(40)
                .map(|byte| char::from(byte.to_ascii_uppercase()))
                .collect()
        };
        let typed = letters(variable);
        let distance = |name: Self| {
            let right = letters(name.variable().as_bytes());
            let slips = strsim::osa_distance(&typed, &right);
            let is_part = typed.len() >= 3 && (right.contains(&typed) || typed.contains(&right));
            (is_part || slips <= right.len().div_ceil(4)).then_some((slips, name))
        };
        Self::ALL
            .into_iter()
            .filter_map(distance)
            .min_by_key(|(slips, _)| *slips)
            .map(|(_, name)| name)
    }

    pub(super) fn is_about_the_log(self) -> bool {
        matches!(self, Self::Log | Self::LogFormat | Self::LogReads)
    }
}
