//! Adds up the steps and the fast slews of real clocks, and holds them against what the user allows.

use crate::names::Places;
use crate::record::sum_of;
use crate::summary::Summary;
use crate::writers::Writer;
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::plugin::Limits;
use adjtimex_cli_support::steering::is_named;
use adjtimex_cli_support::time::{length, size_of_step, utc};

/// `-w`, `-c` and `--ignore`.
#[derive(Clone, Default)]
pub struct Tolerance {
    pub limits: Limits,
    pub ignored: Vec<String>,
}

impl Tolerance {
    pub fn ignores(&self, writer: &Writer) -> bool {
        let program = &writer.identity.program;
        self.ignored.iter().any(|name| is_named(program, name))
    }

    pub fn has_limit(&self) -> bool {
        self.limits.warning.or(self.limits.critical).is_some()
    }
}

/// Some of the steps and slews.
#[derive(Default)]
pub struct Tally {
    pub count: u64,
    /// The sum of the known sizes, without signs.
    pub sum: Nanos,
    /// The size of the largest, and that one in words. One of unknown size is the smallest.
    largest: Option<(Option<Nanos>, String)>,
}

impl Tally {
    fn add(&mut self, size: Option<Nanos>, words: &dyn Fn() -> String) {
        let size = size.map(Nanos::abs);
        self.count += 1;
        self.sum = sum_of(self.sum, size.unwrap_or_default());
        if self
            .largest
            .as_ref()
            .is_none_or(|(largest, _)| size > *largest)
        {
            self.largest = Some((size, words()));
        }
    }

    /// Names the largest. It returns `None` if there is none.
    pub fn words(&self) -> Option<String> {
        let (size, words) = self.largest.as_ref()?;
        Some(match (self.count, size) {
            (1, _) => words.clone(),
            (count, None) => format!("{words}; it is the first of {count}"),
            (count, Some(_)) => {
                format!(
                    "{words}; it is the largest of {count}, with {} in all",
                    length(self.sum)
                )
            }
        })
    }
}

#[derive(Default)]
pub struct Moves {
    pub all: Tally,
    /// These and the next two are without what `--ignore` excuses.
    pub unexcused: Tally,
    pub steps: Tally,
    pub of_unknown_size: Tally,
    pub has_any_step: bool,
}

impl Moves {
    pub fn of(summary: &Summary, tolerance: &Tolerance, places: Places) -> Result<Self, Error> {
        let mut moves = Self::default();
        for jump in &summary.jumps {
            moves.add_step(Some(jump.size), false, &|| {
                format!(
                    "a step of {} by an unknown author{}, between {} and {}",
                    size_of_step(jump.size),
                    places.on_host(&jump.host),
                    utc(jump.after.time),
                    utc(jump.before.time)
                )
            });
        }
        // The list of these is bounded, and their count and sum are not.
        for tally in [&mut moves.all, &mut moves.unexcused, &mut moves.steps] {
            tally.count = summary.jump_count;
            tally.sum = summary.jumped;
        }
        summary.steps.each(|step| {
            let author = summary.author_of(&step);
            if step.moves() && !author.identity.dry_run {
                moves.add_step(step.size, tolerance.ignores(author), &|| {
                    format!(
                        "{}a step of {} by {}, at {}",
                        if step.is_leap_second {
                            "a leap second: "
                        } else {
                            ""
                        },
                        step.size.map_or("unknown size".to_owned(), size_of_step),
                        places.by_whom(author),
                        utc(step.time)
                    )
                });
            }
            Ok::<_, Error>(())
        })?;
        for slew in summary
            .slews
            .all
            .iter()
            .filter(|slew| !slew.author.identity.dry_run)
        {
            moves.add(Some(slew.size), tolerance.ignores(&slew.author), &|| {
                format!(
                    "a slew of {} by {}, from {} to {}",
                    size_of_step(slew.size),
                    places.by_whom(&slew.author),
                    utc(slew.start),
                    utc(slew.end)
                )
            });
        }
        Ok(moves)
    }

    fn add(&mut self, size: Option<Nanos>, is_excused: bool, words: &dyn Fn() -> String) {
        self.all.add(size, words);
        if !is_excused {
            self.unexcused.add(size, words);
        }
    }

    fn add_step(&mut self, size: Option<Nanos>, is_excused: bool, words: &dyn Fn() -> String) {
        self.has_any_step = true;
        self.add(size, is_excused, words);
        if !is_excused {
            self.steps.add(size, words);
            if size.is_none() {
                self.of_unknown_size.add(size, words);
            }
        }
    }
}
