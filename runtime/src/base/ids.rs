//! Virtual time and LP identity.

use std::fmt;
use std::ops::{Add, Sub};

/// A point in virtual time. Delays are plain `f64`s: `time + delay` is a time, `time - time` a delay.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, PartialOrd, serde::Serialize, serde::Deserialize,
)]
pub struct Time(f64);

impl Time {
    /// When every run starts.
    pub const ZERO: Self = Self(0.0);

    /// The point `time` units after the start.
    pub const fn new(time: f64) -> Self {
        Self(time)
    }

    /// Units of time since the start.
    pub const fn as_f64(self) -> f64 {
        self.0
    }

    /// The later of the two.
    #[inline]
    pub fn max(self, other: Self) -> Self {
        if other > self { other } else { self }
    }

    /// The earlier of the two.
    #[inline]
    pub fn min(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    /// An order for sorting, as [`f64::total_cmp`].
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

/// The id of a logical process.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct LpId(pub(crate) u32);

impl LpId {
    /// The sender of injected events. No model has this LP.
    pub(crate) const OUTSIDE: Self = Self(1 << 31);

    /// The LP at `index`. An index beyond 32 bits becomes an id that no model has, so sending to
    /// it is reported rather than wrapping round to a real LP.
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
