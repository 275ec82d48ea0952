//! The thread that started a run: it takes the rounds, the outputs and the warnings to the user.

use std::sync::{Arc, Mutex};

use crate::base::lock;
use crate::control::{Emission, Notice};
use crate::error::Error;
use crate::event::Key;
use crate::metrics::Round;
use crate::model::{Audience, OutputOrder};
use crate::outcome::{Listener, Warning};

pub(crate) type Observer<'a> = Option<&'a mut dyn FnMut(&Round)>;

/// Takes some outputs of the run with this seed.
type Take = dyn FnMut(u64, &mut dyn Iterator<Item = Emission>) -> Result<(), Error> + Send;

/// Where outputs go.
#[derive(Clone)]
pub(crate) struct Sink {
    pub audience: Audience,
    pub order: OutputOrder,
    pub take: Arc<Mutex<Take>>,
}

pub(crate) struct Caller<'a, 'o> {
    observer: Observer<'o>,
    listener: &'a Listener,
    sink: Option<&'a Sink>,
    /// Outputs that others may still have to go before.
    held: Vec<Emission>,
    pub warnings: Vec<Warning>,
    /// The seed of the run. The run fills it in.
    pub seed: u64,
    /// The outputs that have been passed on.
    pub outputs_passed: usize,
}

impl<'a, 'o> Caller<'a, 'o> {
    pub fn new(observer: Observer<'o>, listener: &'a Listener, sink: Option<&'a Sink>) -> Self {
        Self {
            observer,
            listener,
            sink,
            held: Vec::new(),
            warnings: Vec::new(),
            seed: 0,
            outputs_passed: 0,
        }
    }

    pub fn observes(&self) -> bool {
        self.observer.is_some()
    }

    pub fn output_order(&self) -> Option<OutputOrder> {
        self.sink.map(|sink| sink.order)
    }

    pub fn warn(&mut self, warning: Warning) {
        self.listener.tell(&warning);
        self.warnings.push(warning);
    }

    /// After a failure, no more outputs are passed on.
    pub fn take(&mut self, notice: Notice) -> Result<(), Error> {
        match notice {
            Notice::Round(round) => self.observer.iter_mut().for_each(|observer| observer(&round)),
            Notice::Warning(warning) => self.warn(warning),
            Notice::Outputs(mut outputs) => {
                self.held.append(&mut outputs);
                if self.output_order() != Some(OutputOrder::Global) {
                    return self.pass_on(self.held.len());
                }
            }
            Notice::Settled(key) => {
                // Stable, so that the outputs of one event keep their order.
                self.held.sort_by_key(|output| output.key);
                return self.pass_on(self.held.partition_point(|output| output.key < key));
            }
        }
        Ok(())
    }

    /// Every output that there is has come.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.take(Notice::Settled(Key::NEVER))
    }

    fn pass_on(&mut self, count: usize) -> Result<(), Error> {
        let mut outputs = self.held.drain(..count);
        let Some(sink) = self.sink.filter(|_| count > 0) else { return Ok(()) };
        self.outputs_passed += count;
        lock(&sink.take)(self.seed, &mut outputs).inspect_err(|_| self.sink = None)
    }
}
