//! From what the user has [said](Settings) to what a run will do.

mod cut;
mod resolve;
mod resolved;
mod settings;
mod site;

pub(crate) use cut::Cut;
pub use resolved::Plan;
pub(crate) use settings::Settings;
pub(crate) use site::Site;
