//! Reads numbers as people type them: `1e6`, `64k`, `1Mi`, `2^20`, `1_000`, `1,000` and `50%`. A
//! spelling that could mean two different numbers is refused, and not guessed at.

/// The kind of number that a flag takes, which settles some ambiguous spellings.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NumberKind {
    Whole,
    Real,
    /// A real number that is not a share of anything, so it cannot be a percentage.
    Time,
}

/// Above this value, an `f64` cannot represent every whole number.
const MOST_EXACT: f64 = (1u64 << 53) as f64;

/// Rewrites a number in a spelling that Rust's own parsers accept. Returns `None` if `text` is not
/// a number, is ambiguous, or is a whole number too large to convert exactly.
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
    // The power of ten is added to the text instead of multiplied, so that 1.1k is exactly 1100.
    let decimal = |exponent: i32| format!("{number}e{exponent}").parse::<f64>().ok();
    let binary = |exponent: i32| Some(number.parse::<f64>().ok()? * 2f64.powi(exponent));
    let value = match (suffix.to_ascii_lowercase().as_str(), kind) {
        // Some countries group thousands with a point, so 1.000 could mean 1000 or 1.
        ("", NumberKind::Whole) if is_grouped(&number, '.') => None,
        ("", _) => power(&number).or_else(|| number.parse().ok()),
        ("%", NumberKind::Real) => decimal(-2),
        ("k", _) => decimal(3),
        // After a real number, a lower-case `m` could also mean a thousandth, or minutes.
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

/// Evaluates a power of whole numbers, such as `2^20` or `2**20`.
fn power(text: &str) -> Option<f64> {
    let (base, exponent) = text.split_once('^').or_else(|| text.split_once("**"))?;
    Some(base.trim().parse::<u64>().ok()?.checked_pow(exponent.trim().parse().ok()?)? as f64)
}

/// Removes the separators between groups of digits. A single comma in a real number could be a
/// decimal comma, so it gives `None`.
fn ungrouped(text: &str, kind: NumberKind) -> Option<String> {
    let separators = [' ', '\u{a0}', '\u{202f}', '\'', ','];
    let grouping = separators.into_iter().find(|&separator| is_grouped(text, separator));
    match grouping {
        Some(',') if kind != NumberKind::Whole && text.matches(',').count() == 1 => None,
        Some(separator) => Some(text.replace(separator, "")),
        None => text.split('_').all(|part| !part.is_empty()).then(|| text.replace('_', "")),
    }
}

/// Whether `text` is digits that `separator` divides into groups of three, as in 12,345,678.
fn is_grouped(text: &str, separator: char) -> bool {
    let Some((first, rest)) = text.split_once(separator) else { return false };
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&first.len())
        && is_digits(first)
        && !first.starts_with('0')
        && rest.split(separator).all(|part| part.len() == 3 && is_digits(part))
}
