//! What a plot shows, apart from how it is drawn.

pub(crate) struct Chart {
    /// The name of its SVG file.
    pub id: String,
    pub title: String,
    /// Which panel it is. It may be empty.
    pub subtitle: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

#[derive(Clone)]
pub(crate) struct Axis {
    /// With the unit.
    pub label: String,
    pub is_log: bool,
    pub includes_zero: bool,
    /// Further values that it must reach, to be the same as that of another plot.
    pub covers: Vec<f64>,
    /// Where to put ticks, and their labels. If empty, round numbers are chosen.
    pub ticks: Vec<(f64, String)>,
}

pub(crate) struct Series {
    /// Empty to stay out of the legend.
    pub label: String,
    pub style: Style,
    pub points: Vec<PlotPoint>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    /// A line, over a band from `low` to `high`.
    Line,
    /// Markers with error bars, joined by a line.
    Curve,
    /// Markers with error bars alone.
    Markers,
    /// Many faint dots.
    Cloud,
    /// A bar from `low` to `high`.
    Bars,
    /// A dashed line, for a law or a published value.
    Reference,
    /// The same in grey, for what is no result.
    Guide,
}

#[derive(Clone, Copy)]
pub(crate) struct PlotPoint {
    pub x: f64,
    pub y: f64,
    pub low: f64,
    pub high: f64,
}

impl PlotPoint {
    pub fn at(x: f64, y: f64) -> Self {
        Self::with_error(x, y, 0.0)
    }

    pub fn with_error(x: f64, y: f64, error: f64) -> Self {
        Self { x, y, low: y - error, high: y + error }
    }
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self {
            label: label.into(),
            is_log: false,
            includes_zero: false,
            covers: Vec::new(),
            ticks: Vec::new(),
        }
    }

    pub fn from_zero(label: impl Into<String>) -> Self {
        Self { includes_zero: true, ..Self::linear(label) }
    }

    pub fn log(label: impl Into<String>) -> Self {
        Self { is_log: true, ..Self::linear(label) }
    }

    fn shows(&self, value: f64) -> bool {
        value.abs() < 1e300 && (!self.is_log || value > 0.0)
    }
}

impl Chart {
    pub fn new(id: impl Into<String>, title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self {
            id: id.into(),
            title: title.into(),
            subtitle: String::new(),
            x,
            y,
            series: Vec::new(),
        }
    }

    pub fn with(
        mut self,
        label: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item = PlotPoint>,
    ) -> Self {
        self.series.push(Series {
            label: label.into(),
            style,
            points: points.into_iter().collect(),
        });
        self
    }

    pub(super) fn heights(&self) -> impl Iterator<Item = f64> {
        self.series
            .iter()
            .flat_map(|series| &series.points)
            .flat_map(|point| [point.low, point.y, point.high])
    }

    /// Without the points that its axes cannot show, or `None` if that leaves none.
    pub(super) fn drawable(mut self) -> Option<Self> {
        for series in &mut self.series {
            series.points.retain(|point| self.x.shows(point.x) && self.y.shows(point.y));
            for point in &mut series.points {
                [point.low, point.high] = [point.low, point.high]
                    .map(|end| if self.y.shows(end) { end } else { point.y });
            }
        }
        self.y.covers =
            self.y.covers.iter().copied().filter(|&value| self.y.shows(value)).collect();
        // An empty series stays, so that the others have the colours that they have in the next panel.
        self.series
            .iter_mut()
            .filter(|series| series.points.is_empty())
            .for_each(|series| series.label.clear());
        let is_data = |series: &Series| {
            !series.points.is_empty() && !matches!(series.style, Style::Reference | Style::Guide)
        };
        self.series.iter().any(is_data).then_some(self)
    }
}
