//! The settings that can carry numbers, each with its own printing and parsing.

use std::fmt;
use std::str::FromStr;

use super::cpu_list::parse_cpu_list;
use super::parse::{ParseSettingError, is_word, normalise};

fn expected(what: &str) -> ParseSettingError {
    ParseSettingError(what.to_owned())
}

/// How many events a worker executes between GVT rounds. A worker that runs out of work or of
/// memory joins the next round early.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GvtInterval {
    /// The run picks the interval, to balance the cost of rounds against the work lost to
    /// rollbacks.
    #[default]
    Auto,
    /// A fixed number of events, which must be at least 1.
    Events(u64),
}

impl fmt::Display for GvtInterval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Events(events) => write!(f, "{events}"),
        }
    }
}

impl FromStr for GvtInterval {
    type Err = ParseSettingError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (normalise(text).as_str(), text.trim().parse()) {
            ("auto", _) => Ok(Self::Auto),
            (_, Ok(events @ 1..)) => Ok(Self::Events(events)),
            _ => Err(expected("auto, or a whole number of events from 1 up")),
        }
    }
}

/// The rule that limits how far an optimistic worker may run ahead of the others. The earliest
/// event of the whole run is always allowed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Throttle {
    /// A worker stays within a window of virtual time above the slowest worker. The window adapts
    /// to the model's time scale and to the efficiency. An LP whose state is too costly to save
    /// waits until its events can no longer be undone.
    #[default]
    Adaptive,
    /// Only the memory limit holds a worker back.
    None,
    /// A worker stays within this much virtual time above GVT.
    Window(f64),
    /// The workers form a ring, and each also has one fixed random partner. With this probability,
    /// a worker checks its two neighbours and its partner, and waits while it is ahead of any of
    /// them.
    SmallWorld(f64),
}

impl Throttle {
    /// Describes the valid values, for error messages.
    pub(crate) const RANGE: &str = "adaptive, none, window:W with a finite W of at least 0, or small-world:P with P from 0 to 1";

    pub(crate) fn is_valid(&self) -> bool {
        match self {
            Self::Adaptive | Self::None => true,
            Self::Window(width) => (0.0..f64::INFINITY).contains(width),
            Self::SmallWorld(probability) => (0.0..=1.0).contains(probability),
        }
    }
}

impl fmt::Display for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Adaptive => f.write_str("adaptive"),
            Self::None => f.write_str("none"),
            Self::Window(width) => write!(f, "window:{width}"),
            Self::SmallWorld(probability) => write!(f, "small-world:{probability}"),
        }
    }
}

impl FromStr for Throttle {
    type Err = ParseSettingError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = normalise(text);
        let number = |name: &str| {
            let (_, number) = text.split_once(':').filter(|(typed, _)| is_word(typed, name))?;
            number.trim().parse::<f64>().ok()
        };
        match text.as_str() {
            "adaptive" => Some(Self::Adaptive),
            "none" => Some(Self::None),
            _ => number("window").map(Self::Window).or(number("small-world").map(Self::SmallWorld)),
        }
        .filter(Self::is_valid)
        .ok_or_else(|| expected(Self::RANGE))
    }
}

/// Which CPU each worker is pinned to. With more workers than CPUs the order repeats.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pin {
    /// Each physical core gets one worker, neighbouring cores first. Only then are the cores' other
    /// hardware threads (their SMT siblings) used.
    #[default]
    Cores,
    /// Workers are as close together as possible. All hardware threads of a core are used before
    /// the next core.
    Compact,
    /// Workers are as far apart as possible. They are spread over packages first, then over NUMA
    /// nodes, L3 groups and cores, and last over the hardware threads of a core.
    Scatter,
    /// The OS places the workers.
    None,
    /// The workers take the CPUs with these ids, in this order.
    List(Vec<usize>),
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cores => f.write_str("cores"),
            Self::Compact => f.write_str("compact"),
            Self::Scatter => f.write_str("scatter"),
            Self::None => f.write_str("none"),
            Self::List(cpus) => {
                f.write_str(&cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(","))
            }
        }
    }
}

impl FromStr for Pin {
    type Err = ParseSettingError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match normalise(text).as_str() {
            "cores" => Ok(Self::Cores),
            "compact" => Ok(Self::Compact),
            "scatter" => Ok(Self::Scatter),
            "none" => Ok(Self::None),
            list => parse_cpu_list(list).map(Self::List).ok_or_else(|| {
                expected("cores, compact, scatter, none, or a CPU list such as 0,2-5 or 0-6:2")
            }),
        }
    }
}

/// An amount of memory. It parses from text such as `256MiB`, `1.5GB` or `4096`.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct ByteSize(u64);

impl ByteSize {
    /// Returns a size of `bytes` bytes.
    pub const fn new(bytes: u64) -> Self {
        Self(bytes)
    }

    /// Returns a size in mebibytes, which are 2^20 bytes each.
    pub const fn mib(mebibytes: u64) -> Self {
        Self(mebibytes.saturating_mul(1 << 20))
    }

    /// The number of bytes.
    pub const fn bytes(self) -> u64 {
        self.0
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() / 10).min(4);
        let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
        let amount = self.0 as f64 / (1u64 << (10 * power)) as f64;
        write!(f, "{} {unit}", (amount * 10.0).round() / 10.0)
    }
}

impl FromStr for ByteSize {
    type Err = ParseSettingError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = normalise(text);
        let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
        let unit = match &text[number.len()..] {
            "" | "b" => 1.0,
            "k" | "kib" => 1024.0,
            "m" | "mib" => 1024f64.powi(2),
            "g" | "gib" => 1024f64.powi(3),
            "t" | "tib" => 1024f64.powi(4),
            "kb" => 1e3,
            "mb" => 1e6,
            "gb" => 1e9,
            "tb" => 1e12,
            _ => f64::NAN,
        };
        match number.trim().parse::<f64>().map(|number| number * unit) {
            Ok(bytes) if (1.0..1e19).contains(&bytes) => Ok(Self(bytes as u64)),
            _ => Err(expected("a size above 0, such as 256MiB or 4GB")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_parse_as_people_type_them() {
        assert_eq!("256MiB".parse(), Ok(ByteSize::mib(256)));
        assert_eq!(" 1.5 gb".parse(), Ok(ByteSize::new(1_500_000_000)));
        assert_eq!("Small_World:0.1".parse(), Ok(Throttle::SmallWorld(0.1)));
        assert_eq!("0,2-4".parse(), Ok(Pin::List(vec![0, 2, 3, 4])));
        assert_eq!("0-3:2, 7".parse(), Ok(Pin::List(vec![0, 2, 7])));
        assert_eq!("smallworld : 1".parse(), Ok(Throttle::SmallWorld(1.0)));
        assert_eq!("64".parse(), Ok(GvtInterval::Events(64)));
    }

    #[test]
    fn values_out_of_range_are_refused() {
        for text in ["", "0", "-1MiB", "nan", "12 parsecs", "é"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
        for text in ["window", "window:-1", "window:nan", "window:inf", "small-world:1.5"] {
            assert!(text.parse::<Throttle>().is_err(), "{text}");
        }
        for text in ["", "3-1", "0,,1", "0-3:0", "3:2", "0-99999999999"] {
            assert!(text.parse::<Pin>().is_err(), "{text}");
        }
        assert!("0".parse::<GvtInterval>().is_err());
    }
}
