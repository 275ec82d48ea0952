//! Catches a model's panics, and keeps them off the terminal: most are erased by a rollback.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::error::{Error, FaultKind};

thread_local! {
    static QUIET: Cell<bool> = const { Cell::new(false) };
    static LOCATION: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Runs `work` with this thread's panics unprinted. Other threads keep the hook they had. A panic
/// that reaches here is not a handler's: it is a crash, or memory that has run out.
pub(crate) fn quietly<T>(work: impl FnOnce() -> T) -> Result<T, Error> {
    static WRAP_HOOK: Once = Once::new();
    WRAP_HOOK.call_once(|| {
        let outer = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if QUIET.get() {
                LOCATION.set(panic.location().map(ToString::to_string));
            } else {
                outer(panic);
            }
        }));
    });
    let was_quiet = QUIET.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    QUIET.set(was_quiet);
    result.map_err(|payload| match payload.downcast::<Error>().map_err(|other| *explain(other)) {
        Ok(error) => *error,
        Err(FaultKind::Panic(message)) => Error::Worker(message),
        Err(other) => Error::Worker(other.to_string()),
    })
}

/// Runs model code. A state that it leaves broken is either restored or never looked at again.
#[inline(always)]
pub(crate) fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, Box<FaultKind>> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(explain)
}

#[cold]
fn explain(payload: Box<dyn Any + Send>) -> Box<FaultKind> {
    payload.downcast::<FaultKind>().unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Box::new(FaultKind::Panic(match LOCATION.take() {
            Some(location) => format!("{message} (at {location})"),
            None => message.to_owned(),
        }))
    })
}
