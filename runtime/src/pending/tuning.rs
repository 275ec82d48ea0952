//! When to change the tick, and to what.
//!
//! Fitting looks at every event, so it waits until the set has done about that much work, and only
//! happens if the ticks have been too full or too empty. When a fit changes nothing (ties, a tiny
//! population) the wait doubles.

use super::wheel::Scale;

/// The earliest events, from which the density is estimated.
const SAMPLE: usize = 1024;
/// Gaps are measured across this many distinct times, to average out chance.
const STRIDE: usize = 16;
const LEAST_WAIT: usize = 256;

pub(super) struct Tuner {
    ticks: usize,
    sorted: usize,
    late: usize,
    wait: usize,
}

impl Tuner {
    pub fn new() -> Self {
        Self { ticks: 0, sorted: 0, late: 0, wait: LEAST_WAIT }
    }

    #[inline]
    pub fn saw_tick(&mut self, events: usize) {
        self.ticks += 1;
        self.sorted += events;
    }

    #[inline]
    pub fn saw_late(&mut self) {
        self.late += 1;
    }

    #[inline]
    pub fn is_due(&mut self, len: usize) -> bool {
        self.sorted + self.late >= self.wait && self.is_ill_fitted(len)
    }

    #[cold]
    fn is_ill_fitted(&mut self, len: usize) -> bool {
        let per_tick = (self.sorted + self.late) as f64 / self.ticks.max(1) as f64;
        *self = Self { wait: self.wait.max(len / 2), ..Self::new() };
        !(0.5..2.0).contains(&(per_tick / events_per_tick(len)))
    }

    /// A scale and cursor for events at these times, or `None` if the present ones will do.
    pub fn fit(
        &mut self,
        time_bits: impl Iterator<Item = u64>,
        scale: Scale,
        cursor: u64,
    ) -> Option<(Scale, u64)> {
        let mut times: Vec<u64> = time_bits.collect();
        let len = times.len();
        if len > SAMPLE {
            times.select_nth_unstable(SAMPLE);
            times.truncate(SAMPLE);
        }
        times.sort_unstable();
        let sampled = times.len();
        times.dedup();
        let times: Vec<f64> = times.into_iter().map(f64::from_bits).collect();

        let first = *times.first()?;
        let ticks_per_time = match typical_gap(&times) {
            // Tied events cannot be separated, so a tick never needs to be shorter than a gap.
            Some(gap) => {
                (sampled as f64 / times.len() as f64 / events_per_tick(len)).min(2.0) / gap
            }
            // One instant so far: expect the next to be as far away again.
            None if scale.ticks_per_time == 0.0 && first > 0.0 => 2.0 / first,
            None => scale.ticks_per_time,
        }
        .min(f64::MAX);

        let similar = (0.7..1.4).contains(&(ticks_per_time / scale.ticks_per_time));
        let overshot = scale.tick(first) + 4 < cursor;
        if ticks_per_time == 0.0 || (similar && !overshot) {
            self.wait = (self.wait * 2).min((len + LEAST_WAIT) * 64);
            return None;
        }
        self.wait = len + LEAST_WAIT;
        // The cursor starts before the earliest events, so that they are sorted rather than heaped.
        let scale = Scale { ticks_per_time };
        Some((scale, scale.tick(first) - 1))
    }
}

/// Long ticks keep the buckets being filled few enough to stay in cache, and spread the cost of
/// opening one. Short ticks make few events late.
fn events_per_tick(len: usize) -> f64 {
    (len as f64 / 24.0).clamp(24.0, 512.0)
}

/// The gap between neighbouring times where they are dense. A low quantile ignores far timers.
fn typical_gap(times: &[f64]) -> Option<f64> {
    let stride = STRIDE.min(times.len() / 2);
    let mut spans: Vec<f64> = times.iter().zip(&times[stride..]).map(|(a, b)| b - a).collect();
    let rank = spans.len() / 3;
    (stride > 0).then(|| *spans.select_nth_unstable_by(rank, f64::total_cmp).1 / stride as f64)
}
