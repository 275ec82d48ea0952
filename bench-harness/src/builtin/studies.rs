//! The ready studies, built in. The package has its own copy of the sweep files in `scripts/studies`, since a
//! package cannot reach outside its folder and some systems have no links. A test keeps the two alike.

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
