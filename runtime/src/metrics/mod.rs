//! Instrumentation. It is always on, and reads the clock at most a few times a batch.

mod histogram;
mod lvt_spread;
mod meter;
mod recorder;
mod stopwatch;

pub(crate) use histogram::LogHistogram;
pub use lvt_spread::LvtSpread;
pub(crate) use meter::Meter;
pub(crate) use recorder::Recorder;
pub use recorder::Round;
pub(crate) use stopwatch::Stopwatch;

/// `None` where the quotient is undefined.
pub(crate) fn ratio(numerator: f64, denominator: f64) -> Option<f64> {
    Some(numerator / denominator).filter(|quotient| quotient.is_finite())
}
