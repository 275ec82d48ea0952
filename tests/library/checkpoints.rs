//! Checkpoint files: what they can hold, and every way that one can be wrong.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use warpline::internals::recode;
use warpline::*;

use crate::checkpoint_shapes::Shape;
use crate::support::*;

pub fn problem<T>(result: Result<T, Error>) -> CheckpointProblem {
    match result.err().expect("it is refused") {
        Error::Checkpoint { problem, .. } => problem,
        other => panic!("{other}"),
    }
}

pub fn resume<'m, M>(model: &'m M, path: &Path) -> Result<Paused<'m, M>, Error>
where
    M: Model<State: DeserializeOwned, Event: DeserializeOwned>,
{
    sequential(model).resume(Checkpoint::open(path, "toy")?)
}

/// The states of these tests, as one type.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(private_interfaces, reason = "other files use only `Shape`")]
pub enum Held {
    Shape(Shape),
    Awkward(Box<Awkward>),
    Numbers(Vec<f64>),
    Chain(Link),
    Fickle(Fickle),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Link(Option<Box<Link>>);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(transparent)]
struct Fickle(u64);

impl Serialize for Fickle {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        assert!(self.0 < 2, "it panics");
        if self.0 == 0 {
            self.0.serialize(serializer)
        } else {
            Err(serde::ser::Error::custom("it refuses"))
        }
    }
}

pub fn holding(state: Held) -> Toy<Held> {
    Toy::new(1, move |_| state.clone(), |_, _, _| {})
}

/// Saves one LP with `state`, and reads it back with `reader`.
fn read_back<S: Clone + Send + DeserializeOwned>(state: Held, reader: &Toy<S>) -> Result<S, Error> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    sequential(&holding(state)).start()?.save(&path, "toy", "")?;
    Ok(resume(reader, &path)?.into_outcome()?.states.remove(0))
}

fn round_trip(state: Held) -> Result<Held, Error> {
    read_back(state, &holding(Held::Numbers(Vec::new())))
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Plain {
    Bare,
    One(Option<Option<()>>),
    Two(i128, char),
    Named { text: String },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Number(u8),
    Inner(Plain),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", content = "with")]
enum Adjacent {
    Bare,
    Some(f32),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Internal {
    Fields { first: Option<u16> },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Awkward {
    plain: Vec<Plain>,
    others: (Vec<Untagged>, [Adjacent; 2], Internal),
    keyed: HashMap<(u8, bool), f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    sparse: Vec<u8>,
    json: serde_json::Value,
    statistics: (stats::Tally, stats::TimeAverage, stats::Histogram),
    #[serde(flatten)]
    rest: BTreeMap<String, u32>,
}

#[test]
fn any_serde_type_comes_back_as_it_was() {
    let named = Plain::Named { text: "é".to_owned() };
    let ones = [None, Some(None), Some(Some(()))].map(Plain::One);
    let untagged =
        vec![Untagged::Number(1), Untagged::Inner(Plain::Bare), Untagged::Inner(named.clone())];
    let state = Awkward {
        plain: [Plain::Bare, Plain::Two(i128::MIN, '\u{10ffff}'), named]
            .into_iter()
            .chain(ones)
            .collect(),
        others: (
            untagged,
            [Adjacent::Bare, Adjacent::Some(0.1)],
            Internal::Fields { first: Some(2) },
        ),
        keyed: [((1, true), f64::INFINITY), ((2, false), 5e-324)].into(),
        sparse: Vec::new(),
        json: serde_json::json!({ "list": [1, -2, 0.5, null, "text"] }),
        statistics: (
            [1.0, 3.0].into_iter().collect(),
            Default::default(),
            stats::Histogram::new(0.0..1.0, 3).unwrap(),
        ),
        rest: [("more".to_owned(), 7)].into(),
    };
    for state in [Held::Awkward(Box::new(state)), Held::Numbers(vec![7.0; 200_000])] {
        assert_eq!(round_trip(state.clone()).unwrap(), state);
    }
    assert!(
        matches!(round_trip(Held::Numbers(vec![f64::NAN])), Ok(Held::Numbers(it)) if it[0].is_nan())
    );
}

#[test]
fn another_layout_is_named() {
    #[derive(Clone, Serialize, Deserialize)]
    struct One {
        count: u32,
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Two {
        count: u32,
        total: u32,
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Wide {
        count: u64,
    }
    let nested = BTreeMap::from([("sites", [Ok::<_, ()>(One { count: 1 })])]);
    let cases = [
        (
            recode::<BTreeMap<String, [Result<Wide, ()>; 1]>>(&nested).err().unwrap(),
            "U64, at `sites[0].Ok.count`",
        ),
        (recode::<Two>(&One { count: 1 }).err().unwrap(), "missing field `total`"),
        (recode::<One>(&Two { count: 1, total: 2 }).err().unwrap(), "no field `total`"),
        (recode::<f64>(&1u64).err().unwrap(), "found U64 where the model has F64"),
        (recode::<(u8, u8)>(&(1u8, 2u8, 3u8)).err().unwrap(), "found U8"),
        (recode::<Plain>(&Some(1)).err().unwrap(), "found Some"),
        (recode::<Plain>(&"Other").err().unwrap(), "unknown variant `Other`"),
        (
            problem(read_back(Held::Fickle(Fickle(0)), &hopping(1))),
            "where the model has U64, at `state`",
        ),
    ];
    for (problem, words) in cases {
        assert!(
            matches!(&problem, CheckpointProblem::OtherLayout(text) if text.contains(words)),
            "{problem}"
        );
    }
}

#[test]
fn a_value_too_deep_to_read_is_not_written() {
    let chain =
        |links| Held::Chain((0..links).fold(Link(None), |rest, _| Link(Some(Box::new(rest)))));
    assert!(round_trip(chain(997)).is_ok());
    assert!(matches!(problem(round_trip(chain(998))), CheckpointProblem::Unserialisable(_)));
}

#[test]
#[ignore = "slow; CI runs it"]
fn every_cut_and_every_flipped_bit_is_refused() {
    let (folder, model) = (tempfile::tempdir().unwrap(), hopping(2));
    let path = folder.path().join("file");
    let mut run = sequential(&model).start().unwrap();
    run.advance(3.0).unwrap();
    run.save(&path, "toy", "a note").unwrap();
    let (whole, opened) = (fs::read(&path).unwrap(), Checkpoint::open(&path, "toy").unwrap());
    assert_eq!((opened.note(), opened.time(), opened.seed()), ("a note", Time::new(3.0), 1));
    assert_eq!(opened.events_committed(), run.stats().unwrap().events_committed);
    assert_eq!(
        problem(Checkpoint::open(&path, "other")),
        CheckpointProblem::OtherModel("toy".to_owned())
    );

    let refusal =
        |bytes: &[u8]| (fs::write(&path, bytes).unwrap(), problem(resume(&model, &path))).1;
    for len in 0..whole.len() {
        assert_eq!(refusal(&whole[..len]), CheckpointProblem::Truncated, "{len}");
    }
    for bit in 0..8 * whole.len() {
        let mut flipped = whole.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(refusal(&flipped), CheckpointProblem::Damaged, "{bit}");
    }
    assert_eq!(refusal(&[&whole[..], b"more"].concat()), CheckpointProblem::Damaged);
    assert_eq!(refusal(b"some other file, of some length"), CheckpointProblem::NotACheckpoint);
    let start = [&whole[..20], &2u32.to_le_bytes()].concat();
    let later = [&start[..], &crc32fast::hash(&start).to_le_bytes(), &whole[28..]].concat();
    assert_eq!(refusal(&later), CheckpointProblem::LaterFormat(2));
}

#[test]
fn a_failed_write_loses_nothing() {
    let (folder, model) = (tempfile::tempdir().unwrap(), holding(Held::Fickle(Fickle(0))));
    let (path, notes) = (folder.path().join("file"), folder.path().join("notes"));
    let mut run = sequential(&model).start().unwrap();
    fs::write(&notes, "not to be lost").unwrap();
    for taken in [&notes, folder.path()] {
        assert_eq!(problem(run.save(taken, "toy", "")), CheckpointProblem::NotACheckpoint);
    }
    assert!(matches!(
        problem(Checkpoint::check_writable(notes.join("below"))),
        CheckpointProblem::Io(_)
    ));
    run.save(&path, "toy", "").unwrap();
    for (number, words) in [(1, "it refuses"), (2, "it panics")] {
        run.update(|_, state| *state = Held::Fickle(Fickle(number)));
        assert!(run.save(&path, "toy", "").unwrap_err().to_string().contains(words));
        assert!(resume(&model, &path).unwrap().states().eq([&Held::Fickle(Fickle(0))]));
    }
    assert_eq!(
        (fs::read_dir(&folder).unwrap().count(), fs::read(&notes).unwrap()),
        (2, b"not to be lost".to_vec())
    );
}
