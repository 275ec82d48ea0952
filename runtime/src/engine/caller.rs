//! The thread that started a run: it takes the rounds and the warnings to the user.

use crate::metrics::Round;
use crate::round::Notice;
use crate::warning::{Listener, Warning};

pub(crate) type Observer<'a> = Option<&'a mut dyn FnMut(&Round)>;

pub(crate) struct Caller<'a, 'o> {
    observer: Observer<'o>,
    listener: &'a Listener,
    pub(super) warnings: Vec<Warning>,
}

impl<'a, 'o> Caller<'a, 'o> {
    pub fn new(observer: Observer<'o>, listener: &'a Listener) -> Self {
        Self { observer, listener, warnings: Vec::new() }
    }

    pub(super) fn observes(&self) -> bool {
        self.observer.is_some()
    }

    pub(super) fn warn(&mut self, warning: Warning) {
        self.listener.tell(&warning);
        self.warnings.push(warning);
    }

    pub(super) fn take(&mut self, notice: Notice) {
        match notice {
            Notice::Round(round) => self.observer.iter_mut().for_each(|observer| observer(&round)),
            Notice::Warning(warning) => self.warn(warning),
        }
    }
}
