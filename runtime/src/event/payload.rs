//! A wrapper around the model's part of an event, which makes events quicker to move.
//!
//! Events are often held in an `Option`. The compiler represents `None` by an unused value of some
//! field, and if the model's event type is an enum, it picks that enum's tag. Every move of an
//! event is then split into one byte and an unaligned rest, and each move stalls on the stores of
//! the previous move. An `UnsafeCell` hides the unused values from the compiler, so the event moves
//! in whole words.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::ops::Deref;
use std::panic::RefUnwindSafe;

/// A value of the model's event type. Despite the cell, it behaves as a plain `P` does: nothing
/// changes it through a shared reference.
pub(crate) struct Payload<P>(UnsafeCell<P>);

// SAFETY: a `&Payload<P>` gives a `&P` and nothing else.
unsafe impl<P: Sync> Sync for Payload<P> {}

impl<P: RefUnwindSafe> RefUnwindSafe for Payload<P> {}

impl Payload<()> {
    /// The empty payload, as an anti-message has.
    pub const fn none() -> Self {
        Self::new(())
    }
}

impl<P> Payload<P> {
    #[inline(always)]
    pub const fn new(value: P) -> Self {
        Self(UnsafeCell::new(value))
    }
}

impl<P> Deref for Payload<P> {
    type Target = P;

    #[inline(always)]
    fn deref(&self) -> &P {
        // SAFETY: the cell is private, and no method writes to it or lends it mutably.
        unsafe { &*self.0.get() }
    }
}

impl<P: Clone> Clone for Payload<P> {
    #[inline]
    fn clone(&self) -> Self {
        Self::new(P::clone(self))
    }
}

impl<P: PartialEq> PartialEq for Payload<P> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<P: std::fmt::Debug> std::fmt::Debug for Payload<P> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        P::fmt(self, f)
    }
}
