//! Builds the report on a sweep: its findings, plots of each metric, the table of medians, and the
//! settings and the host that all its runs share.

use super::arrange::{self, Arrangement, Metric, WORKER_KEYS};
use super::page::Page;
use crate::host;
use crate::results::grid::word;
use crate::results::layout::Layout;
use crate::results::sweep::{Results, SEED, SPEEDUP};
use crate::table::Table;

/// The metrics to plot. Each has its key in a summary, the plot's title, the label of the y axis,
/// and the factor that converts a value to the label's unit.
const METRICS: [(&str, &str, &str, f64); 4] = [
    ("event_rate", "Event rate", "committed events (million/s)", 1e-6),
    (SPEEDUP, "Speed-up", "rate / sequential engine's rate", 1.0),
    ("efficiency", "Efficiency", "committed / processed (%)", 100.0),
    ("lvt_disparity_mean", "LVT disparity", "std. dev. of LVT (virtual time)", 1.0),
];

pub(crate) fn page(results: &Results, layout: &Layout) -> Page {
    let grid = &results.grid;
    let mut page = Page::new(&grid.name);
    page.is_emulated = grid.points.iter().all(|point| point.emulated || point.workload.is_none());
    page.text(format!("{} on {}", grid.model, host::caption(&results.host)));
    results.findings().into_iter().for_each(|finding| page.text(finding));
    let pooled = results.pooled().filter(|_| !layout.names(SEED));
    add_plots(&mut page, pooled.as_ref().unwrap_or(results), layout);
    page.heading("Medians");
    page.table(results.table());
    page.heading("Fixed settings");
    let mut fixed = Table::default();
    fixed.row(["model", &grid.model]);
    grid.fixed.iter().for_each(|(key, value)| fixed.row([key.clone(), word(value)]));
    page.table(fixed);
    page.heading("Host and build");
    page.table(host::table(&results.host));
    page
}

fn add_plots(page: &mut Page, results: &Results, layout: &Layout) {
    let grid = &results.grid;
    let points: Vec<_> = grid.points.iter().map(|point| &point.values[..]).collect();
    // Pooling the seeds may have removed the only key that the layout left for the x axis. The
    // default layout is used then.
    let arranged = |layout| Arrangement::new(&grid.keys, &points, layout);
    let default = Layout::default();
    let Some(arrangement) = arranged(layout).or_else(|| arranged(&default)) else { return };
    let rates = (0..points.len()).filter_map(|point| {
        Some((results.finished(point, false).count(), results.estimate(point, "event_rate")?))
    });
    let Some(caption) = arrange::caption("medians", rates) else { return };
    let speedups = || (0..points.len()).filter_map(|point| results.estimate(point, SPEEDUP));
    let sentences = [
        (true, caption.as_str()),
        (
            speedups().any(|it| it.confidence > 0.0),
            "Those of the speed-up take in the baseline's spread too.",
        ),
        (
            arrangement.is_scaling(),
            "An ideal rate grows in proportion to the workers, from a curve's first point.",
        ),
        (
            arrangement.is_scaling() && speedups().next().is_some(),
            "The ideal speed-up is the number of workers.",
        ),
    ];
    page.heading("Plots");
    page.text(sentences.iter().filter(|it| it.0).map(|it| it.1).collect::<Vec<_>>().join(" "));
    arrangement.omission().into_iter().for_each(|text| page.text(text));

    let first_rate = |point| Some(results.estimate(point, "event_rate")?.median);
    let workers = |point| {
        let count = |key: &str| {
            let given = grid
                .settings(point)
                .find(|(its, _)| *its == key)
                .and_then(|(_, value)| value.as_f64());
            given.or_else(|| results.configs.get(&point)?[key].as_f64()).unwrap_or(1.0)
        };
        Some(WORKER_KEYS.into_iter().map(count).product())
    };
    let mixed = if grid.has_emulated() && !page.is_emulated { " (real and emulated)" } else { "" };
    for (key, title, label, unit) in METRICS {
        let ideal: Option<&dyn Fn(usize) -> Option<f64>> = match key {
            "event_rate" => Some(&first_rate),
            SPEEDUP => Some(&workers),
            _ => None,
        };
        let (id, title, estimate) =
            (&key.replace('_', "-"), &format!("{title}{mixed}"), &|point| {
                results.estimate(point, key)
            });
        let metric = Metric { id, title, label, unit, estimate, ideal };
        arrangement.charts(&metric).into_iter().for_each(|chart| page.chart(chart));
    }
}
