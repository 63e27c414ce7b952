//! Places records on a plot's time axis in the order in which they happened, whatever steps did to
//! their dates. The axis is labelled by the clock as it was at the end.

use crate::record::LogRecord;

/// The hosts beyond this many share the last timeline.
const MAX_TIMELINES: usize = 64;

/// One machine's latest record. The times are in seconds.
struct Timeline {
    host: String,
    dry_run: bool,
    boot: String,
    boottime: f64,
    place: f64,
    /// What to add to a place to get a date.
    to_date: f64,
}

#[derive(Default)]
pub struct Timelines(Vec<Timeline>);

impl Timelines {
    /// Gives the number of the record's timeline, and its place on that.
    pub fn place(&mut self, record: &LogRecord) -> (usize, f64) {
        let author = &record.author;
        let date = record.time().as_secs_f64();
        let boottime = record.boottime().as_secs_f64();
        let is_its_own =
            |line: &Timeline| line.host == author.host && line.dry_run == author.dry_run;
        let number = self.0.iter().position(is_its_own).unwrap_or(self.0.len());
        if number == MAX_TIMELINES {
            return (number - 1, date - self.0[number - 1].to_date);
        }
        if number == self.0.len() {
            self.0.push(Timeline {
                host: author.host.clone(),
                dry_run: author.dry_run,
                boot: author.boot.clone(),
                boottime,
                place: date,
                to_date: 0.0,
            });
        }
        let line = &mut self.0[number];
        if line.boot == author.boot && boottime + 1.0 >= line.boottime {
            line.place += boottime - line.boottime;
        } else {
            line.place = line.place.max(date - line.to_date);
            line.boot.clone_from(&author.boot);
        }
        let step = record
            .step()
            .filter(|_| record.is_step && record.writes_system_clock());
        line.boottime = boottime;
        line.to_date = date + step.unwrap_or_default().as_secs_f64() - line.place;
        (number, line.place)
    }

    /// The place of a timeline's last record.
    pub fn end(&self, number: usize) -> f64 {
        self.0[number].place
    }

    pub fn date(&self, number: usize, place: f64) -> f64 {
        place + self.0[number].to_date
    }
}
