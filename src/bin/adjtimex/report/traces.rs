//! Rates, offsets and steps over time, thinned as they come so that the picture stays small.

use super::record::Record;
use super::writers::Process;
use crate::plot::{COLOURS, Chart, Layer, Panel, Style};
use adjtimex::escaped;
use std::collections::BTreeMap;

const MOST_BINS: usize = 500;

/// Keeps the lowest and the highest point of each stretch of time, so that no spike is lost.
#[derive(Default)]
struct Trace {
    /// A stretch is two to this power, in milliseconds.
    width: u32,
    bins: BTreeMap<i64, [(f64, f64); 2]>,
}

impl Trace {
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
        self.bins.values().flat_map(|&[a, b]| if a.0 <= b.0 { [a, b] } else { [b, a] }).collect()
    }
}

/// The first writers get a colour each; the rest share the last.
#[derive(Default)]
pub(super) struct Traces(Vec<(usize, [Trace; 3])>);

impl Traces {
    pub(super) fn add(&mut self, record: &Record<'_>, writer: usize) {
        let place = self
            .0
            .iter()
            .position(|(known, _)| *known == writer)
            .unwrap_or(self.0.len().min(COLOURS.len() - 1));
        if place == self.0.len() {
            self.0.push((writer, Default::default()));
        }
        let Some((_, traces)) = self.0.get_mut(place) else { return };
        let (request, after) = (&record.request, record.after.unwrap_or(record.request));
        let offset = request.slew_ns.or(request.offset_ns).or(after.offset_ns);
        for (trace, value) in
            traces.iter_mut().zip([after.rate_ppm, offset.map(|nanos| nanos / 1e6), request.step_ns])
        {
            value.into_iter().for_each(|value| trace.add((record.time.as_secs_f64(), value)));
        }
    }

    pub(super) fn chart(&self, processes: &[Process]) -> Chart {
        let several_places = processes
            .iter()
            .any(|it| Some(&it.identity.place) != processes.first().map(|first| &first.identity.place));
        let titles = ["Rate: tick plus frequency (ppm)", "Offset or slew handed to the kernel (ms)"];
        let mut panels = titles.map(|title| Panel { title: title.to_owned(), layers: Vec::new() });
        for (colour, (writer, [rate, offset, steps])) in self.0.iter().enumerate() {
            let is_mixed = colour == COLOURS.len() - 1;
            let name = match processes.get(*writer).map(|it| &it.identity).filter(|_| !is_mixed) {
                Some(it) if several_places => {
                    format!("{} on {} {}", it.name(), escaped(&it.place.host), escaped(&it.place.clock))
                }
                Some(it) => it.name(),
                None => "other writers".to_owned(),
            };
            for (panel, trace) in panels.iter_mut().zip([rate, offset]) {
                panel.layers.push(Layer::new(
                    &name,
                    colour,
                    if is_mixed { Style::Dots } else { Style::Line },
                    trace.points(),
                ));
                panel.layers.push(Layer::new(
                    format!("step by {name}"),
                    colour,
                    Style::Marks,
                    steps.points(),
                ));
            }
        }
        Chart {
            title: "Writes to the clock".to_owned(),
            panels: panels.into_iter().filter(|_| !self.0.is_empty()).collect(),
        }
    }
}
