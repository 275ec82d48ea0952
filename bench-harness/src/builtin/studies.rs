//! The ready studies: the sweep files of `scripts/studies`, built in.

use crate::sweep::Study;

macro_rules! studies {
    ($($name:literal,)+) => {
        &[$(Study { name: $name, text: include_str!(concat!("../../studies/", $name, ".toml")) },)+]
    };
}

pub(super) const ALL: &[Study] = studies![
    "strong-scaling",
    "weak-scaling",
    "pinning",
    "gvt-interval",
    "eker-computation",
    "eker-communication",
    "eker-mixed",
    "eker-mpi-thread",
    "imbalance",
    "pcs-move-mean",
    "engines",
    "small-world",
    "emulated-scaling",
    "estimate",
];
