//! The ways of getting an LP's state back. The worker itself restores the random stream and sends.

mod every_event;
mod periodic;
mod price;
mod round_trip;
mod saver;
mod undo_log;

pub(crate) use every_event::EveryEvent;
pub(crate) use periodic::Periodic;
pub(crate) use round_trip::{RoundTrip, round_trip};
pub(crate) use saver::Saver;
pub(crate) use undo_log::UndoLog;
