//! The library against its oracle, and against every kind of fault.

mod analysis;
mod bad_models;
mod broken_runs;
mod checkpoints;
mod edges;
mod emulation;
mod handlers;
mod large_state;
mod layers;
mod lookahead;
mod machine;
mod memory;
mod oracle;
mod pauses;
mod random_model;
mod ranks;
mod reference;
mod rig;
mod safety;
mod setup;
mod stops;
mod studies;
mod support;
mod throttles;
mod trace;
mod tuning;
