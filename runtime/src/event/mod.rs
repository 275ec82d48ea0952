//! Events, and the one order in which every engine commits them.
//!
//! An [`Event`] has a [`Key`], which is its place in that order, and a [`Tag`], which is what else
//! the engines need to know about it. Keys are compared on every hot path, so a key is packed into
//! three words that order as plain integers, and it has several specialised comparisons.
//!
//! Start with [`Key`]. The file [`payload`] has the wrapper around the model's own part of an
//! event.

mod payload;

use std::cmp::Ordering;
use std::num::NonZeroU32;

use crate::base::LpId;
pub(crate) use payload::Payload;

/// Rounding can make an event slightly earlier than the lookahead allows. This is the tolerated
/// error as a share of the event's time, which comes to 9 to 18 units in the last place.
const ROUNDING: f64 = 2e-15;
/// The tolerated error is never more than this share of the lookahead.
const MOST_ROUNDING: f64 = 1e-3;

/// The least time that an event can have if it is sent at `now` to another LP, allowing for
/// rounding. The result never falls as `now` rises.
#[inline]
pub(crate) fn earliest_arrival(now: f64, lookahead: f64) -> f64 {
    let exact = now + lookahead;
    (exact * (1.0 - ROUNDING)).max(exact - MOST_ROUNDING * lookahead).max(now)
}

/// An event's place in the order of events. Keys are ordered by time, then zero-delay depth,
/// priority, sender, and the sender's count of sends.
///
/// An event's *depth* is its parent's depth plus one if the two have the same time, and otherwise
/// 0. So a child's key is always above its parent's. Nothing in a key depends on threads.
///
/// A key also serves as a bound between events, and then need not belong to any event.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, bytemuck::Pod, bytemuck::Zeroable,
)]
#[repr(C)]
pub(crate) struct Key {
    /// The bits of the time. Times are never negative, so the bits order as the times do.
    pub time_bits: u64,
    /// From the highest bit down: 24 bits of depth, 8 of priority, and 32 of sender. The priority
    /// is stored with its sign bit flipped, so that `i8::MIN` comes first.
    origin: u64,
    /// The sender's count of sends when it sent this event.
    serial: u64,
}

/// A zero-delay depth, already packed as in a key with priority 0. A send then only has to add its
/// sender.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Depth(u64);

impl Depth {
    #[inline(always)]
    pub fn new(depth: u32) -> Self {
        Self(u64::from(depth) << 40 | 1 << 39)
    }
}

impl Key {
    /// The least of all keys.
    pub const FIRST: Self = Self::at(0.0);
    /// A key above every event.
    pub const NEVER: Self = Self::at(f64::INFINITY);

    #[inline(always)]
    pub fn new(time: f64, depth: u32, priority: i8, sender: LpId, serial: u64) -> Self {
        Self::at_depth(time, Depth::new(depth), priority, sender, serial)
    }

    /// Does what [`new`](Self::new) does, for a depth that is already packed.
    #[inline(always)]
    pub fn at_depth(time: f64, depth: Depth, priority: i8, sender: LpId, serial: u64) -> Self {
        let origin = (depth.0 ^ u64::from(priority.cast_unsigned()) << 32) | u64::from(sender.0);
        Self { time_bits: time.to_bits(), origin, serial }
    }

    /// Returns this key with `priority`. The key's own priority must be 0.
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

    /// Whether this is the least key with its time, so that no event of that time is below it.
    pub fn begins_instant(self) -> bool {
        self == Self::at(self.time())
    }

    /// The key of an event that is sent for `time` by the handler of the event with this key.
    /// `serial` is the `sender`'s count of sends.
    #[inline]
    pub fn child(self, time: f64, priority: i8, sender: LpId, serial: u64) -> Self {
        let depth = if time.to_bits() == self.time_bits { self.depth() + 1 } else { 0 };
        Self::new(time, depth, priority, sender, serial)
    }

    /// The least key that a child can have, if it is sent with `delay` by this event or a later
    /// one.
    #[inline]
    pub fn after(self, delay: f64) -> Self {
        self.child(self.time() + delay, i8::MIN, LpId(0), 0)
    }

    /// The least key that a child can have, if it is sent to another LP by this event or a later
    /// one.
    #[inline]
    pub fn horizon(self, lookahead: f64) -> Self {
        self.child(earliest_arrival(self.time(), lookahead), i8::MIN, LpId(0), 0)
    }

    /// The least key above this one.
    #[inline]
    pub fn next(self) -> Self {
        Self { serial: self.serial + 1, ..self }
    }

    /// Returns `self < other`. It is quickest when `self` has the earlier time.
    #[inline(always)]
    pub fn is_below(&self, other: &Self) -> bool {
        if self.time_bits < other.time_bits {
            return true;
        }
        std::hint::cold_path();
        self.is_below_branchless(other)
    }

    /// Returns `self < other` without a branch, for keys that may differ in any field.
    #[inline(always)]
    pub fn is_below_branchless(&self, other: &Self) -> bool {
        self.without_serial() < other.without_serial() + u128::from(self.serial < other.serial)
    }

    /// Returns `self < other` without a branch, but false if the keys differ only in their counts
    /// of sends.
    #[inline(always)]
    pub fn is_below_ignoring_serial(&self, other: &Self) -> bool {
        self.without_serial() < other.without_serial()
    }

    /// The time, depth, priority and sender, as one number that orders as the key does.
    #[inline(always)]
    pub fn without_serial(&self) -> u128 {
        u128::from(self.time_bits) << 64 | u128::from(self.origin)
    }

    /// The least key above every key with this [`without_serial`](Self::without_serial).
    #[inline]
    pub fn above(without_serial: u128) -> Self {
        Self::from_fields([(without_serial >> 64) as u64, without_serial as u64 + 1, 0])
    }

    /// Whether the two keys have the same time and the same depth. If so, neither event can have
    /// caused the other.
    #[inline]
    pub fn ties_with(&self, other: &Self) -> bool {
        self.time_bits == other.time_bits && self.depth() == other.depth()
    }

    /// The lesser of the two keys, chosen without a branch.
    #[inline(always)]
    pub fn min_branchless(self, other: Self) -> Self {
        // Each field is selected separately, because selecting a whole key would copy it through
        // the stack.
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

    /// The key as three words, which order as the key does when they are compared in turn.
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

    /// The sender's count of sends when it sent this event.
    #[inline]
    pub fn serial(self) -> u64 {
        self.serial
    }

    #[inline]
    pub fn sender(self) -> LpId {
        LpId(self.origin as u32)
    }
}

/// A key is stored as its five separate parts, so that its packing can change without breaking
/// stored files.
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

/// What the engines know about an event besides its key: which execution sent it, whether it has
/// crossed between workers, and whether it is a timer.
///
/// An event that is cancelled and then sent again has the same key both times. The number of the
/// execution that sent it tells the two apart.
///
/// The lowest bit is always set, so that `Option<Event>` is no larger than `Event`. The next two
/// bits are flags, and the rest identify the execution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(NonZeroU32);

impl Tag {
    /// The flag for an event whose sender and receiver are on different workers.
    const REMOTE: u32 = 2;
    /// The flag for an event that is a timer.
    const TIMER: u32 = 4;
    /// The number of low bits that are not part of the execution's number.
    const FLAG_BITS: u32 = 3;
    /// The tag of an event whose sending can never be undone.
    pub const FINAL: Self = Self(NonZeroU32::MIN);

    /// The tag of an event that was sent speculatively. `execution` is the position of the sending
    /// event in its worker's history. Only the low 28 bits of the position are kept.
    #[inline(always)]
    pub fn new(execution: u32) -> Self {
        // The highest bit is set so that the tag always differs from `FINAL`.
        Self(NonZeroU32::MIN | 1 << 31 | execution << Self::FLAG_BITS)
    }

    /// Sets the remote flag if `is_remote` is true. It never clears the flag.
    #[inline(always)]
    pub fn remote_if(self, is_remote: bool) -> Self {
        Self(self.0 | (u32::from(is_remote) * Self::REMOTE))
    }

    /// Sets the timer flag if `is_timer` is true. It never clears the flag.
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

    /// The tag without its flags, which identifies the execution that sent the event.
    #[inline(always)]
    fn execution(self) -> u32 {
        self.0.get() >> Self::FLAG_BITS
    }
}

/// A timestamped message to an LP, which carries a value of the model's event type `P`.
///
/// Events are compared by their [`identity`](Self::identity) alone.
#[derive(Clone, Debug)]
pub(crate) struct Event<P> {
    pub key: Key,
    pub to: LpId,
    pub tag: Tag,
    pub payload: Payload<P>,
}

/// An anti-message has the key, the receiver and the sending execution of its twin, but no payload.
pub(crate) type AntiMessage = Event<()>;

impl<P> Event<P> {
    /// This event's term in the digest. `ordinal` is its position among the events that its LP has
    /// executed. The digest is the sum of the terms, so it depends on the order of events within
    /// each LP, but not on how the LPs interleave.
    #[inline]
    pub fn digest(&self, ordinal: u32) -> u64 {
        let Key { time_bits, origin, serial } = self.key;
        // The priority is left out, since its effect shows in `ordinal`. Including it would change
        // the digests that users have stored.
        let origin = u64::from(self.key.depth()) << 32 | u64::from(origin as u32);
        let place = u64::from(ordinal) << 32 | u64::from(self.to.0);
        let sent = fold(time_bits ^ 0x9e37_79b9_7f4a_7c15, origin ^ 0xbf58_476d_1ce4_e5b9);
        fold(sent.wrapping_add(serial), place ^ 0x94d0_49bb_1331_11eb)
    }

    /// Encodes everything but the payload, for sending the event to another rank.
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
    /// Decodes the result of [`head_bytes`](Self::head_bytes). Returns `None` if the tag is 0,
    /// which no event's tag is.
    #[inline]
    pub fn from_head_bytes(bytes: [u8; 32]) -> Option<Self> {
        let [time_bits, origin, serial, rest] =
            std::array::from_fn(|at| u64::from_le_bytes(bytes.as_chunks().0[at]));
        let (to, tag) = (LpId(rest as u32), Tag(NonZeroU32::new((rest >> 32) as u32)?));
        Some(Self { key: Key { time_bits, origin, serial }, to, tag, payload: Payload::none() })
    }
}

/// Mixes two words by combining both halves of their 128-bit product, so that every bit of each
/// factor affects most of the result.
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
