//! Values that a handler emits. A model declares no type for them, so they travel boxed, and the listener
//! says what they must be.

use std::any::{Any, TypeId, type_name};

use crate::base::{LpId, Time};

/// A value that a committed event has [emitted](Context::emit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Output<T> {
    /// The LP that emitted it.
    pub lp: LpId,
    /// The time of its event; 0 in `init`.
    pub time: Time,
    /// What it emitted.
    pub value: T,
    /// The seed of its run, which tells [replications](crate::Simulation::replicate) apart.
    pub seed: u64,
}

/// The order in which [outputs](crate::Simulation::on_output) arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputOrder {
    /// That of the events over all LPs, which is the same on every engine.
    Global,
    /// Each LP's own. How LPs interleave differs from run to run, and nothing has to be sorted.
    PerLp,
}

/// Who takes what handlers emit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Audience {
    #[default]
    Nobody,
    Of(TypeId, &'static str),
    /// A comparison, which takes every type.
    Any,
}

trait Value: Any + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
}

impl<T: Any + PartialEq + Send + Sync> Value for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}

pub(crate) struct Emitted(Box<dyn Value>);

impl Emitted {
    pub fn new<T: Any + PartialEq + Send + Sync>(value: T) -> Self {
        Self(Box::new(value))
    }

    pub fn downcast<T: Any>(self) -> Option<T> {
        (self.0 as Box<dyn Any>).downcast().ok().map(|value| *value)
    }
}

impl PartialEq for Emitted {
    fn eq(&self, other: &Self) -> bool {
        self.0.equals(&*other.0)
    }
}

impl Audience {
    pub fn of<T: Any>() -> Self {
        Self::Of(TypeId::of::<T>(), type_name::<T>())
    }

    /// The same, except that what nobody would take is kept for a comparison.
    pub fn or_any(self) -> Self {
        if let Self::Nobody = self { Self::Any } else { self }
    }
}
