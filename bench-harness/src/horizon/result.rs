//! Collects and saves the result of a horizon model.
//!
//! A result is a JSON object, so that each model can add values of its own. A value called `name`
//! has its standard error in `name_stderr`. The curves are kept apart, because they are saved but
//! not printed.

use std::path::Path;

use serde_json::{Map, Value, json};
use warpline_models::horizon::{Ensemble, Measured};

use crate::failure::Fallible;
use crate::{SCHEMA_VERSION, files};

pub(crate) struct HorizonResult {
    /// The settings and the values, without the curves.
    pub json: Value,
    /// The reasons why a value may be misleading.
    pub warnings: Vec<String>,
    /// The curves by name. Each is a list of `[x, y, stderr]`.
    curves: Map<String, Value>,
}

impl HorizonResult {
    /// Starts a result for the model called `kind`, whose settings are `config`.
    pub fn new(kind: &str, mut config: Value, ensemble: &Ensemble) -> Self {
        config["runs"] = json!(ensemble.runs);
        config["seed"] = json!(ensemble.seed);
        config["discard"] = json!(ensemble.discard);
        Self {
            json: json!({ "schema_version": SCHEMA_VERSION, "horizon": kind, "config": config }),
            warnings: Vec::new(),
            curves: Map::new(),
        }
    }

    pub fn warn_if(mut self, is_due: bool, warning: &str) -> Self {
        self.warnings.extend(is_due.then(|| warning.to_owned()));
        self
    }

    /// Adds a value and its standard error. Both are null if the value could not be measured.
    pub fn value(mut self, name: &str, measured: impl Into<Option<Measured>>) -> Self {
        let measured = measured.into();
        self.json[name] = json!(measured.map(|it| it.value));
        self.json[format!("{name}_stderr")] = json!(measured.and_then(|it| it.stderr));
        self
    }

    pub fn curve(self, name: &str, curve: &[(f64, Measured)]) -> Self {
        self.points(name, curve.iter().map(|(x, y)| (*x, y.value, y.stderr)))
    }

    /// Adds a curve from points of (x, y, standard error of y).
    pub fn points(
        mut self,
        name: &str,
        points: impl Iterator<Item = (f64, f64, Option<f64>)>,
    ) -> Self {
        self.curves.insert(name.to_owned(), points.map(|point| json!(point)).collect());
        self
    }

    /// Writes `curves.csv` and `horizon.json` into `folder`.
    pub fn save(&self, folder: &Path) -> Fallible {
        let rows = self.curves.iter().flat_map(|(name, points)| {
            points.as_array().into_iter().flatten().map(move |point| {
                vec![json!(name), point[0].clone(), point[1].clone(), point[2].clone()]
            })
        });
        files::write_csv(&folder.join(files::CURVES), ["curve", "x", "y", "stderr"], rows)?;
        let mut whole = self.json.clone();
        whole["curves"] = json!(self.curves);
        files::write_json(&folder.join(files::HORIZON), &whole)
    }
}
