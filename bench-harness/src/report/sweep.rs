//! The report on a sweep.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::chart::{Axis, Chart, Point, Style};
use super::draw::PALETTE;
use super::page::Page;
use crate::host;
use crate::sweep::results::{Results, SPEEDUP};
use crate::sweep::{Estimate, Grid, word};
use crate::table::Table;

/// Curves beyond one plot's colours go on further plots, up to this many for each metric.
const MOST_PLOTS: usize = 6;

/// A summary key, its plot's title, its axis label, and the factor into that label's unit.
const METRICS: [(&str, &str, &str, f64); 4] = [
    ("event_rate", "Event rate", "committed events (million/s)", 1e-6),
    (SPEEDUP, "Speed-up", "rate / sequential engine's rate", 1.0),
    ("efficiency", "Efficiency", "committed / processed (%)", 100.0),
    ("lvt_disparity_mean", "LVT disparity", "std. dev. of LVT (virtual time)", 1.0),
];

/// The varied key that goes along the x axis.
struct Abscissa {
    key: usize,
    axis: Axis,
    is_numeric: bool,
    places: HashMap<String, f64>,
}

impl Abscissa {
    /// Prefers numbers to words, then the key with the most values.
    fn choose(grid: &Grid) -> Option<Self> {
        (0..grid.keys.len())
            .map(|key| Self::along(grid, key))
            .max_by_key(|it| (it.places.len() > 1, it.is_numeric, it.places.len()))
    }

    fn along(grid: &Grid, key: usize) -> Self {
        let mut seen = HashSet::new();
        let values: Vec<&Value> = grid
            .points
            .iter()
            .map(|point| &point.values[key])
            .filter(|value| seen.insert(word(value)))
            .collect();
        let numbers: Option<Vec<f64>> = values.iter().map(|value| value.as_f64()).collect();
        let is_numeric = numbers.is_some();
        let places =
            numbers.unwrap_or_else(|| (0..values.len()).map(|index| index as f64).collect());
        let (least, most) = places
            .iter()
            .fold((f64::MAX, f64::MIN), |(least, most), &x| (least.min(x), most.max(x)));
        let ticks: Vec<(f64, String)> =
            places.into_iter().zip(values.into_iter().map(word)).collect();
        let label = match grid.keys[key].as_str() {
            "threads" => "workers (threads)".to_owned(),
            "gvt-interval" => "gvt-interval (events between rounds)".to_owned(),
            "epg" => "epg (operations per event)".to_owned(),
            name if name.ends_with("mean") || ["end", "lookahead"].contains(&name) => {
                format!("{name} (virtual time)")
            }
            name => name.to_owned(),
        };
        let places = ticks.iter().map(|(place, name)| (name.clone(), *place)).collect();
        Self {
            key,
            is_numeric,
            places,
            axis: Axis { is_log: least > 0.0 && most >= 8.0 * least, ticks, ..Axis::linear(label) },
        }
    }
}

/// The points that differ only along the x axis, under their label.
fn curves(grid: &Grid, x_key: usize) -> Vec<(String, Vec<usize>)> {
    let (mut curves, mut indices) = (Vec::<(String, Vec<usize>)>::new(), HashMap::new());
    for point in 0..grid.points.len() {
        let label = grid.label(point, |key| key != x_key);
        let index = *indices.entry(label.clone()).or_insert(curves.len());
        if index == curves.len() {
            curves.push((label, Vec::new()));
        }
        curves[index].1.push(point);
    }
    curves
}

pub(crate) fn page(results: &Results) -> Page {
    let grid = &results.grid;
    let mut page = Page::new(&grid.name);
    page.is_emulated = grid.points.iter().all(|point| point.emulated || point.workload.is_none());
    page.text(format!("{} on {}", grid.model, host::caption(&results.host)));
    results.findings().into_iter().for_each(|finding| page.text(finding));
    if let Some(x) = Abscissa::choose(grid) {
        page.heading("Plots");
        page.text(format!(
            "Points are medians of {} runs. Bars are the confidence intervals of the table; those of the speed-up take in the baseline's spread too.",
            grid.repeats
        ));
        let curves = curves(grid, x.key);
        for metric in METRICS {
            for (number, group) in curves.chunks(PALETTE.len()).take(MOST_PLOTS).enumerate() {
                page.chart(chart(results, &x, group, metric, number));
            }
        }
        if curves.len() > MOST_PLOTS * PALETTE.len() {
            page.text(format!(
                "The plots show the first {} of {} curves.",
                MOST_PLOTS * PALETTE.len(),
                curves.len()
            ));
        }
    }
    page.heading("Medians");
    page.table(results.table());
    page.heading("Fixed settings");
    let mut fixed = Table::default();
    fixed.row(["model", &grid.model]);
    grid.fixed.iter().for_each(|(key, value)| fixed.row([key.clone(), word(value)]));
    page.table(fixed);
    page
}

fn chart(
    results: &Results,
    x: &Abscissa,
    curves: &[(String, Vec<usize>)],
    metric: (&str, &str, &str, f64),
    number: usize,
) -> Chart {
    let (key, title, label, unit) = metric;
    let id = key.replace('_', "-")
        + &if number == 0 { String::new() } else { format!("-{}", number + 1) };
    let are_emulated = |wanted: bool| {
        results.grid.points.iter().any(|point| point.workload.is_some() && point.emulated == wanted)
    };
    let mixed = if are_emulated(true) && are_emulated(false) { " (real and emulated)" } else { "" };
    let chart = Chart::new(id, format!("{title}{mixed}"), x.axis.clone(), Axis::from_zero(label));
    curves.iter().enumerate().fold(chart, |chart, (index, (name, points))| {
        // Words have no order for a line to follow, so their markers stand side by side instead.
        let aside = if x.is_numeric {
            0.0
        } else {
            0.07 * (index as f64 - (curves.len() - 1) as f64 / 2.0)
        };
        let point = |&point: &usize| {
            let Estimate { median, low, high, .. } = results.estimate(point, key)?;
            let place = x.places.get(&word(&results.grid.points[point].values[x.key]))?;
            Some(Point { x: place + aside, y: median * unit, low: low * unit, high: high * unit })
        };
        let mut points: Vec<Point> = points.iter().filter_map(point).collect();
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        chart.with(name, if x.is_numeric { Style::Curve } else { Style::Markers }, points)
    })
}
