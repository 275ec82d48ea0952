//! Defines the rows of `rounds.csv`, which records a run's GVT rounds.
//!
//! A row is normally one round. A long run has too many rounds to store or plot, so consecutive
//! rounds can be merged into a *group*. A group also keeps the extremes of its rounds, so that a
//! spike in one round still shows. LVT stands for local virtual time.

use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};
use warpline::Round;

/// The columns of a [`RoundRow`], in the order of its fields.
pub(crate) const HEADER: &str = "round,wall_seconds,gvt,events_committed,events_processed,events_rolled_back,\
    event_rate,efficiency,lvt_min,lvt_mean,lvt_max,lvt_stddev,synchronous,workers_active,emulated";
/// The columns of [`Extremes`], which follow in a file whose rounds may be merged.
pub(crate) const EXTREMES_HEADER: &str = "rounds,event_rate_min,event_rate_max,efficiency_min,efficiency_max,\
    lead_min,lead_max,lvt_stddev_max,event_rate_at_stddev_max";
/// The last column of every file. It has the rate over a [window](super::window) of wall time.
pub(crate) const WINDOW_HEADER: &str = "event_rate_window";

/// The figures of a [`Round`], flattened into CSV columns.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct RoundRow {
    pub round: u64,
    pub wall_seconds: f64,
    pub gvt: f64,
    pub events_committed: u64,
    pub events_processed: u64,
    pub events_rolled_back: u64,
    pub event_rate: Option<f64>,
    pub efficiency: Option<f64>,
    pub lvt_min: Option<f64>,
    pub lvt_mean: Option<f64>,
    pub lvt_max: Option<f64>,
    pub lvt_stddev: Option<f64>,
    /// The number of the row's rounds that were synchronous, so 0 or 1 for a single round.
    pub synchronous: u64,
    /// Files from the first release lack this column and `emulated`.
    #[serde(default)]
    pub workers_active: Option<usize>,
    /// This is 1 if the run was on an emulated machine, and otherwise 0.
    #[serde(default)]
    pub emulated: u8,
}

impl RoundRow {
    pub fn of(round: &Round, is_emulated: bool) -> Self {
        Self {
            round: round.round,
            wall_seconds: round.wall_seconds,
            gvt: round.gvt,
            events_committed: round.events_committed,
            events_processed: round.events_processed,
            events_rolled_back: round.events_rolled_back,
            event_rate: round.event_rate,
            efficiency: round.efficiency,
            lvt_min: round.lvt.map(|lvt| lvt.min),
            lvt_mean: round.lvt.map(|lvt| lvt.mean),
            lvt_max: round.lvt.map(|lvt| lvt.max),
            lvt_stddev: round.lvt.map(|lvt| lvt.stddev),
            synchronous: round.synchronous.into(),
            workers_active: Some(round.workers_active),
            emulated: is_emulated.into(),
        }
    }
}

/// The least and greatest values among a group's rounds, which merging would otherwise hide. A
/// *lead* is an LVT minus the GVT of its round.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Extremes {
    /// The number of rounds in the group.
    pub rounds: u64,
    pub event_rate_min: Option<f64>,
    pub event_rate_max: Option<f64>,
    pub efficiency_min: Option<f64>,
    pub efficiency_max: Option<f64>,
    pub lead_min: Option<f64>,
    pub lead_max: Option<f64>,
    pub lvt_stddev_max: Option<f64>,
    pub event_rate_at_stddev_max: Option<f64>,
}

/// The event rate over a [window](super::window) of wall time: its least and greatest value at any
/// of a group's rounds, and its value at the last round.
#[derive(Clone, Copy, Default)]
pub(crate) struct WindowRate {
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub last: Option<f64>,
}

/// One round, or several consecutive rounds merged.
#[derive(Clone, Copy)]
pub(crate) struct RoundGroup {
    pub row: RoundRow,
    pub extremes: Extremes,
    pub window_rate: WindowRate,
}

impl From<RoundRow> for RoundGroup {
    fn from(row: RoundRow) -> Self {
        let lead = |lvt: Option<f64>| lvt.map(|lvt| lvt - row.gvt);
        let extremes = Extremes {
            rounds: 1,
            event_rate_min: row.event_rate,
            event_rate_max: row.event_rate,
            efficiency_min: row.efficiency,
            efficiency_max: row.efficiency,
            lead_min: lead(row.lvt_min),
            lead_max: lead(row.lvt_max),
            lvt_stddev_max: row.lvt_stddev,
            event_rate_at_stddev_max: row.event_rate,
        };
        Self { row, extremes, window_rate: WindowRate::default() }
    }
}

impl RoundGroup {
    /// Sets the window rate of a group that has one value of it.
    pub fn with_window_rate(self, rate: Option<f64>) -> Self {
        Self { window_rate: WindowRate { min: rate, max: rate, last: rate }, ..self }
    }

    /// Merges this group with the `later` one that follows it. `began` is the wall time at which
    /// this group started, which is when the previous round closed.
    ///
    /// Counts are added, the rate and the efficiency are worked out again, and the standard
    /// deviation of LVT is averaged. The row's other figures are those of the last round.
    fn merge(self, later: Self, began: f64) -> Self {
        let ((a, x), (b, y)) = ((self.row, self.extremes), (later.row, later.extremes));
        let both = |one: Option<f64>, other: Option<f64>, pick: &dyn Fn(f64, f64) -> f64| {
            one.zip(other).map(|(one, other)| pick(one, other)).or(one).or(other)
        };
        let rounds = x.rounds.saturating_add(y.rounds);
        let mean = |one, other| one + (other - one) * (y.rounds as f64 / rounds as f64);
        let committed = a.events_committed.saturating_add(b.events_committed);
        let processed = a.events_processed.saturating_add(b.events_processed);
        let per = |whole: f64| Some(committed as f64 / whole).filter(|ratio| ratio.is_finite());
        let row = RoundRow {
            events_committed: committed,
            events_processed: processed,
            events_rolled_back: a.events_rolled_back.saturating_add(b.events_rolled_back),
            event_rate: per(b.wall_seconds - began),
            efficiency: per(processed as f64),
            lvt_stddev: both(a.lvt_stddev, b.lvt_stddev, &mean),
            synchronous: a.synchronous.saturating_add(b.synchronous),
            ..b
        };
        let extremes = Extremes {
            rounds,
            event_rate_min: both(x.event_rate_min, y.event_rate_min, &f64::min),
            event_rate_max: both(x.event_rate_max, y.event_rate_max, &f64::max),
            efficiency_min: both(x.efficiency_min, y.efficiency_min, &f64::min),
            efficiency_max: both(x.efficiency_max, y.efficiency_max, &f64::max),
            lead_min: both(x.lead_min, y.lead_min, &f64::min),
            lead_max: both(x.lead_max, y.lead_max, &f64::max),
            ..if x.lvt_stddev_max > y.lvt_stddev_max { x } else { y }
        };
        let window_rate = WindowRate {
            min: both(self.window_rate.min, later.window_rate.min, &f64::min),
            max: both(self.window_rate.max, later.window_rate.max, &f64::max),
            ..later.window_rate
        };
        Self { row, extremes, window_rate }
    }
}

/// Holds any number of rounds in a bounded number of groups. Whenever all groups are full, they are
/// merged in pairs, which doubles the size of a group.
pub(crate) struct MergedRounds {
    pub groups: Vec<RoundGroup>,
    /// The limit on the number of groups.
    most: NonZeroUsize,
    /// The number of pushes that fill a group.
    size: u64,
    /// The number of pushes that the last group has had. It starts equal to `size`, so that the
    /// first push opens a group.
    in_last: u64,
}

impl MergedRounds {
    pub fn new(most: NonZeroUsize) -> Self {
        Self { groups: Vec::new(), most, size: 1, in_last: 1 }
    }

    pub fn push(&mut self, group: RoundGroup) {
        if self.in_last == self.size && self.groups.len() == self.most.get() {
            self.halve();
        }
        if self.in_last == self.size {
            self.groups.push(group);
            self.in_last = 1;
        } else {
            let last = self.groups.len() - 1;
            self.groups[last] = self.groups[last].merge(group, self.time_before(last));
            self.in_last += 1;
        }
    }

    /// Returns the wall time at which group number `index` started.
    fn time_before(&self, index: usize) -> f64 {
        index.checked_sub(1).map_or(0.0, |before| self.groups[before].row.wall_seconds)
    }

    /// Merges the groups in pairs.
    fn halve(&mut self) {
        let merge = |(index, pair): (usize, &[RoundGroup])| {
            pair[1..]
                .iter()
                .fold(pair[0], |one, &other| one.merge(other, self.time_before(2 * index)))
        };
        let halved = self.groups.chunks(2).enumerate().map(merge).collect();
        self.in_last *= if self.groups.len().is_multiple_of(2) { 2 } else { 1 };
        (self.groups, self.size) = (halved, 2 * self.size);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files;
    use crate::results::rounds_file::read;

    #[test]
    fn merging_keeps_the_sums_and_one_peak_in_many_rounds() {
        let folder = tempfile::tempdir().unwrap();
        let row = |round: u32| {
            let peak = if round == 3137 { 9 } else { 1 };
            format!("{round},{round},{round},{peak},{peak},0,{peak},1,,,,{peak},1,2,0\n")
        };
        let rows: String = (1..=10_000).map(row).collect();
        std::fs::write(folder.path().join(files::ROUNDS), format!("{HEADER}\n{rows}10001,3"))
            .unwrap();
        for most in [1, 2, 7, 600] {
            let mut merged = MergedRounds::new(NonZeroUsize::new(most).unwrap());
            read(folder.path(), None, |group| merged.push(group)).unwrap();
            let groups = merged.groups;
            assert!((most.div_ceil(2)..=most).contains(&groups.len()));
            assert_eq!(groups.iter().map(|it| it.row.synchronous).sum::<u64>(), 10_000);
            assert_eq!(groups.iter().map(|it| it.row.events_committed).sum::<u64>(), 10_008);
            for RoundGroup { row, extremes, .. } in &groups {
                let mean = row.events_committed as f64 / extremes.rounds as f64;
                assert!(
                    row.event_rate == Some(mean) && (row.lvt_stddev.unwrap() - mean).abs() < 1e-9
                );
                let peak = Some(if mean > 1.0 { 9.0 } else { 1.0 });
                assert_eq!([extremes.event_rate_max, extremes.event_rate_at_stddev_max], [peak; 2]);
            }
        }
    }
}
