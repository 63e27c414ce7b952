//! Rates, offsets and steps over time, thinned as they come so that the picture stays small.

use crate::plot::{COLOURS, Chart, Layer, Panel, Style};
use crate::record::LogRecord;
use crate::writers::{Period, Writer};
use adjtimex::escaped;
use std::collections::BTreeMap;

const MOST_BINS: usize = 500;

/// Keeps the lowest and the highest point of each stretch of time, so that no spike is lost.
#[derive(Default)]
struct Series {
    /// A stretch is two to this power, in milliseconds.
    width: u32,
    bins: BTreeMap<i64, [(f64, f64); 2]>,
}

impl Series {
    fn add(&mut self, point: (f64, f64)) {
        let [low, high] = self.bins.entry((point.0 * 1e3) as i64 >> self.width).or_insert([point; 2]);
        if point.1 < low.1 {
            *low = point;
        } else if point.1 >= high.1 {
            *high = point;
        }
        if self.bins.len() > MOST_BINS {
            let points = self.points();
            *self = Self { width: self.width + 1, bins: BTreeMap::new() };
            points.into_iter().for_each(|point| self.add(point));
        }
    }

    fn points(&self) -> Vec<(f64, f64)> {
        let mut points: Vec<_> =
            self.bins.values().flat_map(|&[a, b]| if a.0 <= b.0 { [a, b] } else { [b, a] }).collect();
        points.dedup();
        points
    }
}

/// What one writer did.
#[derive(Default)]
struct WriterSeries {
    writer: usize,
    rates: Series,
    corrections_ms: Series,
    steps_s: Series,
}

/// The first writers get a colour each; the rest share the last.
#[derive(Default)]
pub(super) struct PlotData {
    by_colour: Vec<WriterSeries>,
    /// The colour that set the rate last, and that rate.
    last_rate: Option<(usize, f64)>,
}

impl PlotData {
    pub(super) fn add(&mut self, record: &LogRecord, writer: usize) {
        let known = self.by_colour.iter().position(|series| series.writer == writer);
        let colour = known.unwrap_or(self.by_colour.len().min(COLOURS.len() - 1));
        if colour == self.by_colour.len() {
            self.by_colour.push(WriterSeries { writer, ..WriterSeries::default() });
        }
        let (series, time) = (&mut self.by_colour[colour], record.time().as_secs_f64());
        if let Some(rate) = record.rate_set {
            series.rates.add((time, rate));
            self.last_rate = Some((colour, rate));
        }
        if let Some(correction) = record.correction_ns {
            series.corrections_ms.add((time, correction / 1e6));
        }
        if let Some(step) = record.step_ns.filter(|step| *step != 0.0) {
            series.steps_s.add((time, step / 1e9));
        }
    }

    pub(super) fn chart(&self, processes: &[Writer], period: Option<Period>) -> Chart {
        let mut rates = Panel::new("Rate: tick plus frequency (ppm)").calm(1.0);
        let mut corrections = Panel::new("Offset or slew handed to the kernel (ms)").calm(0.01);
        let mut steps = Panel::new("Steps (s)");
        for (colour, series) in self.by_colour.iter().enumerate() {
            let is_mixed = colour == COLOURS.len() - 1;
            let name = if is_mixed { "other writers".to_owned() } else { name_of(series.writer, processes) };
            let mut points = series.rates.points();
            if let (Some((last, rate)), Some(period)) = (self.last_rate, period) {
                points.extend((last == colour).then_some((period.last.as_secs_f64(), rate)));
            }
            rates.layers.push(Layer::new(
                &name,
                colour,
                if is_mixed { Style::Dots } else { Style::Stairs },
                points,
            ));
            corrections.layers.push(Layer::new(&name, colour, Style::Dots, series.corrections_ms.points()));
            steps.layers.push(Layer::new(
                format!("step by {name}"),
                colour,
                Style::Steps,
                series.steps_s.points(),
            ));
        }
        let shown = [
            (rates.has(|_| true), rates),
            (corrections.has(|value| value != 0.0), corrections),
            (steps.has(|_| true), steps),
        ];
        let panels =
            shown.into_iter().filter(|(has_something, _)| *has_something).map(|(_, panel)| panel).collect();
        Chart { title: "Writes to the clock".to_owned(), panels }
    }
}

fn name_of(writer: usize, processes: &[Writer]) -> String {
    let identity = &processes[writer].identity;
    if processes.iter().all(|other| other.identity.place == identity.place) {
        return identity.name();
    }
    format!("{} on {} {}", identity.name(), escaped(&identity.place.host), escaped(&identity.place.clock))
}
