//! A setting's values in one spelling, however they were typed.

use std::collections::HashSet;

use clap::Command;
use serde_json::{Value, json};
use toml::de::DeValue;
use warpline::limits::MAX_THREADS;
use warpline::{Pin, Topology};

/// Flags that take words but have no fixed list of them. Other text, such as a path, is kept as it is.
const WORDY: [&str; 4] = ["gvt-interval", "throttle", "pin", "idle-moves"];

pub(super) fn normalise(word: &str) -> String {
    word.trim().to_ascii_lowercase().replace('_', "-")
}

/// A whole number is an integer whether it was typed as `1000`, `1e3` or `"1000"`.
pub(super) fn scalar(value: &DeValue) -> Option<Value> {
    let number = |text: &str| {
        let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
        let is_whole = float.fract() == 0.0 && float.abs() <= (1u64 << 53) as f64;
        Some(
            text.parse::<u64>()
                .map_or(if is_whole { json!(float as i64) } else { json!(float) }, Value::from),
        )
    };
    match value {
        DeValue::Integer(whole) if whole.radix() != 10 => {
            u64::from_str_radix(whole.as_str(), whole.radix()).ok().map(Value::from)
        }
        DeValue::Integer(whole) => number(whole.as_str()),
        DeValue::Float(float) => number(float.as_str()).or_else(|| Some(json!(float.as_str()))),
        DeValue::String(text) => number(text.trim()).or_else(|| Some(json!(text.trim()))),
        DeValue::Boolean(flag) => Some(json!(flag)),
        _ => None,
    }
}

/// The distinct values of `key`, in their order.
pub(super) fn list(key: &str, value: &DeValue, command: &Command) -> Result<Vec<Value>, String> {
    let typed: Vec<&DeValue> = value
        .as_array()
        .map_or(vec![value], |items| items.iter().map(|item| item.get_ref()).collect());
    let choices = command
        .get_arguments()
        .find(|arg| arg.get_long() == Some(key))
        .map(clap::Arg::get_possible_values);
    let mut values = Vec::new();
    for each in typed {
        match scalar(each).ok_or("expected a number, or text in quotes")? {
            Value::String(text) if key == "threads" && normalise(&text) == "auto" => {
                values.push(json!("auto"))
            }
            Value::String(text) if key == "threads" => {
                values.extend(relative_threads(&text)?.into_iter().map(Value::from))
            }
            Value::String(text) if WORDY.contains(&key) => values.push(json!(normalise(&text))),
            Value::String(text) => {
                let choice = choices
                    .iter()
                    .flatten()
                    .find(|choice| normalise(choice.get_name()) == normalise(&text));
                values.push(json!(choice.map_or(text.as_str(), |choice| choice.get_name())));
            }
            other => values.push(other),
        }
    }
    let mut seen = HashSet::new();
    values.retain(|value| seen.insert(value.to_string()));
    if values.is_empty() { Err("the list is empty".to_owned()) } else { Ok(values) }
}

/// Thread counts that follow the machine. `max` is the most that `--threads` gives by default.
fn relative_threads(text: &str) -> Result<Vec<usize>, String> {
    threads_for(text, Topology::detect().default_threads(&Pin::Cores)).ok_or_else(|| {
        format!("expected a number, \"auto\", \"max\", \"max/N\", \"max*N\" or \"doubling\"; got {text:?}")
    })
}

fn threads_for(text: &str, max: usize) -> Option<Vec<usize>> {
    let text = normalise(text).replace(' ', "");
    let operand =
        |prefix: &str| text.strip_prefix(prefix)?.parse::<usize>().ok().filter(|&n| n > 0);
    match text.as_str() {
        "max" => Some(vec![max]),
        "doubling" => Some(
            (0..)
                .map(|power| 1 << power)
                .take_while(|&threads| threads < max)
                .chain([max])
                .collect(),
        ),
        _ => (operand("max/").map(|n| max / n))
            .or(operand("max*").map(|n| max.saturating_mul(n)))
            .map(|threads| vec![threads.clamp(1, MAX_THREADS)]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thread_counts_follow_the_machine() {
        assert_eq!(threads_for("doubling", 48), Some(vec![1, 2, 4, 8, 16, 32, 48]));
        assert_eq!(threads_for("doubling", 1), Some(vec![1]));
        assert_eq!(threads_for("Max / 4", 128), Some(vec![32]));
        assert_eq!(threads_for("max/4", 2), Some(vec![1]));
        assert_eq!(threads_for("max*2", 6), Some(vec![12]));
        assert_eq!(threads_for("max/0", 6), None);
    }
}
