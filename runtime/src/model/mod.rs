//! What a model author sees.

mod any;
mod context;
mod exponential;
mod outbox;
mod output;
mod stream;
mod ticks;
mod timer;
mod traits;

pub(crate) use any::{AnyModel, Outline};
pub use context::Context;
pub(crate) use outbox::{Outbox, Outgoing, Request, SendRules};
pub(crate) use output::{Audience, Emitted};
pub use output::{Output, OutputOrder};
pub use stream::{Stream, Substream};
pub use timer::Timer;
pub use traits::{Model, Reversible};
