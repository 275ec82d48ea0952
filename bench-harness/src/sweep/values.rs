//! Converts the values in a sweep file to one canonical spelling, however they were typed.
//!
//! Values are compared by their spelling when duplicates are removed and when a sweep resumes. So
//! `1k`, `1e3` and `1000` must all become the same value.

use std::collections::BTreeMap;

use clap::Arg;
use serde_json::{Value, json};
use toml::de::DeValue;

use crate::grouping::distinct_by;
use crate::results::grid::word;
use crate::typed::{self, threads};

/// The flags that take keywords but have no fixed list of them for clap to give. Their values are
/// normalised. Other text, such as a path, is kept as it is.
const KEYWORD_FLAGS: [&str; 5] = ["threads", "gvt-interval", "throttle", "pin", "idle-moves"];
/// No flag that wants a number or a keyword accepts this value, so a flag that does accept it takes
/// free text.
const FREE_TEXT_PROBE: &str = "?";

/// Converts a word to lower case with hyphens, as flags and keywords are spelt.
pub(super) fn normalise(word: &str) -> String {
    word.trim().to_ascii_lowercase().replace('_', "-")
}

/// Parses a number. A whole number becomes an integer, whether it was typed as `1000` or as `1e3`.
fn number(text: &str) -> Option<Value> {
    let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
    let is_whole = float.fract() == 0.0 && float.abs() <= (1u64 << 53) as f64;
    Some(
        text.parse::<u64>()
            .map_or(if is_whole { json!(float as i64) } else { json!(float) }, Value::from),
    )
}

/// Converts a TOML number, string or boolean to JSON. Any other value gives `None`.
pub(super) fn scalar(value: &DeValue) -> Option<Value> {
    match value {
        DeValue::Integer(whole) if whole.radix() != 10 => {
            u64::from_str_radix(whole.as_str(), whole.radix()).ok().map(Value::from)
        }
        DeValue::Integer(whole) => number(whole.as_str()),
        DeValue::Float(float) => number(float.as_str()).or_else(|| Some(json!(float.as_str()))),
        DeValue::String(text) => Some(json!(text.trim())),
        DeValue::Boolean(flag) => Some(json!(flag)),
        _ => None,
    }
}

/// Returns the distinct values that `value` gives to the flag `arg`, in their order. In the result,
/// `true` stands for the flag with no value, and `false` for leaving the flag out.
pub(super) fn list(arg: &Arg, value: &DeValue) -> Result<Vec<Value>, String> {
    let mut values = Vec::new();
    for item in items(value) {
        match scalar(item).ok_or("expected a number, or text in quotes")? {
            Value::String(text)
                if arg.get_long() == Some("threads") && normalise(&text) == "doubling" =>
            {
                values.extend(threads::doubling(threads::most()).map(Value::from));
            }
            Value::String(text) => values.push(of_text(arg, &text)),
            Value::Bool(is_on) => values.push(of_switch(arg, is_on)),
            number => values.push(number),
        }
    }
    let values = Vec::from_iter(distinct_by(values, Value::to_string));
    if values.is_empty() { Err("the list is empty".to_owned()) } else { Ok(values) }
}

/// Returns the elements of an array, or any other value by itself.
fn items<'a, 'i>(value: &'a DeValue<'i>) -> Vec<&'a DeValue<'i>> {
    value.as_array().map_or(vec![value], |items| items.iter().map(|item| item.get_ref()).collect())
}

/// Maps each value of `threads`, by its name, to the count that it stands for on this machine. The
/// map is empty unless some value depends on the machine, as `max` does.
pub(super) fn thread_names(value: &DeValue) -> BTreeMap<String, u64> {
    let (most, mut names) = (threads::most(), BTreeMap::new());
    for text in items(value).into_iter().filter_map(scalar).map(|it| normalise(&word(&it))) {
        if text == "doubling" {
            let powers = threads::doubling(most).filter(|count| count.is_power_of_two());
            names.extend(powers.map(|count| (count.to_string(), count as u64)));
            names.insert("max".to_owned(), most as u64);
        }
        let relative = threads::relative_name(&text).zip(threads::relative(&text, most));
        names.extend(relative.map(|(name, count)| (name, count as u64)));
        names.extend(typed::whole(&text).map(|count| (count.to_string(), count)));
    }
    if names.keys().any(|name| name.starts_with("max")) { names } else { BTreeMap::new() }
}

/// Returns the canonical value of a string that was given for the flag `arg`.
fn of_text(arg: &Arg, text: &str) -> Value {
    if !arg.get_action().takes_values() {
        return typed::switch(text).map_or(json!(text), Value::Bool);
    } else if typed::accepts(arg, FREE_TEXT_PROBE) {
        // Free text becomes a number only if no character changes, so a name such as 007 stays
        // text.
        return number(text).filter(|number| *number.to_string() == *text).unwrap_or(json!(text));
    }
    let text = typed::respell(arg, text);
    if let Some(number) = number(&text) {
        number
    } else if arg.get_long().is_some_and(|key| KEYWORD_FLAGS.contains(&key)) {
        json!(normalise(&text))
    } else {
        json!(typed::choice(arg, &text).unwrap_or(text))
    }
}

/// Returns the canonical value of `true` or `false` for the flag `arg`. That is the flag's own word
/// for on or off, such as `none`, if it has one, and otherwise the boolean.
fn of_switch(arg: &Arg, is_on: bool) -> Value {
    let stands_alone = arg.get_num_args().is_some_and(|count| count.min_values() == 0);
    let needs_word = arg.get_action().takes_values() && !(is_on && stands_alone);
    let word = (needs_word && !typed::accepts(arg, FREE_TEXT_PROBE))
        .then(|| typed::respell(arg, &is_on.to_string()));
    word.filter(|word| typed::accepts(arg, word)).map_or(json!(is_on), Value::String)
}
