//! Turns the user's [`Settings`] into a [`Plan`], which says what a run will do.
//!
//! Settings record only what the user has chosen, so that a choice can be told from a default. A
//! plan has been checked against the model and the machine, and has a value for everything.
//!
//! - `settings.rs` and `resolved.rs` define the two types.
//! - `resolve.rs` makes the plan from the settings. Start there.
//! - `site.rs` divides a machine's CPUs among the ranks that run on it.
//! - `cut.rs` describes the point from which a run starts or goes on.

mod cut;
mod resolve;
mod resolved;
mod settings;
mod site;

pub(crate) use cut::Cut;
pub use resolved::Plan;
pub(crate) use settings::Settings;
pub(crate) use site::Site;
