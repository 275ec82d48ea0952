//! Events, and the one order in which every engine commits them.

mod payload;

use std::cmp::Ordering;
use std::num::NonZeroU32;

use crate::base::LpId;
pub(crate) use payload::Payload;

/// How early an event may be and still keep the lookahead: as a share of its time, which is 9 to 18
/// units in the last place, and at most as a share of the lookahead.
const ROUNDING: f64 = 2e-15;
const MOST_ROUNDING: f64 = 1e-3;

/// The least time that an event sent at `now` to another LP can have. It never falls as `now` rises.
#[inline]
pub(crate) fn earliest_arrival(now: f64, lookahead: f64) -> f64 {
    let exact = now + lookahead;
    (exact * (1.0 - ROUNDING)).max(exact - MOST_ROUNDING * lookahead).max(now)
}

/// An event's place in the order: time, zero-delay depth, priority, sender, the sender's send count.
///
/// Nothing in it depends on threads, and a child's key is always above its parent's.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, bytemuck::Pod, bytemuck::Zeroable,
)]
#[repr(C)]
pub(crate) struct Key {
    /// The bits of a non-negative `f64`, which order as the number does.
    pub time_bits: u64,
    /// From the top: 24 bits of depth, 8 of priority (counted from the least), and 32 of sender.
    origin: u64,
    serial: u64,
}

/// A zero-delay depth as a key with priority 0 has it, so that a send has only its sender to add.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Depth(u64);

impl Depth {
    #[inline(always)]
    pub fn new(depth: u32) -> Self {
        Self(u64::from(depth) << 40 | 1 << 39)
    }
}

impl Key {
    pub const FIRST: Self = Self::at(0.0);
    /// Above every event.
    pub const NEVER: Self = Self::at(f64::INFINITY);

    #[inline(always)]
    pub fn new(time: f64, depth: u32, priority: i8, sender: LpId, serial: u64) -> Self {
        Self::at_depth(time, Depth::new(depth), priority, sender, serial)
    }

    #[inline(always)]
    pub fn at_depth(time: f64, depth: Depth, priority: i8, sender: LpId, serial: u64) -> Self {
        let origin = (depth.0 ^ u64::from(priority.cast_unsigned()) << 32) | u64::from(sender.0);
        Self { time_bits: time.to_bits(), origin, serial }
    }

    /// The same key with this priority in place of 0.
    #[inline(always)]
    pub fn with_priority(self, priority: i8) -> Self {
        Self { origin: self.origin ^ u64::from(priority.cast_unsigned()) << 32, ..self }
    }

    /// The inverse of [`fields`](Self::fields).
    #[inline]
    pub fn from_fields([time_bits, origin, serial]: [u64; 3]) -> Self {
        Self { time_bits, origin, serial }
    }

    /// The least key with this time.
    #[inline]
    pub const fn at(time: f64) -> Self {
        Self { time_bits: time.to_bits(), origin: 0, serial: 0 }
    }

    /// The least key above every event at or before `time`.
    #[inline]
    pub fn through(time: f64) -> Self {
        Self::at(time.next_up())
    }

    /// Whether no key below this one has its time.
    pub fn begins_instant(self) -> bool {
        self == Self::at(self.time())
    }

    /// The key of send number `serial` of `sender`, made for `time` while executing `self`.
    #[inline]
    pub fn child(self, time: f64, priority: i8, sender: LpId, serial: u64) -> Self {
        let depth = if time.to_bits() == self.time_bits { self.depth() + 1 } else { 0 };
        Self::new(time, depth, priority, sender, serial)
    }

    /// The least key that this event or a later one can give to a child sent with `delay`.
    #[inline]
    pub fn after(self, delay: f64) -> Self {
        self.child(self.time() + delay, i8::MIN, LpId(0), 0)
    }

    /// The least key that this event or a later one can send to another LP.
    #[inline]
    pub fn horizon(self, lookahead: f64) -> Self {
        self.child(earliest_arrival(self.time(), lookahead), i8::MIN, LpId(0), 0)
    }

    /// The least key above this one.
    #[inline]
    pub fn next(self) -> Self {
        Self { serial: self.serial + 1, ..self }
    }

    /// `self < other`, with a quick way out for the usual case.
    #[inline(always)]
    pub fn is_below(&self, other: &Self) -> bool {
        if self.time_bits < other.time_bits {
            return true;
        }
        std::hint::cold_path();
        self.is_below_branchless(other)
    }

    /// `self < other` with no branch, for keys that may differ in any field.
    #[inline(always)]
    pub fn is_below_branchless(&self, other: &Self) -> bool {
        self.instant_and_sender()
            < other.instant_and_sender() + u128::from(self.serial < other.serial)
    }

    /// Whether `self < other` by more than the send count. It has no branch.
    #[inline(always)]
    pub fn is_below_ignoring_serial(&self, other: &Self) -> bool {
        self.instant_and_sender() < other.instant_and_sender()
    }

    /// All of the key but the send count, as one number that orders as the key does.
    #[inline(always)]
    pub fn instant_and_sender(&self) -> u128 {
        u128::from(self.time_bits) << 64 | u128::from(self.origin)
    }

    /// The least key above every key with this [`instant_and_sender`](Self::instant_and_sender).
    #[inline]
    pub fn above(instant_and_sender: u128) -> Self {
        Self::from_fields([(instant_and_sender >> 64) as u64, instant_and_sender as u64 + 1, 0])
    }

    /// Whether both keys have one time and one zero-delay depth. Neither event can then cause the other.
    #[inline]
    pub fn ties_with(&self, other: &Self) -> bool {
        self.time_bits == other.time_bits && self.depth() == other.depth()
    }

    /// The lesser of the two, with no branch.
    #[inline(always)]
    pub fn min_branchless(self, other: Self) -> Self {
        // Chosen whole, a key would go through the stack.
        let (is_lower, own, other) =
            (other.is_below_branchless(&self), self.fields(), other.fields());
        Self::from_fields(
            [0, 1, 2].map(|at| std::hint::select_unpredictable(is_lower, other[at], own[at])),
        )
    }

    /// One of the [`fields`](Self::fields).
    #[inline(always)]
    pub fn field(&self, index: usize) -> u64 {
        *[&self.time_bits, &self.origin, &self.serial][index]
    }

    /// Words that order as the key does.
    #[inline(always)]
    pub fn fields(&self) -> [u64; 3] {
        [self.time_bits, self.origin, self.serial]
    }

    #[inline]
    pub fn time(self) -> f64 {
        f64::from_bits(self.time_bits)
    }

    #[inline]
    pub fn depth(self) -> u32 {
        (self.origin >> 40) as u32
    }

    #[inline]
    pub fn priority(self) -> i8 {
        (self.origin >> 32) as i8 ^ i8::MIN
    }

    #[inline]
    pub fn serial(self) -> u64 {
        self.serial
    }

    #[inline]
    pub fn sender(self) -> LpId {
        LpId(self.origin as u32)
    }
}

/// As it is stored: each part by itself, so that how a key packs them may change.
impl serde::Serialize for Key {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.time(), self.depth(), self.priority(), self.sender(), self.serial)
            .serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Key {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (time, depth, priority, sender, serial) =
            serde::Deserialize::deserialize(deserializer)?;
        Ok(Self::new(time, depth, priority, sender, serial))
    }
}

/// What the engines know of an event besides its key: which execution sent it, whether it crossed between
/// workers, and whether it is a timer.
///
/// An event that is cancelled and then sent again has the same key both times. The number of the sending
/// execution tells the two apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(NonZeroU32);

impl Tag {
    const REMOTE: u32 = 2;
    const TIMER: u32 = 4;
    const FLAG_BITS: u32 = 3;
    /// The tag of an event whose sending can never be undone.
    pub const FINAL: Self = Self(NonZeroU32::MIN);

    /// `execution` numbers the sending worker's executions, undone ones included.
    #[inline(always)]
    pub fn new(execution: u32) -> Self {
        // The set low bit makes `Option<Event>` no larger than `Event`.
        // The set high bit tells it from a final one.
        Self(NonZeroU32::MIN | 1 << 31 | execution << Self::FLAG_BITS)
    }

    #[inline(always)]
    pub fn remote_if(self, is_remote: bool) -> Self {
        Self(self.0 | (u32::from(is_remote) * Self::REMOTE))
    }

    #[inline(always)]
    pub fn timer_if(self, is_timer: bool) -> Self {
        Self(self.0 | (u32::from(is_timer) * Self::TIMER))
    }

    #[inline(always)]
    pub fn is_remote(self) -> bool {
        self.0.get() & Self::REMOTE != 0
    }

    #[inline(always)]
    pub fn is_timer(self) -> bool {
        self.0.get() & Self::TIMER != 0
    }

    #[inline(always)]
    fn execution(self) -> u32 {
        self.0.get() >> Self::FLAG_BITS
    }
}

/// A timestamped message. Its anti-message is the same event with `()` for a payload.
#[derive(Clone, Debug)]
pub(crate) struct Event<P> {
    pub key: Key,
    pub to: LpId,
    pub tag: Tag,
    pub payload: Payload<P>,
}

pub(crate) type AntiMessage = Event<()>;

impl<P> Event<P> {
    /// This event's term in the digest, when it is the LP's `ordinal`th. The digest is the sum of
    /// the terms, so it ignores how LPs interleave but not the order within one.
    #[inline]
    pub fn digest(&self, ordinal: u32) -> u64 {
        let Key { time_bits, origin, serial } = self.key;
        // The priority shows in the order. Left out, it changes no digest from before there was one.
        let origin = u64::from(self.key.depth()) << 32 | u64::from(origin as u32);
        let place = u64::from(ordinal) << 32 | u64::from(self.to.0);
        let sent = fold(time_bits ^ 0x9e37_79b9_7f4a_7c15, origin ^ 0xbf58_476d_1ce4_e5b9);
        fold(sent.wrapping_add(serial), place ^ 0x94d0_49bb_1331_11eb)
    }

    /// All but the payload, for another rank.
    #[inline]
    pub fn head_bytes(&self) -> [u8; 32] {
        let Key { time_bits, origin, serial } = self.key;
        let words =
            [time_bits, origin, serial, u64::from(self.tag.0.get()) << 32 | u64::from(self.to.0)];
        let mut bytes = [0; 32];
        bytes.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        bytes
    }

    /// What an event has in common with its anti-message, and with no other event.
    #[inline]
    pub fn identity(&self) -> (Key, u32) {
        (self.key, self.tag.execution())
    }
}

impl Event<()> {
    #[inline]
    pub fn from_head_bytes(bytes: [u8; 32]) -> Option<Self> {
        let [time_bits, origin, serial, rest] =
            std::array::from_fn(|at| u64::from_le_bytes(bytes.as_chunks().0[at]));
        let (to, tag) = (LpId(rest as u32), Tag(NonZeroU32::new((rest >> 32) as u32)?));
        Some(Self { key: Key { time_bits, origin, serial }, to, tag, payload: Payload::none() })
    }
}

/// Both halves of the product, so that every bit of each factor reaches most of the result.
#[inline]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

impl<P> Ord for Event<P> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.key.cmp(&other.key).then_with(|| self.tag.execution().cmp(&other.tag.execution()))
    }
}

impl<P> PartialOrd for Event<P> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<P> PartialEq for Event<P> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl<P> Eq for Event<P> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_child_follows_its_parent_even_when_the_delay_vanishes() {
        let parent = Key::FIRST.child(1e16, 5, LpId(9), 70);
        let child = parent.child(1e16 + 0.1, i8::MIN, LpId(0), 0);
        assert!(child > parent);
        assert_eq!(child.depth(), 1);
        assert_eq!(parent.after(0.1), child);
    }

    #[test]
    fn the_digest_sees_the_order_within_an_lp() {
        let event = |serial| Event {
            key: Key::FIRST.child(1.0, 0, LpId(1), serial),
            to: LpId(2),
            tag: Tag::FINAL,
            payload: Payload::none(),
        };
        let (a, b) = (event(0), event(1));
        assert_ne!(a.digest(0).wrapping_add(b.digest(1)), a.digest(1).wrapping_add(b.digest(0)));
    }
}
