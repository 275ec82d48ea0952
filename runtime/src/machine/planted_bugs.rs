//! Mistakes that loom's tests plant in the lock-free code, to show that they would find them. No other
//! build has any.

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PlantedBug {
    OldestSlotFirst,
    TailReadOnce,
    RelaxedArrival,
}

// All of loom's threads run on the thread of their test.
#[cfg(loom)]
thread_local!(static PLANTED: std::cell::Cell<Option<PlantedBug>> = const { std::cell::Cell::new(None) });

#[cfg(all(loom, test))]
pub(crate) fn plant(bug: Option<PlantedBug>) {
    PLANTED.set(bug);
}

impl PlantedBug {
    #[inline(always)]
    pub fn is_planted(self) -> bool {
        #[cfg(loom)]
        return PLANTED.get() == Some(self);
        #[cfg(not(loom))]
        false
    }
}
