//! Catches a model's panics, and keeps them off the terminal: most are erased by a rollback.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::error::{Error, FaultKind};
use crate::machine;
use crate::platform::{AllocationGuard, MemoryPlan};

thread_local! {
    static QUIET: Cell<bool> = const { Cell::new(false) };
    static LOCATION: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Runs `work` with this thread's panics unprinted. Other threads keep the hook they had. A panic
/// that reaches here is not a handler's: it is a crash, or memory that has run out.
pub(crate) fn quietly<T>(work: impl FnOnce() -> T) -> Result<T, Error> {
    call_through(work, catch_quietly)
}

/// Runs `work` on the calling thread with a worker's protection against panics and against running out
/// of memory. If states are large, `work` also gets a stack as large as a worker's.
pub(crate) fn protected<T>(
    plan: MemoryPlan,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    call_through(work, |work| protect(plan, plan.has_large_states, work))?
}

/// [`protected`], for work that needs a worker's stack however small the states are, such as reading
/// deeply nested values.
pub(crate) fn protected_on_worker_stack<T>(
    plan: MemoryPlan,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    call_through(work, |work| protect(plan, true, work))?
}

/// Has `wrapper` call `work` once, as a trait object, so that the wrapper need not be generic.
fn call_through<T>(
    work: impl FnOnce() -> T,
    wrapper: impl FnOnce(&mut dyn FnMut()) -> Result<(), Error>,
) -> Result<T, Error> {
    let (mut work, mut result) = (Some(work), None);
    wrapper(&mut || result = work.take().map(|work| work()))?;
    Ok(result.expect("a wrapper that succeeds has called its work"))
}

fn protect(plan: MemoryPlan, needs_stack: bool, work: &mut dyn FnMut()) -> Result<(), Error> {
    let _guard = AllocationGuard::new(&plan);
    if !needs_stack {
        return catch_quietly(work);
    }
    machine::on_stack(plan.stack_bytes as usize, || catch_quietly(work))
        .map_err(|error| Error::Worker(format!("cannot make a stack: {error}")))?
}

fn catch_quietly(work: &mut dyn FnMut()) -> Result<(), Error> {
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
