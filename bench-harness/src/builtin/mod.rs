//! The flags of the built-in models.

mod pcs;
mod phold;
mod queueing;

use std::fmt::Display;

use crate::Harness;

impl Harness {
    /// The `warpline` program itself: PHOLD, PCS and the queueing network, with their ready studies
    /// and the `horizon` and `reproduce` commands.
    pub fn builtin() -> Self {
        let mut harness = Self::new("warpline")
            .model_with_serde::<phold::PholdFlags>("phold")
            .model_with_serde::<pcs::PcsFlags>("pcs")
            .model_with_serde::<queueing::QueueingFlags>("queueing");
        harness.is_builtin = true;
        harness
    }
}

/// Records a flag as it would be typed.
fn as_text<S: serde::Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}
