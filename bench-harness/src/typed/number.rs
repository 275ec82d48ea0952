//! Numbers as people type them: `1e6`, `64k`, `1Mi`, `2^20`, `1_000`, `1,000` and `50%`.

/// What a flag takes, which settles some ambiguities.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NumberKind {
    Whole,
    Real,
    /// A real number that is not a share of anything.
    Time,
}

/// Above this an `f64` no longer holds every whole number.
const MOST_EXACT: f64 = (1u64 << 53) as f64;

/// The number in the spelling that Rust's own parsers read.
pub(super) fn plain(text: &str, kind: NumberKind) -> Option<String> {
    let text = text.trim().replace('−', "-");
    if let Some(hexadecimal) = text.strip_prefix("0x") {
        return u64::from_str_radix(&hexadecimal.replace('_', ""), 16)
            .ok()
            .map(|it| it.to_string());
    }
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '%');
    let (number, suffix) = (ungrouped(digits.trim_end(), kind)?, &text[digits.len()..]);
    if suffix.is_empty() && number.parse::<u64>().is_ok() {
        return Some(number);
    }
    // A power of ten goes into the text, so that 1.1k is exactly 1100.
    let decimal = |exponent: i32| format!("{number}e{exponent}").parse::<f64>().ok();
    let binary = |exponent: i32| Some(number.parse::<f64>().ok()? * 2f64.powi(exponent));
    let value = match (suffix.to_ascii_lowercase().as_str(), kind) {
        // Where a point may group thousands, 1.000 is a thousand to some and 1 to others.
        ("", NumberKind::Whole) if is_grouped(&number, '.') => None,
        ("", _) => power(&number).or_else(|| number.parse().ok()),
        ("%", NumberKind::Real) => decimal(-2),
        ("k", _) => decimal(3),
        // Of a real number, `m` may mean a thousandth, or minutes.
        ("m", _) if suffix == "M" || kind == NumberKind::Whole => decimal(6),
        ("g", _) => decimal(9),
        ("ki", _) => binary(10),
        ("mi", _) => binary(20),
        ("gi", _) => binary(30),
        _ => None,
    }?;
    let is_exact = kind != NumberKind::Whole || value.abs() <= MOST_EXACT;
    (value.is_finite() && is_exact).then(|| value.to_string())
}

fn power(text: &str) -> Option<f64> {
    let (base, exponent) = text.split_once('^').or_else(|| text.split_once("**"))?;
    Some(base.trim().parse::<u64>().ok()?.checked_pow(exponent.trim().parse().ok()?)? as f64)
}

/// A comma in a real number may be a decimal point, so only whole numbers may be grouped by one.
fn ungrouped(text: &str, kind: NumberKind) -> Option<String> {
    let separators = [' ', '\u{a0}', '\u{202f}', '\'', ','];
    let grouping = separators.into_iter().find(|&separator| is_grouped(text, separator));
    match grouping {
        Some(',') if kind != NumberKind::Whole && text.matches(',').count() == 1 => None,
        Some(separator) => Some(text.replace(separator, "")),
        None => text.split('_').all(|part| !part.is_empty()).then(|| text.replace('_', "")),
    }
}

/// Whether `text` is digits in threes, as in 12,345,678.
fn is_grouped(text: &str, separator: char) -> bool {
    let Some((first, rest)) = text.split_once(separator) else { return false };
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&first.len())
        && is_digits(first)
        && !first.starts_with('0')
        && rest.split(separator).all(|part| part.len() == 3 && is_digits(part))
}
