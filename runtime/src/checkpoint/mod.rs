//! This module saves a paused run to a checkpoint file, and resumes a run from one.
//!
//! The file is a series of *blocks*, each with a checksum. The first block holds the header. The
//! following blocks hold the *records*: first one for each LP in order of id, and then one for each
//! pending event in any order. Each block is [encoded](crate::encoding) independently, so only one
//! block at a time has to be in memory.
//!
//! Start reading at [`save`] and [`open`], which have the public API. The files are:
//!
//! - [`save`] writes a checkpoint, and checks that it could be read back.
//! - [`open`] defines [`Checkpoint`], and resumes a run.
//! - [`records`] defines the header, and decodes the records.
//! - [`file`](mod@file) writes and reads the blocks with their checksums.
//! - [`replace`] puts a new file in the place of an earlier one, without losing data in a crash.

mod file;
mod open;
mod records;
mod replace;
mod save;

pub use open::Checkpoint;
