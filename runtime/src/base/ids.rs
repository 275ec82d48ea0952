//! The types for a point in virtual time and for the id of an LP. Each wraps a plain number, so
//! that it cannot be mixed up with a delay or with some other index.

use std::fmt;
use std::ops::{Add, Sub};

/// A point in virtual time, in whatever unit the model chooses.
///
/// Delays are plain `f64`s: `time + delay` is a time, and `time - time` is a delay.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, PartialOrd, serde::Serialize, serde::Deserialize,
)]
pub struct Time(f64);

impl Time {
    /// The time at which every run starts.
    pub const ZERO: Self = Self(0.0);

    /// The point `time` units after the start.
    pub const fn new(time: f64) -> Self {
        Self(time)
    }

    /// The number of time units since the start.
    pub const fn as_f64(self) -> f64 {
        self.0
    }

    /// Returns the later of the two times.
    #[inline]
    pub fn max(self, other: Self) -> Self {
        if other > self { other } else { self }
    }

    /// Returns the earlier of the two times.
    #[inline]
    pub fn min(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    /// Compares two times as [`f64::total_cmp`] does. Use it to sort times.
    pub fn total_cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl Add<f64> for Time {
    type Output = Self;

    #[inline]
    fn add(self, delay: f64) -> Self {
        Self(self.0 + delay)
    }
}

impl Sub for Time {
    type Output = f64;

    #[inline]
    fn sub(self, earlier: Self) -> f64 {
        self.0 - earlier.0
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The id of a logical process (LP). A model's LPs are numbered from 0.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct LpId(pub(crate) u32);

impl LpId {
    /// The sender of injected events. No model has this LP.
    pub(crate) const OUTSIDE: Self = Self(1 << 31);

    /// The id of the LP at `index`.
    ///
    /// An index that does not fit in 32 bits becomes an id that no model has. Sending to that id is
    /// reported as a fault, instead of wrapping round to a real LP.
    #[inline]
    pub fn new(index: usize) -> Self {
        Self(u32::try_from(index).unwrap_or(u32::MAX))
    }

    /// The LP's position among all LPs, from 0.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for LpId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
