//! A paused run on disk.
//!
//! The [`file`] is a series of checksummed blocks: the header, the LPs by id, and the pending events in any
//! order. Each block is [encoded](crate::encoding) by itself, so one at a time is in memory.

mod file;
mod open;
mod records;
mod replace;
mod save;

pub use open::Checkpoint;
