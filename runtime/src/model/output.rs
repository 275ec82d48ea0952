//! The values that handlers emit.
//!
//! A model declares no type for its outputs, so each value is boxed and its type is erased. The
//! user's listener decides which type the values must have, and `Context::emit` checks it.

use std::any::{Any, TypeId, type_name};

use crate::base::{LpId, Time};

/// A value that a committed event has [emitted](crate::Context::emit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Output<T> {
    /// The LP that emitted the value.
    pub lp: LpId,
    /// The time of the event that emitted the value, or 0 if `init` did.
    pub time: Time,
    /// The value itself.
    pub value: T,
    /// The seed of the run, which tells [replications](crate::Simulation::replicate) apart.
    pub seed: u64,
}

/// The order in which [outputs](crate::Simulation::on_output) arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputOrder {
    /// Outputs arrive in the order of their events over all LPs, which is the same on every engine.
    Global,
    /// Each LP's outputs arrive in order, but those of different LPs interleave differently from
    /// run to run. This saves sorting them.
    PerLp,
}

/// Who takes the values that handlers emit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Audience {
    /// The values are dropped.
    #[default]
    Nobody,
    /// A listener takes values of the type with this id and name.
    Of(TypeId, &'static str),
    /// Values of every type are kept, so that two runs can be compared.
    Any,
}

/// A value of any type that can be compared with another. Values of different types are unequal.
trait Value: Any + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
}

impl<T: Any + PartialEq + Send + Sync> Value for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}

/// An emitted value whose type has been erased.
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
    /// Returns the audience for a listener that takes values of type `T`.
    pub fn of<T: Any>() -> Self {
        Self::Of(TypeId::of::<T>(), type_name::<T>())
    }

    /// Turns `Nobody` into `Any`, so that the values are kept for a comparison. A listener stays as
    /// it is.
    pub fn or_any(self) -> Self {
        if let Self::Nobody = self { Self::Any } else { self }
    }
}
