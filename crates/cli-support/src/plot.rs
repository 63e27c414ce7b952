//! Draws values over time as SVG: stacked panels that share a time axis.

use crate::overwrite_guard::{self, Kind};
use crate::time::dated;
use adjtimex::{Error, Nanos};
use std::collections::BTreeSet;
use std::fmt::{self, Write};
use std::path::Path;

const WIDTH: f64 = 960.0;
const LEFT: f64 = 90.0;
const RIGHT: f64 = WIDTH - 30.0;
const PLOT_HEIGHT: f64 = 220.0;
const LINE_HEIGHT: f64 = 18.0;
const FAR_OUTSIDE: i32 = 100_000;
/// Told apart under the common kinds of colour blindness. The last is for "all the others".
pub const COLOURS: [&str; 9] = [
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#7b3294", "#8c6d31",
    "#777777",
];

pub struct Chart {
    pub title: String,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    title: String,
    pub layers: Vec<Layer>,
    /// If set, a few outliers do not set the scale, and the others count as spread by at least
    /// this much.
    least_spread: Option<f64>,
    /// Moments that get a vertical line, in seconds since 1970, each with its label.
    marks: Vec<(f64, String)>,
}

impl Panel {
    pub fn new(title: &str) -> Self {
        Self {
            title: title.to_owned(),
            layers: Vec::new(),
            least_spread: None,
            marks: Vec::new(),
        }
    }

    pub fn with(self, layers: Vec<Layer>) -> Self {
        Self { layers, ..self }
    }

    pub fn marked(self, marks: Vec<(f64, String)>) -> Self {
        Self { marks, ..self }
    }

    pub fn calm(self, least_spread: f64) -> Self {
        Self {
            least_spread: Some(least_spread),
            ..self
        }
    }

    pub fn has(&self, is_wanted: impl Fn(f64) -> bool) -> bool {
        self.values().any(is_wanted)
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        self.layers
            .iter()
            .flat_map(|layer| &layer.points)
            .map(|point| point.1)
    }

    /// The values that set the scale, and a note on those that are beyond it.
    fn usual_values(&self) -> (Vec<f64>, String) {
        let mut values: Vec<f64> = self.values().collect();
        if self.layers.iter().any(|layer| layer.style == Style::Steps) {
            values.push(0.0);
        }
        values.sort_by(f64::total_cmp);
        let (Some(least), count @ 8..) = (self.least_spread, values.len()) else {
            return (values, String::new());
        };
        let low = values[count / 4];
        let high = values[count * 3 / 4];
        let reach = 10.0 * (high - low).max(least);
        let (usual, wild): (Vec<f64>, Vec<f64>) = values
            .iter()
            .partition(|value| (low - reach..=high + reach).contains(*value));
        let words = match wild[..] {
            [] => String::new(),
            [only] => format!("; off the scale: {only:.1}"),
            [first, .., last] => format!(
                "; off the scale: {} values, {first:.1} to {last:.1}",
                wild.len()
            ),
        };
        (usual, words)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Line,
    Dots,
    Crosses,
    /// Each value holds until the next.
    Stairs,
    /// A stem from zero to each value, which is in seconds and is written beside it where there are
    /// few.
    Steps,
}

pub struct Layer {
    /// The label is already free of control characters.
    label: String,
    colour: &'static str,
    style: Style,
    /// Seconds since 1970, and a value.
    points: Vec<(f64, f64)>,
}

impl Layer {
    pub fn new(
        label: impl fmt::Display,
        colour: usize,
        style: Style,
        mut points: Vec<(f64, f64)>,
    ) -> Self {
        points.retain(|(x, y)| x.is_finite() && y.is_finite());
        Self {
            label: label.to_string(),
            colour: COLOURS.get(colour).unwrap_or(&COLOURS[8]),
            style,
            points,
        }
    }
}

/// Maps a range of values onto a range of pixels.
#[derive(Clone, Copy)]
struct Scale {
    low: f64,
    high: f64,
    from: f64,
    to: f64,
}

impl Scale {
    fn over(values: impl Iterator<Item = f64>, least_span: f64, from: f64, to: f64) -> Self {
        let (low, high) = values
            .map(|value| (value, value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or_default();
        let room = ((high - low) * 0.04)
            .max((least_span - (high - low)) / 2.0)
            .max(low.abs() * 1e-12);
        Self {
            low: low - room,
            high: high + room,
            from,
            to,
        }
    }

    fn holds(self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    fn pixel(self, value: f64) -> i32 {
        (self.from + (value - self.low) / (self.high - self.low) * (self.to - self.from)).round()
            as i32
    }

    /// The smallest of `steps` that gives at most seven ticks, and those ticks.
    fn ticks(self, mut steps: impl Iterator<Item = f64>) -> (f64, impl Iterator<Item = f64>) {
        let span = self.high - self.low;
        let step = steps.find(|step| span / step <= 7.0).unwrap_or(span);
        let first = (self.low / step).ceil();
        (
            step,
            (0..8)
                .map(move |count| (first + f64::from(count)) * step)
                .filter(move |tick| *tick <= self.high),
        )
    }
}

fn round_numbers(from: f64) -> impl Iterator<Item = f64> {
    (0..40).flat_map(move |power| [1.0, 2.0, 5.0].map(|digit| digit * from * 10f64.powi(power)))
}

/// How to put a label beside the point at `x`, toward the middle: its shift and its attributes.
fn beside(x: i32) -> (i32, &'static str) {
    if f64::from(x) > WIDTH / 2.0 {
        (-8, r#"text-anchor="end""#)
    } else {
        (8, "")
    }
}

fn xml(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

fn label(svg: &mut String, (x, y): (f64, f64), attributes: &str, text: &str) -> fmt::Result {
    writeln!(
        svg,
        r#"<text x="{x}" y="{y}" {attributes}>{}</text>"#,
        xml(text)
    )
}

impl Chart {
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        overwrite_guard::check(path, Kind::Plot, &[])?;
        std::fs::write(path, self.to_string()).map_err(|cause| Error::on_file("write", path, cause))
    }
}

impl fmt::Display for Chart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let points = self
            .panels
            .iter()
            .flat_map(|panel| &panel.layers)
            .flat_map(|layer| &layer.points);
        let time = Scale::over(points.map(|point| point.0), 4.0, LEFT, RIGHT);
        let mut body = String::new();
        let mut top = 30.0;
        label(
            &mut body,
            (LEFT, top),
            r#"font-size="17" font-weight="bold""#,
            &self.title,
        )?;
        for panel in &self.panels {
            top = panel.draw(&mut body, time, top + 30.0)?;
        }
        let height = top + 30.0;
        label(
            &mut body,
            (RIGHT, top + 16.0),
            r#"text-anchor="end""#,
            if self.panels.is_empty() {
                "no data"
            } else {
                "time (UTC)"
            },
        )?;
        write!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}""#
        )?;
        writeln!(
            f,
            r##" font-family="sans-serif" font-size="12" fill="#222">"##
        )?;
        writeln!(
            f,
            "<title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{body}</svg>",
            xml(&self.title)
        )
    }
}

impl Panel {
    /// Draws the panel, and returns the height of its lower end.
    fn draw(&self, svg: &mut String, time: Scale, title_line: f64) -> Result<f64, fmt::Error> {
        let (values, beyond) = self.usual_values();
        label(
            svg,
            (LEFT, title_line),
            r#"font-weight="bold""#,
            &format!("{}{beyond}", self.title),
        )?;
        let top = self.draw_legend(svg, title_line + LINE_HEIGHT)? + 10.0;
        let bottom = top + PLOT_HEIGHT;
        let value = Scale::over(values.into_iter(), 1e-3, bottom, top);

        let mut grid = String::new();
        let (step, ticks) = value.ticks(round_numbers(1e-6));
        let places = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
        for tick in ticks {
            write!(grid, "M{LEFT} {}H{RIGHT}", value.pixel(tick))?;
            let text = if tick.abs() < 1e9 {
                format!("{:.places$}", tick + 0.0)
            } else {
                format!("{tick:.3e}")
            };
            label(
                svg,
                (LEFT - 6.0, f64::from(value.pixel(tick)) + 4.0),
                r#"text-anchor="end""#,
                &text,
            )?;
        }
        let within_a_day = [
            1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200,
        ]
        .map(f64::from);
        let (step, ticks) = time.ticks(within_a_day.into_iter().chain(round_numbers(86_400.0)));
        let mut last_date = String::new();
        for tick in ticks {
            write!(grid, "M{} {top}V{bottom}", time.pixel(tick))?;
            let shown = |format| {
                dated(Nanos::from_secs(tick as i64))
                    .strftime(format)
                    .to_string()
            };
            let date = shown("%F");
            let clock = shown(if step < 60.0 { "%T" } else { "%R" });
            let lines = [
                Some(&clock).filter(|_| step < 86_400.0),
                Some(&date).filter(|date| **date != last_date),
            ];
            for (text, below) in lines.into_iter().flatten().zip([16.0, 30.0]) {
                label(
                    svg,
                    (time.pixel(tick).into(), bottom + below),
                    r#"text-anchor="middle""#,
                    text,
                )?;
            }
            last_date = date;
        }
        writeln!(svg, r##"<path d="{grid}" stroke="#e2e2e2"/>"##)?;
        writeln!(
            svg,
            r##"<path d="M{LEFT} {top}H{RIGHT}V{bottom}H{LEFT}Z" fill="none" stroke="#888"/>"##
        )?;
        let width = RIGHT - LEFT;
        writeln!(
            svg,
            r#"<clipPath id="frame{top}"><rect x="{LEFT}" y="{top}" width="{width}" height="{PLOT_HEIGHT}"/></clipPath>"#
        )?;
        self.draw_marks(svg, time, value)?;
        self.mark_values_off_the_scale(svg, time, value)?;
        for layer in &self.layers {
            let pixel = |&(x, y): &(f64, f64)| {
                (
                    time.pixel(x),
                    value.pixel(y).clamp(-FAR_OUTSIDE, FAR_OUTSIDE),
                )
            };
            // A line leaves the frame on its way to a value off the scale. A dot there is not
            // drawn.
            let is_drawn = |point: &&(f64, f64)| layer.is_joined() || value.holds(point.1);
            let mut pixels: Vec<_> = layer.points.iter().filter(is_drawn).map(pixel).collect();
            if layer.is_joined() && pixels.iter().all(|(x, _)| (x - pixels[0].0).abs() < 3) {
                // So brief a line would be invisible.
                pixels.truncate(1);
            }
            writeln!(svg, r#"<g clip-path="url(#frame{top})">"#)?;
            layer.draw(svg, pixels, value.pixel(0.0))?;
            writeln!(svg, "</g>")?;
            if layer.style == Style::Steps && self.values().count() <= 12 {
                for point in &layer.points {
                    let (x, y) = pixel(point);
                    let size = Nanos::from_secs_f64(point.1);
                    let (side, anchor) = beside(x);
                    label(
                        svg,
                        (
                            (x + side).into(),
                            f64::from(y + 4).clamp(top + 14.0, bottom - 5.0),
                        ),
                        anchor,
                        &format!("{size:+}"),
                    )?;
                }
            }
        }
        Ok(bottom + 30.0)
    }

    /// The labels take turns in a few rows, so that those of neighbours do not cover each other.
    fn draw_marks(&self, svg: &mut String, time: Scale, value: Scale) -> fmt::Result {
        const ROWS: [f64; 4] = [36.0, 50.0, 64.0, 78.0];
        for ((when, text), row) in self.marks.iter().zip(ROWS.iter().cycle()) {
            let (x, top, bottom) = (time.pixel(*when), value.to, value.from);
            writeln!(
                svg,
                r##"<path d="M{x} {top}V{bottom}" stroke="#777" stroke-dasharray="4 3"/>"##
            )?;
            let (side, anchor) = beside(x);
            label(svg, ((x + side).into(), bottom - row), anchor, text)?;
        }
        Ok(())
    }

    /// Draws an arrowhead at the frame for each, and writes the value beside the largest ones that
    /// have room.
    ///
    /// Each colour has its own row where they meet, so a daemon's reaction does not hide what an
    /// intruder wrote.
    fn mark_values_off_the_scale(
        &self,
        svg: &mut String,
        time: Scale,
        value: Scale,
    ) -> fmt::Result {
        const LABEL_WIDTH: i32 = 90;
        let all = self
            .layers
            .iter()
            .flat_map(|layer| layer.points.iter().map(|point| (*point, layer.colour)));
        let mut wild: Vec<_> = all.filter(|((_, y), _)| !value.holds(*y)).collect();
        wild.sort_by(|((_, a), _), ((_, b), _)| b.abs().total_cmp(&a.abs()));
        let mut marked = BTreeSet::new();
        const ROW_HEIGHT: f64 = 14.0;
        let mut labelled: Vec<(i32, bool, &str)> = Vec::new();
        for ((when, size), colour) in wild {
            let x = time.pixel(when);
            let is_above = size > value.high;
            let (tip, inward) = if is_above {
                (value.to, 9.0)
            } else {
                (value.from, -9.0)
            };
            if marked.insert((x / 4, is_above)) {
                writeln!(
                    svg,
                    r#"<path d="M{x} {tip}l5 {inward}h-10z" fill="{colour}"/>"#
                )?;
            }
            let colours_nearby: Vec<_> = labelled
                .iter()
                .filter(|(other, side, _)| *side == is_above && (other - x).abs() <= LABEL_WIDTH)
                .map(|(_, _, colour)| *colour)
                .collect();
            if !colours_nearby.contains(&colour) {
                labelled.push((x, is_above, colour));
                let (side, anchor) = beside(x);
                let row = colours_nearby.len() as f64 * ROW_HEIGHT.copysign(inward);
                let place = ((x + side).into(), tip + 1.8 * inward + row + 4.0);
                label(
                    svg,
                    place,
                    &format!(r#"fill="{colour}" {anchor}"#),
                    &format!("{size:+.1}"),
                )?;
            }
        }
        Ok(())
    }

    fn draw_legend(&self, svg: &mut String, mut y: f64) -> Result<f64, fmt::Error> {
        let mut x = LEFT;
        let mut seen = BTreeSet::new();
        for layer in self
            .layers
            .iter()
            .filter(|layer| !layer.points.is_empty() && seen.insert(&layer.label))
        {
            let text: String = layer.label.chars().take(70).collect();
            let width = 40.0 + 7.0 * text.chars().count() as f64;
            if x + width > WIDTH {
                x = LEFT;
                y += LINE_HEIGHT;
            }
            let ends: &[i32] = if layer.is_joined() { &[0, 16] } else { &[8] };
            layer.draw(
                svg,
                ends.iter()
                    .map(|end| (x as i32 + end, y as i32 - 4))
                    .collect(),
                y as i32 + 3,
            )?;
            label(svg, (x + 22.0, y), "", &text)?;
            x += width;
        }
        Ok(y)
    }
}

impl Layer {
    fn is_joined(&self) -> bool {
        matches!(self.style, Style::Line | Style::Stairs)
    }

    fn draw(&self, svg: &mut String, mut pixels: Vec<(i32, i32)>, zero: i32) -> fmt::Result {
        let is_joined = self.is_joined();
        if !is_joined {
            pixels.sort_unstable();
        }
        pixels.dedup();
        // A line of one point would be invisible.
        let style = if pixels.len() == 1 && is_joined {
            Style::Dots
        } else {
            self.style
        };
        let mut path = String::new();
        for (x, y) in pixels {
            match style {
                Style::Line => write!(path, "{}{x} {y}", if path.is_empty() { 'M' } else { ' ' }),
                Style::Dots => write!(path, "M{x} {y}h0.01"),
                Style::Crosses => write!(path, "M{x} {y}m-4-4l8 8m0-8l-8 8"),
                Style::Stairs if path.is_empty() => write!(path, "M{x} {y}"),
                Style::Stairs => write!(path, "H{x}V{y}"),
                Style::Steps => write!(path, "M{x} {zero}V{y}m-4 0h8"),
            }?;
        }
        let stroke = match style {
            Style::Dots => r#"stroke-width="6" stroke-linecap="round""#,
            _ => r#"stroke-width="1.6" stroke-linejoin="round""#,
        };
        if path.is_empty() {
            Ok(())
        } else {
            writeln!(
                svg,
                r#"<path d="{path}" fill="none" stroke="{}" {stroke}/>"#,
                self.colour
            )
        }
    }
}
