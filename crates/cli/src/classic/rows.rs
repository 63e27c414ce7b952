//! Compares the system clock with the RTC, a row at a time.

use crate::classic::rtc::{KnownRtc, RtcReading};
use adjtimex::drift::{Estimate, compound, inverse};
use adjtimex::rtc::Edge;
use adjtimex::{Clock, Error, Nanos, State};
use adjtimex_cli_support::plot::{Chart, Layer, Panel, Style};

pub struct Row {
    pub reading: RtcReading,
    /// The RTC's time after its drift correction.
    pub rtc_time: Nanos,
    /// The system clock minus that.
    pub difference: Nanos,
    /// How much faster the system clock ran since the row before.
    pub error_ppm: Option<f64>,
    pub state: State,
    /// The error at nominal settings, from every edge so far.
    pub nominal_error: Option<Estimate>,
}

pub struct Comparison<'a> {
    source: &'a mut KnownRtc,
    interval: i64,
    /// Every edge so far. The zone is that of the first: an RTC does not jump when summer time
    /// begins.
    readings: Vec<RtcReading>,
    last_row: Option<Edge>,
    rows: i64,
}

impl<'a> Comparison<'a> {
    pub fn new(source: &'a mut KnownRtc, interval: u32) -> Self {
        Self {
            source,
            interval: interval.into(),
            readings: Vec::new(),
            last_row: None,
            rows: 0,
        }
    }

    /// Waits for the next row. `progress` is told how many seconds have passed since the first.
    pub fn next_row(&mut self, mut progress: impl FnMut(u64)) -> Result<Row, Error> {
        let reading = match (self.readings.first().copied(), self.last_row) {
            (Some(first), Some(last)) => {
                // Counted from the first row, unless the RTC was set meanwhile.
                let due = (first.edge.second + self.rows * self.interval)
                    .min(last.second + self.interval);
                let mut second = last.second;
                loop {
                    let edge = self
                        .source
                        .rtc
                        .edge_from(due.min(second + 1 + self.interval / 32))?;
                    if edge.second <= second {
                        return Err(Error::invalid("the RTC was set back during the comparison"));
                    }
                    second = edge.second;
                    let reading = RtcReading {
                        edge,
                        utc: first.utc + second - first.edge.second,
                    };
                    self.readings.push(reading);
                    progress((second - first.edge.second) as u64);
                    if second >= due {
                        break reading;
                    }
                }
            }
            _ => {
                // The first edges cannot be aimed at. Three of them beforehand cut the first
                // interval's error to a third.
                (0..3).try_for_each(|_| self.source.rtc.edge().map(drop))?;
                let first = self.source.read()?;
                self.readings.push(first);
                first
            }
        };
        let nominal_error = self.nominal_error();
        let state = Clock::system().state()?;
        // How the system clock ran against the raw one is known exactly; only the RTC's part is
        // fitted.
        let error_ppm = self.last_row.zip(nominal_error).map(|(last, nominal)| {
            let raw = reading.edge.raw - last.raw;
            let steered =
                (reading.edge.monotonic - last.monotonic - raw).as_secs_f64() / raw.as_secs_f64();
            // The kernel keeps a rate by wandering a hair above and below it; more than that is a
            // slew.
            let is_as_set = (steered * 1e6 - state.rate().ppm()).abs() < 0.25;
            compound(
                nominal.rate_ppm,
                if is_as_set {
                    state.rate().ppm()
                } else {
                    steered * 1e6
                },
            )
        });
        self.last_row = Some(reading.edge);
        self.rows += 1;
        let rtc_time = self.source.adjfile.correct(reading.utc);
        Ok(Row {
            reading,
            rtc_time,
            difference: reading.edge.system - rtc_time,
            error_ppm,
            state,
            nominal_error,
        })
    }

    fn nominal_error(&self) -> Option<Estimate> {
        let drift_ppm = self.source.adjfile.drift_s_per_day / 0.0864;
        let mut estimate = self.source.rtc.nominal_error()?;
        estimate.rate_ppm = compound(estimate.rate_ppm, inverse(drift_ppm));
        Some(estimate)
    }

    pub fn chart(&self) -> Chart {
        let start = self
            .readings
            .first()
            .map(|first| (first.edge.raw, self.source.adjfile.correct(first.utc)));
        let (raw, rtc) = start.unwrap_or_default();
        let point = |reading: &RtcReading| {
            let time = self.source.adjfile.correct(reading.utc);
            (
                time.as_secs_f64(),
                (reading.edge.raw - raw - (time - rtc)).as_secs_f64() * 1e6,
            )
        };
        let points: Vec<_> = self.readings.iter().map(point).collect();
        let mut layers = Vec::new();
        if let Some(Estimate {
            rate_ppm,
            std_error_ppm,
            ..
        }) = self.nominal_error()
        {
            let (x, y) = points
                .iter()
                .fold((0.0, 0.0), |sum, point| (sum.0 + point.0, sum.1 + point.1));
            let x = x / points.len() as f64;
            let y = y / points.len() as f64;
            let line = [points.first(), points.last()]
                .into_iter()
                .flatten()
                .map(|end| (end.0, y + (end.0 - x) * rate_ppm));
            layers.push(Layer::new(
                format!("fit: {rate_ppm:.2} ± {std_error_ppm:.2} ppm"),
                1,
                Style::Line,
                line.collect(),
            ));
        }
        layers.push(Layer::new("RTC edges", 0, Style::Dots, points));
        let panel = Panel::new("System clock at nominal rate minus RTC (us)").with(layers);
        Chart {
            title: "Comparison with the RTC".to_owned(),
            panels: vec![panel],
        }
    }
}
