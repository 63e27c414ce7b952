//! Rates, offsets and steps over time, thinned as they come so that the picture stays small.

use crate::record::LogRecord;
use crate::timeline::Timelines;
use crate::writers::Writer;
use adjtimex::escaped;
use adjtimex_cli_support::plot::{COLOURS, Chart, Layer, Panel, Style};
use std::collections::BTreeMap;

const MAX_BINS: usize = 500;

/// Beyond so many handovers, a writer's rates are drawn as dots.
const MAX_HANDOVERS: usize = 200;

/// Seconds since 1970, and a value.
type Point = (f64, f64);

/// What is kept of a stretch of time: no spike is lost, and neither is the value that holds after
/// it.
struct Bin {
    lowest: Point,
    highest: Point,
    last: Point,
}

#[derive(Default)]
struct Series {
    /// A stretch is two to this power, in milliseconds.
    width: u32,
    bins: BTreeMap<i64, Bin>,
}

impl Series {
    fn add(&mut self, point: Point) {
        let fresh = Bin {
            lowest: point,
            highest: point,
            last: point,
        };
        let bin = self
            .bins
            .entry((point.0 * 1e3) as i64 >> self.width)
            .or_insert(fresh);
        if point.1 < bin.lowest.1 {
            bin.lowest = point;
        } else if point.1 >= bin.highest.1 {
            bin.highest = point;
        }
        if point.0 >= bin.last.0 {
            bin.last = point;
        }
        if self.bins.len() > MAX_BINS {
            let points = self.points();
            *self = Self {
                width: self.width + 1,
                bins: BTreeMap::new(),
            };
            points.into_iter().for_each(|point| self.add(point));
        }
    }

    fn points(&self) -> Vec<Point> {
        let mut points: Vec<_> = self
            .bins
            .values()
            .flat_map(|bin| [bin.lowest, bin.highest, bin.last])
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup();
        points
    }
}

/// What one writer did.
#[derive(Default)]
struct WriterSeries {
    writer: usize,
    /// The place of its machine's timeline.
    timeline: usize,
    rates: Series,
    /// When another writer replaced this one's rate, and that rate.
    handovers: Vec<Point>,
    corrections_ms: Series,
    steps_s: Series,
}

/// The first writers get a colour each; the rest share the last.
#[derive(Default)]
pub(super) struct PlotData {
    by_colour: Vec<WriterSeries>,
    timelines: Timelines,
    /// For each clock, the colour that set its rate last, and that rate.
    in_force: BTreeMap<(String, String, bool), (usize, f64)>,
}

impl PlotData {
    pub(super) fn add(&mut self, record: &LogRecord, writer: usize) {
        let (timeline, time) = self.timelines.place(record);
        let known = self
            .by_colour
            .iter()
            .position(|series| series.writer == writer);
        let colour = known.unwrap_or(self.by_colour.len().min(COLOURS.len() - 1));
        if colour == self.by_colour.len() {
            self.by_colour.push(WriterSeries {
                writer,
                timeline,
                ..WriterSeries::default()
            });
        }

        if let Some(rate) = record.rate_set {
            self.by_colour[colour].rates.add((time, rate));
            self.hand_over(record, colour, (time, rate));
        }
        let series = &mut self.by_colour[colour];
        if let Some(correction) = record.correction_ns {
            series.corrections_ms.add((time, correction / 1e6));
        }
        if let Some(step) = record.step_ns.filter(|step| record.is_step && *step != 0.0) {
            series.steps_s.add((time, step / 1e9));
        }
    }

    /// Ends the line of whoever set this clock's rate before.
    fn hand_over(&mut self, record: &LogRecord, colour: usize, (time, rate): Point) {
        if self.in_force.len() > MAX_BINS {
            return;
        }
        let clock = (
            record.author.host.clone(),
            record.author.clock.clone(),
            record.author.dry_run,
        );
        let Some((before, old_rate)) = self.in_force.insert(clock, (colour, rate)) else {
            return;
        };
        let handovers = &mut self.by_colour[before].handovers;
        if before != colour && handovers.len() <= MAX_HANDOVERS {
            handovers.push((time, old_rate));
        }
    }

    /// A writer's rates, in one piece for each time that they were in force.
    fn rate_lines(&self, colour: usize) -> Vec<Vec<Point>> {
        let series = &self.by_colour[colour];
        let mut ends = series.handovers.clone();
        ends.sort_by(|a, b| a.0.total_cmp(&b.0));
        let last = self.in_force.values().find(|(last, _)| *last == colour);
        ends.extend(last.map(|(_, rate)| (self.timelines.end(series.timeline), *rate)));
        let mut rest = series.rates.points();
        let mut lines = Vec::new();
        for end in ends {
            let count = rest.partition_point(|point| point.0 <= end.0);
            lines.push(rest.drain(..count).chain([end]).collect());
        }
        lines.push(rest);
        lines
    }

    pub(super) fn chart(&self, processes: &[Writer]) -> Chart {
        let mut rates = Panel::new("Rate: tick plus frequency (ppm)").calm(1.0);
        let mut corrections = Panel::new("Offset or slew handed to the kernel (ms)").calm(0.01);
        let mut steps = Panel::new("Steps (s)");
        for (colour, series) in self.by_colour.iter().enumerate() {
            let layer = |name: &str, style, points: Vec<Point>| {
                let dated = |(place, value)| (self.timelines.date(series.timeline, place), value);
                Layer::new(name, colour, style, points.into_iter().map(dated).collect())
            };
            let is_mixed = colour == COLOURS.len() - 1;
            let name = if is_mixed {
                "other writers".to_owned()
            } else {
                name_of(series.writer, processes)
            };
            if is_mixed || series.handovers.len() > MAX_HANDOVERS {
                rates
                    .layers
                    .push(layer(&name, Style::Dots, series.rates.points()));
            } else {
                let lines = self.rate_lines(colour).into_iter();
                rates
                    .layers
                    .extend(lines.map(|points| layer(&name, Style::Stairs, points)));
            }
            corrections
                .layers
                .push(layer(&name, Style::Dots, series.corrections_ms.points()));
            steps.layers.push(layer(
                &format!("step by {name}"),
                Style::Steps,
                series.steps_s.points(),
            ));
        }
        let shown = [
            (rates.has(|_| true), rates),
            (corrections.has(|value| value != 0.0), corrections),
            (steps.has(|_| true), steps),
        ];
        let panels = shown
            .into_iter()
            .filter(|(has_something, _)| *has_something)
            .map(|(_, panel)| panel)
            .collect();
        Chart {
            title: "Writes to the clock".to_owned(),
            panels,
        }
    }
}

fn name_of(writer: usize, processes: &[Writer]) -> String {
    let identity = &processes[writer].identity;
    if processes
        .iter()
        .all(|other| other.identity.place == identity.place)
    {
        return identity.name();
    }
    format!(
        "{} on {} {}",
        identity.name(),
        escaped(&identity.place.host),
        escaped(&identity.place.clock)
    )
}
