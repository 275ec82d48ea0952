//! SIGINT and SIGTERM.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use warpline::StopHandle;

use crate::failure::{Failure, Fallible};

/// Set for a run that a sweep has started. The sweep holds its standard input open.
pub(crate) const STARTED_BY_SWEEP: &str = "WARPLINE_STARTED_BY_SWEEP";

/// Turns the signals into a stop request, for a command that has something to save.
pub(crate) struct Signals {
    pub stop: StopHandle,
    received: Arc<AtomicUsize>,
}

fn cannot_listen(error: std::io::Error) -> Failure {
    Failure::Run(format!("cannot handle signals: {error}"))
}

impl Signals {
    pub fn listen() -> Fallible<Self> {
        let (stop, received) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
        for signal in [SIGINT, SIGTERM] {
            flag::register_usize(signal, Arc::clone(&received), signal as usize)
                .map_err(cannot_listen)?;
            flag::register(signal, Arc::clone(&stop)).map_err(cannot_listen)?;
        }
        let stop = StopHandle::from(stop);
        if std::env::var_os(STARTED_BY_SWEEP).is_some() {
            // If the sweep is killed, its run must not go on disturbing the machine.
            let stop = stop.clone();
            std::thread::spawn(move || {
                let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                stop.stop();
            });
        }
        Ok(Self { stop, received })
    }

    pub fn check(&self) -> Fallible {
        match self.received.load(Ordering::SeqCst) {
            0 => Ok(()),
            signal => Err(Failure::Signal(signal as u8)),
        }
    }
}

/// For a command that has nothing to save until it ends.
pub(crate) fn exit_on_signal() -> Fallible {
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_shutdown(signal, 128 + signal, Arc::new(AtomicBool::new(true)))
            .map_err(cannot_listen)?;
    }
    Ok(())
}
