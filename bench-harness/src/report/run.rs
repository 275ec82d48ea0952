//! The report on one run.

use std::path::Path;

use serde_json::Value;

use super::chart::{Axis, Chart, Point, Style};
use super::page::Page;
use crate::failure::Fallible;
use crate::run::rounds::{self, Row};
use crate::run::summary::{self, TIME_SPLIT};
use crate::table::{Table, count, label};
use crate::{files, host};

/// About the plot's width in pixels. Rounds are merged into at most this many bins.
const MOST_BINS: usize = 600;

/// A quantity over some rounds: a weighted mean, and the extremes that the mean would hide.
#[derive(Clone, Copy)]
struct Envelope {
    sum: f64,
    weight: f64,
    low: f64,
    high: f64,
}

impl Envelope {
    fn of(value: Option<f64>, weight: f64) -> Self {
        match value {
            Some(value) => Self { sum: value * weight, weight, low: value, high: value },
            None => Self { sum: 0.0, weight: 0.0, low: f64::INFINITY, high: f64::NEG_INFINITY },
        }
    }

    fn merge(self, other: Self) -> Self {
        Self {
            sum: self.sum + other.sum,
            weight: self.weight + other.weight,
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    fn at(self, x: f64) -> Point {
        Point { x, y: self.sum / self.weight, low: self.low, high: self.high }
    }
}

#[derive(Clone, Copy)]
struct Bin {
    rounds: u64,
    /// The last round in the bin: its number, and its wall time and GVT.
    round: f64,
    progress: Point,
    rate: Envelope,
    efficiency: Envelope,
    lead: Envelope,
    /// Disparity and rate in the bin's last round, and in its round of greatest disparity.
    sample: Point,
    peak: Point,
}

impl Bin {
    fn of(row: &Row, seconds: f64) -> Self {
        let (rate, lead) = (row.event_rate.map(|rate| rate / 1e6), |lvt: Option<f64>| {
            lvt.map(|lvt| lvt - row.gvt)
        });
        let sample = Point::at(row.lvt_stddev.unwrap_or(f64::NAN), rate.unwrap_or(f64::NAN));
        let extremes =
            Envelope::of(lead(row.lvt_min), 0.0).merge(Envelope::of(lead(row.lvt_max), 0.0));
        Self {
            rounds: 1,
            round: row.round as f64,
            progress: Point::at(row.wall_seconds, row.gvt),
            rate: Envelope::of(rate, seconds),
            efficiency: Envelope::of(
                row.efficiency.map(|share| 100.0 * share),
                row.events_processed as f64,
            ),
            lead: Envelope::of(lead(row.lvt_mean), 1.0).merge(extremes),
            sample,
            peak: sample,
        }
    }

    fn merge(self, later: Self) -> Self {
        Self {
            rounds: self.rounds + later.rounds,
            rate: self.rate.merge(later.rate),
            efficiency: self.efficiency.merge(later.efficiency),
            lead: self.lead.merge(later.lead),
            peak: if self.peak.x > later.peak.x { self.peak } else { later.peak },
            ..later
        }
    }
}

/// Reads any number of rounds in constant memory, doubling the bins' size as they fill.
fn read_bins(folder: &Path, is_emulated: &mut bool) -> Fallible<(Vec<Bin>, u64)> {
    let (mut bins, mut size, mut wall_seconds) = (Vec::<Bin>::new(), 1, 0.0);
    rounds::read(folder, |row| {
        *is_emulated |= row.emulated == 1;
        let bin = Bin::of(
            &row,
            row.wall_seconds - std::mem::replace(&mut wall_seconds, row.wall_seconds),
        );
        if bins.len() == MOST_BINS && bins[MOST_BINS - 1].rounds == size {
            bins = bins.chunks(2).map(|pair| pair[0].merge(pair[1])).collect();
            size *= 2;
        }
        match bins.last_mut().filter(|last| last.rounds < size) {
            Some(last) => *last = last.merge(bin),
            None => bins.push(bin),
        }
    })?;
    Ok((bins, size))
}

pub(super) fn page(folder: &Path) -> Fallible<Page> {
    let path = folder.join(files::SUMMARY);
    let summary = path.exists().then(|| files::read_json(&path)).transpose()?;
    let mut page =
        Page::new(summary.as_ref().map_or("An unfinished run".to_owned(), summary::headline));
    match &summary {
        None => page.text("There is no summary: the run is still going, or was killed. These are its rounds so far."),
        Some(summary) => {
            page.text(host::caption(&summary["host"]));
            let notes = summary["warnings"].as_array().into_iter().flatten().chain([&summary["error"]]);
            notes.filter_map(Value::as_str).for_each(|note| page.text(format!("Note: {note}.")));
            page.table(summary::overview(summary));
            page.table(Table::of_object(&summary["model"]));
        }
    }
    add_rounds(&mut page, folder)?;
    if let Some(summary) = &summary {
        page.heading("Workers");
        page.chart(time_split(summary["workers"].as_array().map_or(&[], Vec::as_slice)));
        page.table(summary::workers(summary));
        page.heading("Settings");
        page.table(Table::of_object(&summary["config"]));
    }
    Ok(page)
}

fn add_rounds(page: &mut Page, folder: &Path) -> Fallible {
    let (bins, size) = read_bins(folder, &mut page.is_emulated)?;
    page.heading(format!("Rounds{}", label(page.is_emulated)));
    if size > 1 {
        page.text(format!(
            "Each point of a line is the mean of {} rounds. Its band spans their extremes.",
            count(size)
        ));
    }
    let style = if bins.len() > 1 { Style::Line } else { Style::Markers };
    let rate = || Axis::from_zero("committed events (million/s)");
    let by_round = |id, title, y, of: fn(&Bin) -> Envelope| {
        Chart::new(id, title, Axis::from_zero("GVT round"), y).with(
            "",
            style,
            bins.iter().map(|bin| of(bin).at(bin.round)),
        )
    };
    let progress = Chart::new(
        "gvt",
        "GVT against wall time",
        Axis::from_zero("wall time (s)"),
        Axis::from_zero("GVT (virtual time)"),
    );
    page.chart(progress.with("", style, bins.iter().map(|bin| bin.progress)));
    page.chart(by_round("rate", "Event rate by round", rate(), |bin| bin.rate));
    page.chart(by_round(
        "efficiency",
        "Efficiency by round",
        Axis::from_zero("committed / processed (%)"),
        |bin| bin.efficiency,
    ));
    page.chart(by_round(
        "lvt-band",
        "LVT band: least, mean and greatest",
        Axis::linear("LVT − GVT (virtual time)"),
        |bin| bin.lead,
    ));
    let scatter = Chart::new(
        "disparity",
        "Event rate against disparity",
        Axis::from_zero("standard deviation of LVT (virtual time)"),
        rate(),
    );
    page.chart(scatter.with("", Style::Cloud, bins.iter().flat_map(|bin| [bin.sample, bin.peak])));
    Ok(())
}

fn time_split(workers: &[Value]) -> Chart {
    let ticks = (0..workers.len()).map(|id| (id as f64, id.to_string())).collect();
    let chart = Chart::new(
        "time-split",
        "Each worker's time",
        Axis { ticks, ..Axis::linear("worker") },
        Axis::from_zero("wall time (s)"),
    );
    let mut floors = vec![0.0; workers.len()];
    TIME_SPLIT.into_iter().fold(chart, |chart, part| {
        let bars = workers.iter().zip(&mut floors).enumerate().map(|(id, (worker, floor))| {
            let low = *floor;
            *floor += worker["seconds"][part].as_f64().unwrap_or(0.0);
            Point { x: id as f64, y: *floor, low, high: *floor }
        });
        chart.with(part, Style::Bars, bars)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_peak_in_many_rounds_survives() {
        let folder = tempfile::tempdir().unwrap();
        let row = |round: u32| {
            format!(
                "{round},{round},{round},1,1,0,{},1,,,,,0,2,0\n",
                if round == 31_337 { 9e6 } else { 1e6 }
            )
        };
        let rows: String = (1..=100_000).map(row).collect();
        std::fs::write(
            folder.path().join(files::ROUNDS),
            format!("{}\n{rows}100001,3", rounds::HEADER),
        )
        .unwrap();
        let (bins, _) = read_bins(folder.path(), &mut false).unwrap();
        assert!(bins.len() <= MOST_BINS);
        assert_eq!(bins.iter().map(|bin| bin.rounds).sum::<u64>(), 100_000);
        assert_eq!(bins.iter().filter(|bin| bin.rate.high == 9.0).count(), 1);
    }
}
