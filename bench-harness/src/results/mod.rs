//! What runs, sweeps and comparisons store, and what it adds up to. Nothing here runs anything.

pub(crate) mod comparison;
mod findings;
pub(crate) mod grid;
pub(crate) mod layout;
pub(crate) mod notes;
pub(crate) mod record;
pub(crate) mod rounds;
pub(crate) mod statistics;
pub(crate) mod summary;
pub(crate) mod sweep;
mod tables;
