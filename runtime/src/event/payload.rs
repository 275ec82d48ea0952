//! A model's event, as the engines carry it.
//!
//! An `Option` keeps its `None` in a spare value of some field, and if the model's event is an enum it picks that
//! enum's tag. Every move is then split into one byte and an unaligned rest, and each move stalls on the stores
//! of the one before. An `UnsafeCell` hides the spare values, so the event moves in whole words.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::ops::Deref;
use std::panic::RefUnwindSafe;

/// It behaves as a plain `P` does: nothing changes it through a shared reference.
pub(crate) struct Payload<P>(UnsafeCell<P>);

// SAFETY: a `&Payload<P>` gives a `&P` and nothing else.
unsafe impl<P: Sync> Sync for Payload<P> {}

impl<P: RefUnwindSafe> RefUnwindSafe for Payload<P> {}

impl Payload<()> {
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
