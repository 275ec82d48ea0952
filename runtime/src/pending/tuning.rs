//! Chooses the lengths of slots and buckets, and decides when to change them.
//!
//! A [`Geometry`] maps times to slots and buckets. It is *fitted* to a *population*, which is a
//! number of pending events, and to their *density* in virtual time. The [`ScaleTuner`] counts the
//! work that a bad fit causes, and now and then *reviews* those counts. A *tie* is a group of
//! events with one time, which no geometry can separate.
//!
//! A change of geometry moves every event. So a review waits until the pending set has done about
//! as much work as a change would cost, and the wait doubles after each review that finds a bad
//! fit.

/// The number of slots that one word of the ring's bitmap covers.
pub(super) const WORD_SLOTS: u64 = 64;
/// The number of the ring's slots for each event. With fewer, events would share slots. With more,
/// the cursor would spend its time searching empty slots.
const SLOTS_PER_EVENT: f64 = 8.0;
/// The most events for which a ring is used. More would not stay in cache.
const MOST_IN_RING: usize = 1500;
/// The most bytes of events for which a ring is used, for the same reason.
const RING_BYTES: usize = 128 << 10;
/// Up to this many events get a ring whatever their size and the size of their LPs, because each
/// bucket would otherwise hold one event or none.
const ALWAYS_IN_RING: usize = 64;
/// The buckets that the ring covers before the cursor's bucket. They are there for stragglers.
const BUCKETS_BEHIND: u64 = 2;
/// The buckets that the ring covers after the cursor's bucket.
const BUCKETS_AHEAD: u64 = 5;
/// Without a ring, a bucket has 2 to this power slots. A slot then serves only as the prefix by
/// which [the radix sort](super::order) orders an event within its bucket.
const PREFIX_BITS: u32 = u16::BITS;
/// The density is estimated from this many of the earliest events.
const SAMPLE: usize = 1024;
/// Gaps between times are averaged over this many distinct times, to even out chance.
const STRIDE: usize = 16;
/// The fewest pops between two reviews.
const LEAST_WAIT: u64 = 256;
/// The extra pops before the next review, once buckets that are taken whole have been found to have
/// the wanted size. The wait is long because the wanted size keeps changing a little.
const SETTLED_WAIT: u64 = 32_768;
/// The ring's slots are too long if more than this share of the popped events had to share a slot.
const MOST_COLLIDED: f64 = 0.2;
/// The ring's slots are too short if the cursor passes more than this many words for each pop.
const MOST_SCANNED: f64 = 0.3;
/// The factor by which a bucket that is taken whole may miss its wanted size.
const BUCKET_TOLERANCE: f64 = 1.33;
/// Opening a bucket of this many events costs little, compared with the events themselves.
const AMPLE_BUCKET: f64 = 128.0;

/// Adding this number to a float rounds it to a whole number, which ends up in the low bits of the
/// sum's representation. Unlike a cast, the addition is one instruction, and it stays monotone for
/// numbers of any size.
const ROUNDER: f64 = (1u64 << 52) as f64;

/// Maps times to the numbers of slots and buckets. Any monotone map gives correct results, and a
/// well fitted one is merely faster.
#[derive(Clone, Copy)]
pub(super) struct Geometry {
    /// The expected number of events in a unit of time. A tie counts as one event if there is a
    /// ring, and a very large tie counts as fewer events than it has in any case.
    pub density: f64,
    /// The number of slots in a unit of time. It is 0 until the geometry is fitted.
    slots_per_time: f64,
    /// A bucket has 2 to this power slots.
    pub bucket_bits: u32,
    /// The number of events that the geometry was fitted to.
    population: usize,
    /// The greatest population that gets a ring.
    most_in_ring: usize,
    /// This is false while events are taken a tick at a time, since a ring is of no use then.
    allows_ring: bool,
}

impl Geometry {
    /// Returns a geometry that puts all times in one slot.
    ///
    /// A ring cannot tell which LPs come next, so they cannot be prefetched. Unless the LPs stay in
    /// cache anyway, a ring is therefore used only for very few events.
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

    /// Returns an unfitted geometry that keeps this geometry's rules for when to use a ring.
    pub fn emptied(self) -> Self {
        let Self { most_in_ring, allows_ring, .. } = self;
        Self { most_in_ring, allows_ring, ..Self::unfitted(1, false) }
    }

    /// Returns this geometry with a ring allowed or forbidden. If that changes
    /// [`has_ring`](Self::has_ring), the caller must fit the result again.
    pub fn allowing_ring(self, allows_ring: bool) -> Self {
        Self { allows_ring, ..self }
    }

    /// Returns a geometry for `population` events, with `factor` times as many buckets in a unit of
    /// time as this one has.
    fn finer(self, factor: f64, population: usize) -> Self {
        let per_time = self.density / self.events_per_bucket(self.population) * factor;
        self.fitted(per_time * self.events_per_bucket(population), population)
    }

    /// Returns a geometry that is fitted to this `density` and `population`.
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

    /// How many events a bucket should hold, out of `population`.
    ///
    /// With a ring, buckets are long enough for the ring to cover nearly all events. Without a
    /// ring, their length is a compromise. Long buckets spread the cost of a sort, and few of them
    /// are being filled at a time. With short buckets, few events arrive after their bucket has
    /// been sorted.
    fn events_per_bucket(self, population: usize) -> f64 {
        if self.has_ring() {
            (population as f64 / 1.5).max(64.0)
        } else if self.allows_ring || population <= 512 * 512 {
            (population as f64 / 16.0).clamp(32.0, 512.0)
        } else {
            // Buckets that are not sorted can be longer, so that most events go straight to one of
            // the wheel's near buckets.
            (population as f64 / 512.0).min(2048.0)
        }
    }

    /// Fits a geometry to a set of `len` events, whose earliest `times` are given in order. Returns
    /// the first time and the geometry, or `None` if there are no times.
    pub fn for_sample(self, mut times: Vec<f64>, len: usize) -> Option<(f64, Self)> {
        let sampled = times.len();
        times.dedup();
        let first = *times.first()?;
        // If there is only one time so far, assume that the next is as far from it as it is from 0.
        let gap = typical_gap(&times).unwrap_or(if first > 0.0 { first } else { 1.0 });
        let fitted = self.fitted(1.0 / gap, len);
        // A slot of the ring is meant for one time, however many events have that time. A bucket is
        // meant for a number of events, so without a ring the density is multiplied by the size of
        // a typical tie, up to two full buckets.
        let tie = (sampled as f64 / times.len() as f64).min(2.0 * fitted.events_per_bucket(len));
        Some((first, if fitted.has_ring() { fitted } else { self.fitted(tie / gap, len) }))
    }

    pub fn is_fitted(self) -> bool {
        self.slots_per_time > 0.0
    }

    /// The number of the slot that `time` is in. The numbers do not start at 0, because they
    /// include the exponent bits of [`ROUNDER`].
    #[inline(always)]
    pub fn slot(self, time: f64) -> u64 {
        (time * self.slots_per_time + ROUNDER).to_bits()
    }

    /// The number of the bucket that `time` is in.
    #[inline(always)]
    pub fn bucket(self, time: f64) -> u64 {
        self.slot(time) >> self.bucket_bits
    }

    /// A slightly quicker form of [`bucket`](Self::bucket), for a geometry that has no ring.
    #[inline(always)]
    pub fn bucket_without_ring(self, time: f64) -> u64 {
        debug_assert_eq!(self.bucket_bits, PREFIX_BITS);
        self.slot(time) >> PREFIX_BITS
    }

    /// The bits of the least time that is in `slot` or a later slot.
    ///
    /// Inverting [`slot`](Self::slot) by arithmetic is not exact, so that only gives a guess. A
    /// binary search finds the exact answer, close to the guess if possible.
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

    /// The length of the ring in slots, or 0 if there is no ring.
    #[inline]
    pub fn ring_slots(self) -> u64 {
        if self.has_ring() { (BUCKETS_BEHIND + 1 + BUCKETS_AHEAD) << self.bucket_bits } else { 0 }
    }

    /// The last bucket that the ring covers while its cursor is in `bucket`.
    #[inline]
    pub fn ring_reach(bucket: u64) -> u64 {
        bucket + BUCKETS_AHEAD
    }

    /// Whether `population` is close enough to the fitted one for this geometry to be kept.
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

/// Counts the work that the pending set has done since the last review, and judges from those
/// counts whether the geometry fits.
#[derive(Clone, Copy, Default)]
pub(super) struct ScaleTuner {
    /// The events that shared a slot of the ring with an event of another time.
    pub collided: u64,
    /// The events that arrived in the front after it had been sorted.
    pub late: u64,
    /// The words of its bitmap by which the ring has moved on.
    scanned: u64,
    /// The buckets that have been taken from the wheel, other than into the ring.
    buckets_opened: u64,
    /// Roughly how many distinct times there were in the buckets that were sorted on opening.
    instants: u64,
    /// How many of the events that were taken in ticks could have been separated by shorter
    /// buckets.
    separable: f64,
    /// The bits of the time of the last tick that seemed to be a single tie.
    tie_time: u64,
    /// The pending set's count of pops at the last review.
    reviewed_at: u64,
    /// The count of pops at which the next review is due.
    due_at: u64,
    /// This rises by one with each review that finds a bad fit, and falls by one with each other
    /// review.
    misfits: u32,
}

impl ScaleTuner {
    pub fn new() -> Self {
        Self { due_at: LEAST_WAIT, ..Self::default() }
    }

    /// Returns a tuner for a set of `len` events that has just been rebuilt, and so counts its pops
    /// from 0.
    pub fn restarted(self, len: usize) -> Self {
        Self { due_at: self.wait(len), misfits: self.misfits, ..Self::new() }
    }

    /// The number of pops between two reviews, for a set of `len` events.
    fn wait(self, len: usize) -> u64 {
        (LEAST_WAIT + len as u64 / 2) << self.misfits.min(8)
    }

    /// Notes that the ring has moved on by this many `slots`. At most one bucket's slots are
    /// counted, because skipping empty slots costs about as much as searching one bucket, however
    /// many are skipped.
    #[inline]
    pub fn saw_slots(&mut self, slots: u64, geometry: Geometry) {
        self.scanned += slots.min(1 << geometry.bucket_bits) / WORD_SLOTS;
    }

    /// Notes that a bucket has been opened. `instants` is its number of distinct times, or 0 if it
    /// was not sorted.
    #[inline]
    pub fn saw_bucket(&mut self, instants: u64) {
        self.buckets_opened += 1;
        self.instants += instants;
    }

    /// Notes that a tick with this many `events` has been taken. `tie_time` has the bits of their
    /// time if they all seem to have the same one.
    ///
    /// No bucket can split a tie. So a tie counts as at most one full bucket of `bucket_events`,
    /// even if it is spread over several ticks.
    #[inline]
    pub fn saw_taken(&mut self, events: usize, tie_time: Option<u64>, bucket_events: f64) {
        self.separable += match tie_time {
            None => events as f64,
            Some(time) if std::mem::replace(&mut self.tie_time, time) == time => 0.0,
            Some(_) => (events as f64).min(bucket_events),
        };
    }

    /// Whether it is time for a review, now that the pending set has counted `popped` pops.
    #[inline(always)]
    pub fn is_due(&self, popped: u64) -> bool {
        popped >= self.due_at
    }

    /// Judges the work since the last review, and starts counting anew. If the geometry fits badly,
    /// this returns the earliest event's time and a better geometry.
    ///
    /// `earliest_times` visits every event, so it is called only if the fit is bad.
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
        // The counts show that many events share a slot or a bucket, but not how much denser the
        // events really are. So when the fit is far off, the sample's density is used if it is
        // higher.
        let is_far_off = change.is_some_and(|factor| factor > 16.0);
        Some((
            first,
            geometry.fitted(if is_far_off { density.max(sampled.density) } else { density }, len),
        ))
    }

    /// For a geometry with a ring, returns the factor by which to multiply the density, or `None`
    /// to leave it.
    ///
    /// When events come in bursts, slots are both too long and too short. No other scale would be
    /// better, so the result is then `None`.
    fn for_ring(&self, pops: f64) -> Option<f64> {
        let factor = SLOTS_PER_EVENT * pops / (WORD_SLOTS * self.scanned.max(1)) as f64;
        let collided = (self.collided + self.late) as f64 / pops;
        match (collided > MOST_COLLIDED, self.scanned as f64 / pops > MOST_SCANNED) {
            (true, false) => Some(factor.clamp(1.5, if collided > 0.5 { f64::MAX } else { 4.0 })),
            (false, true) => Some(factor),
            _ => None,
        }
    }

    /// For buckets that are taken whole as ticks, returns the factor by which to divide their
    /// length so that each holds `wanted` events. Returns `None` if they are close enough.
    ///
    /// A tick can take several short buckets at once, so short buckets are tolerated unless they
    /// are tiny.
    fn for_whole_buckets(&self, pops: f64, wanted: f64) -> Option<f64> {
        let buckets = self.buckets_opened.max(1) as f64;
        // The events may come from one more bucket, which was opened before the last review.
        let (held, separable) = (pops / buckets, self.separable / (buckets + 1.0));
        if held < (wanted / BUCKET_TOLERANCE).min(AMPLE_BUCKET.max(wanted / 3.0)) {
            Some(held / wanted)
        } else {
            let tolerance = if wanted > 4.0 * AMPLE_BUCKET { 2.0 } else { BUCKET_TOLERANCE };
            (separable > wanted * tolerance).then_some(separable / wanted)
        }
    }

    /// For buckets that are sorted, returns the factor by which to multiply the density, or `None`
    /// to leave it. A tie fills a bucket however short the bucket is, so buckets are judged too
    /// long by their distinct times and late events, and not by their size.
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

/// Picks the [`SAMPLE`] earliest of any number of times, and never stores more than twice that
/// many.
pub(super) struct EarliestTimes {
    time_bits: Vec<u64>,
    /// A time whose bits are at or above this bound cannot be among the earliest.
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

/// Estimates the gap between neighbouring `times`, which are distinct and in order, where they are
/// dense. It takes a low quantile, so that timers in the far future do not count. Returns `None`
/// for a single time.
fn typical_gap(times: &[f64]) -> Option<f64> {
    let stride = STRIDE.min(times.len() / 2);
    let mut spans: Vec<f64> = times.iter().zip(&times[stride..]).map(|(a, b)| b - a).collect();
    let rank = spans.len() / 3;
    (stride > 0).then(|| *spans.select_nth_unstable_by(rank, f64::total_cmp).1 / stride as f64)
}
