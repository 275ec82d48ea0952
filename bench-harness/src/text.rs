//! Decodes text files as editors and spreadsheets save them: in UTF-8 or UTF-16, with or without a
//! byte order mark (BOM).

/// If a text that starts with `bytes` is UTF-16, returns the function that reads one code unit in
/// the text's byte order. The harness's files start with ASCII, so a zero in the first two bytes
/// reveals UTF-16 that has no BOM.
pub(crate) fn utf16_unit(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// Returns the text, or the number of the line at which decoding fails. A BOM is not removed.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, usize> {
    let Some(unit) = utf16_unit(bytes) else {
        let line = |valid: usize| bytes[..valid].split(|&byte| byte == b'\n').count();
        return str::from_utf8(bytes).map(str::to_owned).map_err(|error| line(error.valid_up_to()));
    };
    let (pairs, odd_byte) = bytes.as_chunks();
    let characters = char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok);
    let mut text = String::new();
    for character in characters.chain(odd_byte.iter().map(|_| None)) {
        text.push(character.ok_or_else(|| text.split('\n').count())?);
    }
    Ok(text)
}
