//! A review's picture.

use adjtimex::drift::{Review, Series, Verdict};
use adjtimex_cli_support::plot::{Chart, Layer, Panel, Style};

/// `-37.58 +- 0.03`, with as many decimals as the error deserves.
pub fn with_error(value: f64, sigma: f64) -> String {
    let places = (-(sigma / 2.0).log10()).ceil().clamp(0.0, 9.0) as usize;
    format!("{value:.places$} +- {sigma:.places$}")
}

pub fn chart(review: &Review) -> Chart {
    let all = [
        (
            "System clock at nominal rate minus reference (ms)",
            &review.system_to_reference,
        ),
        ("RTC minus reference (ms)", &review.rtc_to_reference),
        (
            "System clock at nominal rate minus RTC (ms)",
            &review.system_to_rtc,
        ),
    ];
    let shown = all
        .into_iter()
        .filter(|(_, series)| !series.samples.is_empty());
    let panels = shown
        .map(|(title, series)| Panel::new(title).with(layers(series)))
        .collect();
    Chart {
        title: "Clock log".to_owned(),
        panels,
    }
}

fn layers(series: &Series) -> Vec<Layer> {
    let base = series
        .samples
        .first()
        .map(|first| first.offset)
        .unwrap_or_default();
    let mut lines = Vec::<Vec<_>>::new();
    let mut used = Vec::new();
    let mut outliers = Vec::new();
    let mut run = None;
    for sample in &series.samples {
        let point = (
            sample.when.as_secs_f64(),
            (sample.offset - base).as_secs_f64() * 1e3,
        );
        if sample.verdict == Verdict::Outlier {
            &mut outliers
        } else {
            &mut used
        }
        .push(point);
        if let Verdict::Used {
            residual,
            after_jump,
        } = sample.verdict
        {
            if run.replace(sample.run) != Some(sample.run) || after_jump {
                lines.push(Vec::new());
            }
            lines
                .last_mut()
                .into_iter()
                .for_each(|line| line.push((point.0, point.1 - residual * 1e3)));
        }
    }
    let fit = series
        .estimate
        .map(|fit| with_error(fit.rate_ppm, fit.std_error_ppm).replace("+-", "±"));
    let label = format!("fit: {} ppm", fit.unwrap_or_default());
    let fits = lines
        .into_iter()
        .map(|line| Layer::new(&label, 1, Style::Line, line));
    fits.chain([
        Layer::new("samples", 0, Style::Dots, used),
        Layer::new("outliers", 3, Style::Crosses, outliers),
    ])
    .collect()
}
