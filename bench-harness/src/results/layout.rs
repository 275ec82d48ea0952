//! Which varied key goes where in the plots.

use serde::{Deserialize, Serialize};

use crate::typed::fold_spelling;

/// What is not said is left to the report.
#[derive(clap::Args, Clone, Default, PartialEq, Serialize, Deserialize)]
#[command(next_help_heading = "Plots")]
#[serde(default)]
pub(crate) struct Layout {
    /// The varied key along the x axis
    #[arg(long, value_name = "KEY")]
    pub x: Option<String>,
    /// The varied keys that get a curve for each value
    #[arg(long, value_name = "KEY,...", value_delimiter = ',')]
    pub series: Vec<String>,
    /// The varied keys that get a plot for each value
    #[arg(long, value_name = "KEY,...", value_delimiter = ',')]
    pub panels: Vec<String>,
}

/// The part that is wrong, and why.
pub(crate) type Misplaced = (&'static str, String);

impl Layout {
    pub const PARTS: [&str; 3] = ["x", "series", "panels"];

    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub fn names(&self, key: &str) -> bool {
        self.x.iter().chain(&self.series).chain(&self.panels).any(|named| named == key)
    }

    /// With each key spelt as among the varied `keys`.
    pub fn checked(mut self, keys: &[String]) -> Result<Self, Misplaced> {
        let mut placed = Vec::new();
        let parts = [self.x.as_mut_slice(), &mut self.series, &mut self.panels];
        for (part, named) in Self::PARTS.into_iter().zip(parts) {
            for typed in named {
                let is_alike = |key: &&String| fold_spelling(key) == fold_spelling(typed);
                let Some(key) =
                    keys.iter().find(|key| *key == typed).or(keys.iter().find(is_alike))
                else {
                    let known = if keys.is_empty() {
                        "none is".to_owned()
                    } else {
                        format!("those are {}", keys.join(", "))
                    };
                    return Err((part, format!("`{typed}` is not a varied key; {known}")));
                };
                if placed.contains(&key) {
                    return Err((part, format!("`{key}` already has a place in the plots")));
                }
                typed.clone_from(placed.push_mut(key));
            }
        }
        if self.x.is_none() && !placed.is_empty() && placed.len() == keys.len() {
            let part = if self.panels.is_empty() { "series" } else { "panels" };
            return Err((part, "this leaves no varied key for the x axis".to_owned()));
        }
        Ok(self)
    }

    /// Takes from `stored` the parts that this leaves open, less the keys that this has placed.
    pub fn over(self, stored: &Self, keys: &[String]) -> Self {
        let or = |own: &[String], stored: &[String]| match own {
            [] => stored.iter().filter(|key| !self.names(key)).cloned().collect(),
            own => own.to_vec(),
        };
        let x = or(self.x.as_slice(), stored.x.as_slice()).pop();
        let both = Self {
            x,
            series: or(&self.series, &stored.series),
            panels: or(&self.panels, &stored.panels),
        };
        both.checked(keys).unwrap_or(self)
    }
}
