//! From what the user has [said](Settings) to what a run will do.

mod resolve;
mod resolved;
mod settings;
mod site;

pub use resolved::Plan;
pub(crate) use settings::Settings;
pub(crate) use site::Site;
