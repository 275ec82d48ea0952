//! Whatever `save` accepts, `resume` reads: random values of every shape and attribute that `serde` has.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use warpline::rand::RngExt;
use warpline::*;

use crate::checkpoints::{Held, holding, problem, resume};
use crate::support::*;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shape {
    #[default]
    Unit,
    Numbers(i8, u64, f32, char),
    Wide(u128),
    Text(String),
    Maybe(Option<Box<Shape>>),
    List(Vec<Shape>),
    Keyed(BTreeMap<(u8, bool), Shape>),
    Hop(u32, Box<Shape>),
    Fields {
        #[serde(rename = "other name", alias = "third name")]
        renamed: Box<Shape>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        sparse: Option<u8>,
    },
    Cached(Box<Cached>),
    Untagged(Box<Untagged>),
    Internal(Box<Internal>),
    Adjacent(Box<Adjacent>),
    Flattened(Box<Flattened>),
    Converted(Converted),
    // `serde` itself cannot read the rest.
    Unwritten {
        #[serde(skip_serializing)]
        needed: u8,
    },
    Gapped(u8, #[serde(skip_deserializing)] u8, u8),
    Strict(Strict),
    #[serde(skip_deserializing)]
    Unread,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cached {
    #[serde(skip_deserializing)]
    cache: Shape,
    #[serde(skip)]
    _scratch: u8,
    kept: Shape,
}

impl PartialEq for Cached {
    fn eq(&self, other: &Self) -> bool {
        self.kept == other.kept
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Untagged {
    Flag(bool),
    Inner { inner: Shape },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
pub enum Internal {
    Only { inner: Shape },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", content = "with")]
pub enum Adjacent {
    Only(Shape),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flattened {
    first: u8,
    #[serde(flatten)]
    rest: BTreeMap<String, Shape>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "i16", into = "i16")]
pub struct Converted(i16);

impl From<i16> for Converted {
    fn from(number: i16) -> Self {
        Self(number)
    }
}

impl From<Converted> for i16 {
    fn from(converted: Converted) -> Self {
        converted.0
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Strict {
    #[serde(skip_deserializing)]
    cache: u8,
}

/// It is sure to be readable unless it `is_risky`.
fn shape(rng: &mut Stream, depth: u32, is_risky: bool) -> Shape {
    let kind = rng.random_range(
        0..if depth == 0 {
            4
        } else if is_risky {
            19
        } else {
            14
        },
    );
    let (number, count) = (rng.random::<u64>(), rng.random_range(0..4u8));
    let mut inner = || shape(rng, depth - 1, is_risky);
    match kind {
        0 => Shape::Unit,
        1 => Shape::Numbers(number as i8, number, number as f32, 'é'),
        2 => Shape::Text(number.to_string()),
        3 => Shape::Converted(Converted(number as i16)),
        4 => Shape::Maybe((count > 0).then(|| inner().into())),
        5 => Shape::List((0..count).map(|_| inner()).collect()),
        6 => Shape::Keyed((0..count).map(|key| ((key, true), inner())).collect()),
        7 => Shape::Hop(7, inner().into()),
        8 => Shape::Fields { renamed: inner().into(), sparse: count.checked_sub(2) },
        9 => Shape::Cached(Cached { cache: inner(), _scratch: 1, kept: inner() }.into()),
        10 => Shape::Untagged(Untagged::Inner { inner: inner() }.into()),
        11 => Shape::Internal(Internal::Only { inner: inner() }.into()),
        12 => Shape::Adjacent(Adjacent::Only(inner()).into()),
        13 => {
            let rest = (0..count).map(|key| (key.to_string(), inner())).collect();
            Shape::Flattened(Flattened { first: 1, rest }.into())
        }
        14 => Shape::Wide(u128::from(number) << 60),
        15 => Shape::Unwritten { needed: 1 },
        16 => Shape::Gapped(1, 2, 3),
        17 => Shape::Strict(Strict::default()),
        _ => Shape::Unread,
    }
}

/// Saves each shape over the last, and says which were accepted. The file must then resume with the last of those.
fn save_each(shapes: impl IntoIterator<Item = Shape>) -> Vec<bool> {
    let (folder, model) = (tempfile::tempdir().unwrap(), holding(Held::Shape(Shape::Unit)));
    let (path, mut stored) = (folder.path().join("file"), Held::Shape(Shape::Unit));
    let mut run = sequential(&model).start().unwrap();
    run.save(&path, "toy", "").unwrap();
    let save = |shape: Shape| {
        run.update(|_, state| *state = Held::Shape(shape.clone()));
        let saved = run.save(&path, "toy", "");
        match saved.clone() {
            Ok(()) => stored = Held::Shape(shape),
            refused => assert!(matches!(problem(refused), CheckpointProblem::Unserialisable(_))),
        }
        assert_eq!(resume(&model, &path).unwrap().state(LpId::new(0)), Some(&stored));
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
        saved.is_ok()
    };
    shapes.into_iter().map(save).collect()
}

#[test]
fn what_is_saved_resumes_and_what_is_refused_costs_nothing() {
    let shapes = |is_risky| (0..150).map(move |seed| shape(&mut Stream::new(seed, 0), 5, is_risky));
    assert!(!save_each(shapes(false)).contains(&false));
    let accepted = save_each(shapes(true)).into_iter().filter(|&it| it).count();
    assert!((30..120).contains(&accepted), "{accepted}");
}

#[test]
fn known_shapes_are_accepted_or_refused() {
    let route = |hops| (0..hops).fold(Shape::Unit, |rest, hop| Shape::Hop(hop, rest.into()));
    let cached = Shape::Cached(Cached { cache: route(3), _scratch: 0, kept: route(2) }.into());
    let untagged = Shape::Untagged(Untagged::Inner { inner: Shape::Wide(1) }.into());
    let shapes = [cached, route(600), route(997), route(998), Shape::Wide(u128::MAX), untagged];
    assert_eq!(save_each(shapes), [true, true, true, false, true, false]);
}

/// This must keep compiling, although it gives `save` no way to read the types.
fn save_unchecked<M: Model<State: Serialize, Event: Serialize>>(
    run: &Paused<M>,
    path: &std::path::Path,
) {
    run.save(path, "toy", "").unwrap();
    Paused::save(run, path, "toy", "").unwrap();
}

#[test]
fn types_that_are_only_known_to_be_written_can_be_saved() {
    let (folder, model) = (tempfile::tempdir().unwrap(), holding(Held::Shape(Shape::Wide(5))));
    let path = folder.path().join("file");
    save_unchecked(&sequential(&model).start().unwrap(), &path);
    assert!(resume(&model, &path).unwrap().states().eq([&Held::Shape(Shape::Wide(5))]));
}
