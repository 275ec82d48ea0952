//! Compares one published value with ours.
//!
//! A *claim* is a quantity for which a paper gives a value. Its *verdict* follows from the numbers
//! by one fixed rule, which [`HOW_TO_READ`] states for the report's reader. A value from an
//! emulated machine is only an estimate, so its claim also has a *direction*: whether a difference
//! that the paper finds has the same sign in our runs.

use serde_json::{Map, Value, json};
use warpline_models::horizon::Measured;

use crate::table::{number, with_error};

pub(super) const HOW_TO_READ: &str = "Ours is a mean ± one standard error. It is within the errors if it is no further from \
    the published value than three times our error and the paper's, combined. Failing that it is near if it is within \
    10%, and otherwise it differs. It is too noisy to say if three of our errors are over half the published value. \
    An emulated value also has a direction, which is unclear if our difference is within three of its errors of 0.";

/// A gap of at most this many standard errors is put down to noise.
const STANDARD_ERRORS: f64 = 3.0;
/// A larger gap is still "near" if it is at most this share of the published value.
const NEAR: f64 = 0.1;

/// A value as the paper gives it.
#[derive(Clone, Copy)]
pub(super) enum Published {
    /// A value, and the error that the paper gives for it.
    Measured(f64, f64),
    /// A value that the paper calls approximate, or that follows from one of its formulas.
    About(f64),
    /// An entry in one of the paper's tables, which has no error.
    Tabled(f64),
    /// A lower bound.
    AtLeast(f64),
}

/// Our estimate of a quantity. The value is `None` if it could not be measured.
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
    /// Returns the mean of `samples`, with its standard error if there are at least two.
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

    /// Returns the quotient of two independent estimates.
    pub fn divided_by(self, other: Self) -> Self {
        let value = self.value.zip(other.value).map(|(a, b)| a / b);
        let relative = |it: Self| Some(it.stderr? / it.value?);
        Self {
            value,
            stderr: value
                .zip(relative(self).zip(relative(other)))
                .map(|(value, (a, b))| value.abs() * a.hypot(b)),
        }
    }

    /// Returns the difference of two independent estimates.
    pub fn minus(self, other: Self) -> Self {
        Self {
            value: self.value.zip(other.value).map(|(a, b)| a - b),
            stderr: self.stderr.zip(other.stderr).map(|(a, b)| a.hypot(b)),
        }
    }

    /// Converts a ratio to a change in percent, so that 1.25 becomes 25.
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
    /// If our value is emulated, the difference that decides the direction: first as the paper
    /// finds it, and then as we do.
    emulated: Option<(f64, Ours)>,
    /// The reason, if the experiment could not be run.
    why_not_run: Option<String>,
}

impl Claim {
    pub fn new(quantity: impl Into<String>, published: Published, ours: impl Into<Ours>) -> Self {
        Self {
            quantity: quantity.into(),
            published,
            ours: ours.into(),
            emulated: None,
            why_not_run: None,
        }
    }

    pub fn not_run(quantity: String, published: Published, why: String) -> Self {
        Self { why_not_run: Some(why), ..Self::new(quantity, published, Ours::default()) }
    }

    /// Marks our value as emulated. `published` and `ours` are the paper's and our value of a
    /// difference, such as one algorithm's lead over another. The direction compares their signs.
    pub fn emulated(self, published: f64, ours: Ours) -> Self {
        Self { emulated: Some((published, ours)), ..self }
    }

    fn direction(&self) -> Option<&'static str> {
        let (published, ours) = self.emulated?;
        let clear =
            ours.value.filter(|value| value.abs() > STANDARD_ERRORS * ours.stderr.unwrap_or(0.0));
        Some(clear.map_or(
            "unclear",
            |ours| if ours * published > 0.0 { "agrees" } else { "is opposite" },
        ))
    }

    /// Returns the published value and its error, which is 0 if the paper gives none.
    fn target(&self) -> (f64, f64) {
        match self.published {
            Published::Measured(value, error) => (value, error),
            Published::About(value) | Published::Tabled(value) | Published::AtLeast(value) => {
                (value, 0.0)
            }
        }
    }

    fn verdict(&self) -> String {
        if let Some(why) = &self.why_not_run {
            return format!("not run: {why}");
        }
        let Some(ours) = self.ours.value else { return "differs: nothing fits".to_owned() };
        let ((published, its_error), error) = (self.target(), self.ours.stderr.unwrap_or(0.0));
        let gap = match self.published {
            Published::AtLeast(_) => (published - ours).max(0.0),
            _ => (published - ours).abs(),
        };
        let is_within = gap <= STANDARD_ERRORS * error.hypot(its_error);
        match (is_within, STANDARD_ERRORS * error > 0.5 * published.abs()) {
            (true, true) => "too noisy to say",
            (true, false) => "within the errors",
            _ if gap <= NEAR * published.abs() => "near",
            _ => "differs",
        }
        .to_owned()
    }

    /// Returns the claim's row in the report: the quantity, the published value, our value and the
    /// verdict.
    pub fn cells(&self) -> [String; 4] {
        let published = match self.published {
            Published::Measured(value, error) => with_error(Some(value), Some(error)),
            Published::About(value) => format!("≈ {}", number(value)),
            Published::Tabled(value) => number(value),
            Published::AtLeast(value) => format!("≥ {}", number(value)),
        };
        let verdict = match self.direction() {
            Some(direction) => format!("emulated: direction {direction}; size {}", self.verdict()),
            None => self.verdict(),
        };
        [self.quantity.clone(), published, with_error(self.ours.value, self.ours.stderr), verdict]
    }

    /// Returns the claim's row in `verdicts.csv` and in the JSON output.
    pub fn json(&self, paper: Value) -> Map<String, Value> {
        let ((published, _), [quantity, ..]) = (self.target(), self.cells());
        let members = [
            ("paper", paper),
            ("quantity", json!(quantity)),
            ("published", json!(published)),
            ("tolerance", json!(NEAR * published.abs())),
            ("ours", json!(self.ours.value)),
            ("ours_stderr", json!(self.ours.stderr)),
            ("verdict", json!(self.verdict())),
            ("emulated", json!(u8::from(self.emulated.is_some()))),
            ("direction", json!(self.direction())),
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
        assert_eq!(claim(Some(1.04), 0.01).verdict(), "within the errors");
        assert_eq!(claim(Some(1.05), 0.01).verdict(), "near");
        assert_eq!(claim(Some(0.89), 0.01).verdict(), "differs");
        for (published, value, stderr) in [(11.4, 10.54, 0.06), (0.5, 0.456, 0.005)] {
            let ours = Ours { value: Some(value), stderr: Some(stderr) };
            assert_eq!(Claim::new("", Published::About(published), ours).verdict(), "near");
        }
        assert_eq!(claim(Some(1.5), 0.4).verdict(), "too noisy to say");
        assert!(claim(None, 0.0).verdict().starts_with("differs"));
        let direction = |value| {
            claim(Some(1.0), 0.0)
                .emulated(-2.0, Ours { value: Some(value), stderr: Some(1.0) })
                .direction()
        };
        assert_eq!([-4.0, 2.0, 4.0].map(direction), ["agrees", "unclear", "is opposite"].map(Some));
    }
}
