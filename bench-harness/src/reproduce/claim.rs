//! One published value, ours, and the rule that compares them.

use serde_json::{Map, Value, json};
use warpline::Topology;
use warpline_models::horizon::Measured;

use crate::table::{number, with_error};

const STANDARD_ERRORS: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) enum Published {
    /// A value, and the paper's own error.
    Measured(f64, f64),
    /// A value that the paper gives as approximate, or a law's.
    About(f64),
    /// A table's entry, with no error.
    Tabled(f64),
    AtLeast(f64),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Ours {
    pub value: Option<f64>,
    pub stderr: Option<f64>,
}

impl From<Option<Measured>> for Ours {
    fn from(measured: Option<Measured>) -> Self {
        measured.map(Self::from).unwrap_or_default()
    }
}

impl From<Measured> for Ours {
    fn from(measured: Measured) -> Self {
        Self { value: Some(measured.value), stderr: measured.stderr }
    }
}

impl Ours {
    pub fn mean(samples: impl IntoIterator<Item = f64>) -> Self {
        let samples: Vec<f64> = samples.into_iter().collect();
        let count = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / count;
        let variance =
            samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Self {
            value: (count > 0.0).then_some(mean),
            stderr: (count > 1.0).then(|| (variance / count).sqrt()),
        }
    }

    /// The quotient of two independent estimates.
    pub fn over(self, other: Self) -> Self {
        let value = self.value.zip(other.value).map(|(a, b)| a / b);
        let relative = |it: Self| Some(it.stderr? / it.value?);
        Self {
            value,
            stderr: value
                .zip(relative(self).zip(relative(other)))
                .map(|(value, (a, b))| value.abs() * a.hypot(b)),
        }
    }

    /// How many percent this is above 1.
    pub fn percent_above_one(self) -> Self {
        Self {
            value: self.value.map(|value| 100.0 * (value - 1.0)),
            stderr: self.stderr.map(|stderr| 100.0 * stderr),
        }
    }
}

pub(super) struct Claim {
    quantity: String,
    published: Published,
    ours: Ours,
    /// The cores that the value depends on having.
    cores: usize,
}

impl Claim {
    pub fn new(quantity: impl Into<String>, published: Published, ours: impl Into<Ours>) -> Self {
        Self { quantity: quantity.into(), published, ours: ours.into(), cores: 0 }
    }

    pub fn needing(self, cores: usize) -> Self {
        Self { cores, ..self }
    }

    /// The published value, and how far ours may be below and above it.
    fn target(&self) -> (f64, f64, f64) {
        let around = |value: f64, tolerance: f64| (value, tolerance, tolerance);
        match self.published {
            Published::Measured(value, error) => around(value, STANDARD_ERRORS * error),
            Published::About(value) => around(value, 0.1 * value.abs()),
            Published::Tabled(value) => around(value, 0.03 * value.abs()),
            Published::AtLeast(value) => (value, 0.0, f64::INFINITY),
        }
    }

    fn verdict(&self, host_cores: usize) -> String {
        let ((published, below, above), noise) =
            (self.target(), STANDARD_ERRORS * self.ours.stderr.unwrap_or(0.0));
        match self.ours.value {
            _ if host_cores < self.cores => {
                format!("needs {} cores; this host has {host_cores}", self.cores)
            }
            Some(ours) if !(-below - noise..=above + noise).contains(&(ours - published)) => {
                "does not reproduce".to_owned()
            }
            Some(_) if noise > 0.5 * published.abs() => "too noisy to say".to_owned(),
            Some(_) => "reproduces".to_owned(),
            None => "does not reproduce: nothing fits".to_owned(),
        }
    }

    pub fn cells(&self) -> [String; 4] {
        let published = match self.published {
            Published::Measured(value, error) => with_error(Some(value), Some(error)),
            Published::About(value) => format!("≈ {}", number(value)),
            Published::Tabled(value) => number(value),
            Published::AtLeast(value) => format!("≥ {}", number(value)),
        };
        let verdict = self.verdict(Topology::detect().usable_cores());
        [self.quantity.clone(), published, with_error(self.ours.value, self.ours.stderr), verdict]
    }

    pub fn json(&self, paper: Value) -> Map<String, Value> {
        let ((published, tolerance, _), [quantity, _, _, verdict]) = (self.target(), self.cells());
        let members = [
            ("paper", paper),
            ("quantity", json!(quantity)),
            ("published", json!(published)),
            ("tolerance", json!(tolerance)),
            ("ours", json!(self.ours.value)),
            ("ours_stderr", json!(self.ours.stderr)),
            ("verdict", json!(verdict)),
        ];
        members.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn verdicts_follow_from_the_numbers() {
        let claim = |value, stderr| {
            Claim::new("", Published::Measured(1.0, 0.01), Ours { value, stderr: Some(stderr) })
        };
        assert_eq!(claim(Some(1.05), 0.01).verdict(2), "reproduces");
        assert_eq!(claim(Some(1.07), 0.01).verdict(2), "does not reproduce");
        assert_eq!(claim(Some(1.5), 0.4).verdict(2), "too noisy to say");
        assert!(claim(None, 0.0).verdict(2).starts_with("does not"));
        assert_eq!(claim(Some(1.0), 0.0).needing(64).verdict(2), "needs 64 cores; this host has 2");
    }
}
