//! The clock's offset and rate over the run, in bounded memory, and their plot.

use crate::plan::Plan;
use adjtimex::Nanos;
use adjtimex::test_clock::Statistics;
use adjtimex_cli_support::plot::{Chart, Layer, Panel, Style};

/// The plot is some 840 pixels wide.
const MAX_BUCKETS: usize = 1000;

/// Seconds since the start, and a value.
type Point = (f64, f64);

/// The lowest and the highest point of each stretch of time, so that no peak is lost.
struct Series {
    bucket_s: f64,
    buckets: Vec<[Point; 2]>,
}

impl Series {
    fn new() -> Self {
        Self {
            bucket_s: 1e-3,
            buckets: Vec::new(),
        }
    }

    fn add(&mut self, point: Point) {
        self.merge(point);
        while self.buckets.len() > MAX_BUCKETS {
            self.bucket_s *= 2.0;
            let points = self.points();
            self.buckets.clear();
            points.into_iter().for_each(|point| self.merge(point));
        }
    }

    fn merge(&mut self, point: Point) {
        let bucket_of = |point: Point| (point.0 / self.bucket_s) as u64;
        match self.buckets.last_mut() {
            Some([low, high]) if bucket_of(*low) == bucket_of(point) => {
                if point.1 < low.1 {
                    *low = point;
                } else if point.1 >= high.1 {
                    *high = point;
                }
            }
            _ => self.buckets.push([point; 2]),
        }
    }

    fn points(&self) -> Vec<Point> {
        let in_order = |&[low, high]: &[Point; 2]| {
            if high.0 < low.0 {
                [high, low]
            } else {
                [low, high]
            }
        };
        self.buckets.iter().flat_map(in_order).collect()
    }
}

pub struct History {
    offsets: Series,
    rates: Series,
}

impl History {
    pub fn new() -> Self {
        Self {
            offsets: Series::new(),
            rates: Series::new(),
        }
    }

    pub fn add(&mut self, at: Nanos, now: &Statistics) {
        self.offsets
            .add((at.as_secs_f64(), now.offset.as_secs_f64()));
        self.rates.add((at.as_secs_f64(), now.rate_error_ppm));
    }

    pub fn chart(&self, title: String, plan: &Plan, end: Nanos) -> Chart {
        const MAX_MARKS: usize = 50;
        let start = plan.start.as_secs_f64();
        let past = plan
            .marks()
            .into_iter()
            .filter(|(at, _)| *at <= end)
            .take(MAX_MARKS);
        let marks =
            Vec::from_iter(past.map(|(at, event)| (start + at.as_secs_f64(), event.to_string())));
        let panel = |title: &str, label, colour, series: &Series, scale: f64| {
            let points = series
                .points()
                .into_iter()
                .map(|(at, value)| (start + at, value * scale));
            let layer = Layer::new(label, colour, Style::Line, points.collect());
            Panel::new(title).with(vec![layer]).marked(marks.clone())
        };
        let mut sizes = Vec::from_iter(self.offsets.points().iter().map(|point| point.1.abs()));
        sizes.sort_by(f64::total_cmp);
        let (unit, scale) = match sizes.get(sizes.len() / 2).copied().unwrap_or_default() {
            ..1e-3 => ("µs", 1e6),
            ..1.0 => ("ms", 1e3),
            _ => ("s", 1.0),
        };
        let offset_title = format!("Offset ({unit})");
        Chart {
            title,
            panels: vec![
                panel(
                    &offset_title,
                    "the clock minus true time",
                    0,
                    &self.offsets,
                    scale,
                )
                .calm(10.0),
                panel(
                    "Rate error (ppm)",
                    "the oscillator with tick and frequency",
                    1,
                    &self.rates,
                    1.0,
                )
                .calm(0.1),
            ],
        }
    }
}
