//! How long a slot is, how many the ring has, and when to change either.
//!
//! A change moves every event, so a review waits until the set has done about that much work, and
//! twice as long if the last change did not help.

pub(super) const WORD_SLOTS: u64 = 64;
/// Fewer make events share slots, and more make the cursor search empty ones.
const SLOTS_PER_EVENT: f64 = 8.0;
/// More events than this, or than fit in so many bytes, would not stay in cache in the ring.
const MOST_IN_RING: usize = 1500;
const RING_BYTES: usize = 128 << 10;
/// So few have a ring in any case, since ticks of their own would each hold one or none.
const ALWAYS_IN_RING: usize = 64;
/// The ring's ticks before the cursor's, for stragglers, and after it.
const BUCKETS_BEHIND: u64 = 2;
const BUCKETS_AHEAD: u64 = 5;
/// Without a ring, a slot only ranks an event within its tick.
const PREFIX_BITS: u32 = u16::BITS;
/// The earliest events, from which the density is estimated.
const SAMPLE: usize = 1024;
/// Gaps are measured across this many distinct times, to average out chance.
const STRIDE: usize = 16;
const LEAST_WAIT: u64 = 256;
/// The wanted size of a bucket wavers, so once a review has found it met, the next one waits this long.
const SETTLED_WAIT: u64 = 32_768;
/// For each pop: the most that may share a slot, and the most words that may be searched.
const MOST_COLLIDED: f64 = 0.2;
const MOST_SCANNED: f64 = 0.3;
/// The factor by which a bucket that is taken whole may miss its wanted size.
const BUCKET_TOLERANCE: f64 = 1.33;
/// A bucket of so many events costs little to open, beside the events themselves.
const AMPLE_BUCKET: f64 = 128.0;

/// Adding this rounds a float to a whole number in the low bits of its representation. Unlike a
/// cast it is one instruction, and it stays monotone for numbers of any size.
const ROUNDER: f64 = (1u64 << 52) as f64;

/// Maps times to slots and ticks. Any monotone map is correct; a good one is merely faster.
#[derive(Clone, Copy)]
pub(super) struct Geometry {
    /// How many events, or sets of ties, it expects in a unit of time.
    pub density: f64,
    slots_per_time: f64,
    /// A tick has two to this power slots.
    pub bucket_bits: u32,
    /// The number of events that it suits.
    population: usize,
    most_in_ring: usize,
    /// Events that are taken a tick at a time have no use for a ring.
    allows_ring: bool,
}

impl Geometry {
    /// Everything is in one slot. A ring cannot say which LPs come next, so it is only for events whose
    /// LPs stay in cache with them.
    pub fn unfitted(event_bytes: usize, are_lps_cached: bool) -> Self {
        let most_in_ring = if are_lps_cached {
            (RING_BYTES / event_bytes).clamp(ALWAYS_IN_RING, MOST_IN_RING)
        } else {
            ALWAYS_IN_RING
        };
        Self {
            density: 0.0,
            slots_per_time: 0.0,
            bucket_bits: PREFIX_BITS,
            population: usize::MAX,
            most_in_ring,
            allows_ring: true,
        }
    }

    /// Everything is in one slot again.
    pub fn emptied(self) -> Self {
        let Self { most_in_ring, allows_ring, .. } = self;
        Self { most_in_ring, allows_ring, ..Self::unfitted(1, false) }
    }

    /// The same, with or without leave to have a ring. If that changes whether it has one, it must be fitted again.
    pub fn allowing_ring(self, allows_ring: bool) -> Self {
        Self { allows_ring, ..self }
    }

    /// The same with ticks that are `factor` times as short, for `population` events.
    fn finer(self, factor: f64, population: usize) -> Self {
        let per_time = self.density / self.events_per_bucket(self.population) * factor;
        self.fitted(per_time * self.events_per_bucket(population), population)
    }

    fn fitted(self, density: f64, population: usize) -> Self {
        let geometry = Self { density: density.clamp(1e-300, 1e304), population, ..self };
        let events_per_bucket = geometry.events_per_bucket(population);
        let (bucket_bits, slots_per_event) = if geometry.has_ring() {
            ((events_per_bucket * SLOTS_PER_EVENT).log2().ceil() as u32, SLOTS_PER_EVENT)
        } else {
            (PREFIX_BITS, f64::from(1 << PREFIX_BITS) / events_per_bucket)
        };
        Self { slots_per_time: geometry.density * slots_per_event, bucket_bits, ..geometry }
    }

    /// A ring is long enough for nearly all events. Without one, long ticks spread the cost of a sort
    /// and keep the buckets being filled few, and short ones make few events late.
    fn events_per_bucket(self, population: usize) -> f64 {
        if self.has_ring() {
            (population as f64 / 1.5).max(64.0)
        } else if self.allows_ring || population <= 512 * 512 {
            (population as f64 / 16.0).clamp(32.0, 512.0)
        } else {
            // Ticks that are not sorted can be longer, so that most events go straight to a near bucket.
            (population as f64 / 512.0).min(2048.0)
        }
    }

    /// The earliest of these times and a geometry for them, unless there are none.
    pub fn for_sample(self, mut times: Vec<f64>, len: usize) -> Option<(f64, Self)> {
        let sampled = times.len();
        times.dedup();
        let first = *times.first()?;
        // With one instant so far, expect the next to be as far away again.
        let gap = typical_gap(&times).unwrap_or(if first > 0.0 { first } else { 1.0 });
        let fitted = self.fitted(1.0 / gap, len);
        // A slot of the ring is for one time however many events have it, but a tick should hold no more
        // ties than fill it.
        let tie = (sampled as f64 / times.len() as f64).min(2.0 * fitted.events_per_bucket(len));
        Some((first, if fitted.has_ring() { fitted } else { self.fitted(tie / gap, len) }))
    }

    pub fn is_fitted(self) -> bool {
        self.slots_per_time > 0.0
    }

    #[inline(always)]
    pub fn slot(self, time: f64) -> u64 {
        (time * self.slots_per_time + ROUNDER).to_bits()
    }

    #[inline(always)]
    pub fn bucket(self, time: f64) -> u64 {
        self.slot(time) >> self.bucket_bits
    }

    /// The same as [`bucket`](Self::bucket) for a geometry with no ring, and a little quicker.
    #[inline(always)]
    pub fn bucket_without_ring(self, time: f64) -> u64 {
        debug_assert_eq!(self.bucket_bits, PREFIX_BITS);
        self.slot(time) >> PREFIX_BITS
    }

    /// The bits of the least time in `slot` or a later one.
    #[inline]
    pub fn first_time_in(&self, slot: u64) -> u64 {
        let is_before = |bits: u64| self.slot(f64::from_bits(bits)) < slot;
        let guess = ((f64::from_bits(slot) - ROUNDER - 0.5) / self.slots_per_time).to_bits();
        let (mut low, mut high) = (0, f64::INFINITY.to_bits());
        if (2..high - 2).contains(&guess) && is_before(guess - 2) && !is_before(guess + 2) {
            (low, high) = (guess - 1, guess + 2);
        } else if !is_before(0) {
            return 0;
        }
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = std::hint::select_unpredictable(
                is_before(middle),
                (middle + 1, high),
                (low, middle),
            );
        }
        low
    }

    #[inline(always)]
    pub fn has_ring(self) -> bool {
        self.allows_ring && self.population <= self.most_in_ring
    }

    #[inline]
    pub fn ring_slots(self) -> u64 {
        if self.has_ring() { (BUCKETS_BEHIND + 1 + BUCKETS_AHEAD) << self.bucket_bits } else { 0 }
    }

    /// The last tick in a ring whose cursor is in `bucket`.
    #[inline]
    pub fn ring_reach(bucket: u64) -> u64 {
        bucket + BUCKETS_AHEAD
    }

    fn suits(self, population: usize) -> bool {
        let ratio = self.events_per_bucket(population) / self.events_per_bucket(self.population);
        let is_well_placed = if self.has_ring() {
            population <= 2 * self.most_in_ring
        } else {
            population > self.most_in_ring / 2
        };
        is_well_placed && (0.4..2.5).contains(&ratio)
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct ScaleTuner {
    /// Events since the last review that shared a slot of the ring with one of another time.
    pub collided: u64,
    /// Those that came for a front that was already sorted.
    pub late: u64,
    /// Words by which the ring has moved on.
    scanned: u64,
    /// Ticks sorted whole, and the distinct times in them.
    buckets_opened: u64,
    instants: u64,
    /// Among events that are taken a tick at a time: how many shorter buckets could have kept apart, and
    /// the bits of the time of the last tie.
    separable: f64,
    tie_time: u64,
    /// Counts of pops.
    reviewed_at: u64,
    due_at: u64,
    /// Reviews in a row that have found the fit wanting.
    misfits: u32,
}

impl ScaleTuner {
    pub fn new() -> Self {
        Self { due_at: LEAST_WAIT, ..Self::default() }
    }

    /// For a rebuilt set of `len` events, which counts its pops from 0.
    pub fn restarted(self, len: usize) -> Self {
        Self { due_at: self.wait(len), misfits: self.misfits, ..Self::new() }
    }

    fn wait(self, len: usize) -> u64 {
        (LEAST_WAIT + len as u64 / 2) << self.misfits.min(8)
    }

    /// However far it goes, a leap over empty slots costs about as much as searching a tick.
    #[inline]
    pub fn saw_slots(&mut self, slots: u64, geometry: Geometry) {
        self.scanned += slots.min(1 << geometry.bucket_bits) / WORD_SLOTS;
    }

    #[inline]
    pub fn saw_bucket(&mut self, instants: u64) {
        self.buckets_opened += 1;
        self.instants += instants;
    }

    /// So many `events` have been taken as a tick. No bucket can part a tie, so however many events
    /// have one time, they count as a full bucket at most.
    #[inline]
    pub fn saw_taken(&mut self, events: usize, tie_time: Option<u64>, bucket_events: f64) {
        self.separable += match tie_time {
            None => events as f64,
            Some(time) if std::mem::replace(&mut self.tie_time, time) == time => 0.0,
            Some(_) => (events as f64).min(bucket_events),
        };
    }

    #[inline(always)]
    pub fn is_due(&self, popped: u64) -> bool {
        popped >= self.due_at
    }

    /// The earliest time and a better geometry, if the work since the last review calls for one.
    pub fn review(
        &mut self,
        popped: u64,
        len: usize,
        geometry: Geometry,
        bucket_events: Option<f64>,
        earliest_times: &dyn Fn() -> Vec<f64>,
    ) -> Option<(f64, Geometry)> {
        let pops = (popped - self.reviewed_at) as f64;
        let change = match bucket_events {
            Some(wanted) => self.for_whole_buckets(pops, wanted),
            None if geometry.has_ring() => self.for_ring(pops),
            None => self.for_sorted_buckets(pops, geometry),
        };
        let fits = change.is_none() && (bucket_events.is_some() || geometry.suits(len));
        let misfits = if fits { self.misfits.saturating_sub(1) } else { self.misfits + 1 };
        *self =
            Self { reviewed_at: popped, due_at: popped + self.wait(len), misfits, ..Self::new() };
        if fits {
            self.due_at += if bucket_events.is_some() { SETTLED_WAIT } else { 0 };
            return None;
        }
        let (first, sampled) = geometry.for_sample(earliest_times(), len)?;
        let density = match (change, bucket_events) {
            (Some(factor), Some(_)) => geometry.finer(factor, len).density,
            _ => geometry.density * change.unwrap_or(1.0),
        };
        // Counts can only show that many events share a slot or tick, and not how many more would.
        let is_far_off = change.is_some_and(|factor| factor > 16.0);
        Some((
            first,
            geometry.fitted(if is_far_off { density.max(sampled.density) } else { density }, len),
        ))
    }

    /// The factor by which the density is off, if by much.
    /// Where events come in bursts, slots are both too long and too short, and no scale is better.
    fn for_ring(&self, pops: f64) -> Option<f64> {
        let factor = SLOTS_PER_EVENT * pops / (WORD_SLOTS * self.scanned.max(1)) as f64;
        let collided = (self.collided + self.late) as f64 / pops;
        match (collided > MOST_COLLIDED, self.scanned as f64 / pops > MOST_SCANNED) {
            (true, false) => Some(factor.clamp(1.5, if collided > 0.5 { f64::MAX } else { 4.0 })),
            (false, true) => Some(factor),
            _ => None,
        }
    }

    /// The factor by which buckets that are taken whole should be shorter, if by much, to hold the `wanted`
    /// events. Short buckets can be taken several at a time, so they matter less if they are not tiny.
    fn for_whole_buckets(&self, pops: f64, wanted: f64) -> Option<f64> {
        let buckets = self.buckets_opened.max(1) as f64;
        // One more bucket may have been opened before the last review, and taken since.
        let (held, separable) = (pops / buckets, self.separable / (buckets + 1.0));
        if held < (wanted / BUCKET_TOLERANCE).min(AMPLE_BUCKET.max(wanted / 3.0)) {
            Some(held / wanted)
        } else {
            let tolerance = if wanted > 4.0 * AMPLE_BUCKET { 2.0 } else { BUCKET_TOLERANCE };
            (separable > wanted * tolerance).then_some(separable / wanted)
        }
    }

    /// The same as [`for_ring`](Self::for_ring) for ticks that are sorted. Ties fill a tick however short it is.
    fn for_sorted_buckets(&self, pops: f64, geometry: Geometry) -> Option<f64> {
        let ideal =
            self.buckets_opened.max(1) as f64 * geometry.events_per_bucket(geometry.population);
        let untied = (self.instants + self.late) as f64;
        if pops < ideal / 2.0 {
            Some(pops / ideal)
        } else if untied > ideal * 2.0 {
            Some(untied / ideal)
        } else {
            (self.late as f64 > pops / 4.0 && pops > ideal * 4.0).then_some(4.0)
        }
    }
}

/// Picks the [`SAMPLE`] earliest of any number of times, in memory for twice that many.
pub(super) struct EarliestTimes {
    time_bits: Vec<u64>,
    /// A time at or above this cannot be among the earliest.
    bound: u64,
}

impl EarliestTimes {
    pub fn new() -> Self {
        Self { time_bits: Vec::new(), bound: u64::MAX }
    }

    #[inline]
    pub fn add(&mut self, time_bits: u64) {
        if time_bits < self.bound {
            self.keep(time_bits);
        }
    }

    fn keep(&mut self, time_bits: u64) {
        self.time_bits.push(time_bits);
        if self.time_bits.len() == 2 * SAMPLE {
            self.bound = *self.time_bits.select_nth_unstable(SAMPLE).1;
            self.time_bits.truncate(SAMPLE + 1);
        }
    }

    /// The earliest times, in order.
    pub fn finish(mut self) -> Vec<f64> {
        self.time_bits.sort_unstable();
        self.time_bits.into_iter().take(SAMPLE).map(f64::from_bits).collect()
    }
}

/// The gap between neighbouring times where they are dense. A low quantile ignores far timers.
fn typical_gap(times: &[f64]) -> Option<f64> {
    let stride = STRIDE.min(times.len() / 2);
    let mut spans: Vec<f64> = times.iter().zip(&times[stride..]).map(|(a, b)| b - a).collect();
    let rank = spans.len() / 3;
    (stride > 0).then(|| *spans.select_nth_unstable_by(rank, f64::total_cmp).1 / stride as f64)
}
