//! What runs, sweeps and comparisons store, and what it adds up to. Nothing here runs anything.

pub(crate) mod comparison;
mod edits;
mod findings;
pub(crate) mod grid;
pub(crate) mod layout;
mod notes;
pub(crate) mod record;
pub(crate) mod rounds;
pub(crate) mod rounds_file;
pub(crate) mod statistics;
pub(crate) mod summary;
pub(crate) mod sweep;
mod tables;
pub(crate) mod window;
