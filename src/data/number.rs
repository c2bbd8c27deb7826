//! Reads a number under each of the two conventions for the decimal mark.

/// What a cell's text means as a number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    /// The same under both conventions: `12`, `1 234`, `1e5`.
    Plain(f64),
    /// A number only if the decimal mark is a point: `1.5`, `1,234.5`, `1,234,567`.
    Point(f64),
    /// A number only if the decimal mark is a comma: `1,5`, `1.234,5`.
    Comma(f64),
    /// `1,234` or `1.234`.
    Either { point: f64, comma: f64 },
}

impl Reading {
    /// The value if the decimal mark is known.
    pub fn with(self, mark: char) -> Option<f64> {
        match (self, mark) {
            (Self::Plain(value), _)
            | (Self::Point(value) | Self::Either { point: value, .. }, '.')
            | (Self::Comma(value) | Self::Either { comma: value, .. }, ',') => Some(value),
            _ => None,
        }
    }
}

pub fn is_number(text: &str) -> bool {
    read(text.strip_suffix('+').unwrap_or(text).trim_end()).is_some()
}

pub fn read(text: &str) -> Option<Reading> {
    if let Some(reading) = read_short(text.as_bytes()) {
        return Some(reading);
    }
    if text.starts_with(char::is_alphabetic) {
        return None;
    }
    if text.is_ascii() {
        read_ascii(text)
    } else {
        read_ascii(&text.chars().map(to_ascii).collect::<Option<String>>()?)
    }
}

/// The usual cell: a few digits, perhaps with a sign and a point. Up to 15 digits and a power of ten are both exact
/// as doubles, so their quotient is correctly rounded.
fn read_short(bytes: &[u8]) -> Option<Reading> {
    const POWERS: [f64; 15] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let (sign, bytes) = bytes.strip_prefix(b"-").map_or((1.0, bytes), |rest| (-1.0, rest));
    if bytes.len() > POWERS.len() || !bytes.first()?.is_ascii_digit() {
        return None;
    }
    let (mut digits, mut point) = (0_i64, None);
    for (at, &byte) in bytes.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = 10 * digits + i64::from(byte - b'0'),
            b'.' if point.is_none() => point = Some(at),
            _ => return None,
        }
    }
    let whole = sign * digits as f64;
    let Some(at) = point else { return Some(Reading::Plain(whole)) };
    let places = bytes.len() - at - 1;
    let value = whole / POWERS[places];
    let could_be_thousands = places == 3 && at <= 3 && bytes[0] != b'0';
    Some(if could_be_thousands { Reading::Either { point: value, comma: whole } } else { Reading::Point(value) })
}

fn to_ascii(c: char) -> Option<char> {
    match c {
        _ if c.is_ascii() => Some(c),
        '\u{2212}' | '\u{2010}'..='\u{2014}' => Some('-'),
        '\u{A0}' | '\u{2007}' | '\u{2009}' | '\u{202F}' => Some(' '),
        '’' => Some('\''),
        // The full-width forms of East Asian keyboards.
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(c) - 0xFEE0),
        _ => None,
    }
}

fn read_ascii(text: &str) -> Option<Reading> {
    match (read_with(text, '.', ','), read_with(text, ',', '.')) {
        (Some(point), Some(comma)) if text.contains(['.', ',']) => Some(Reading::Either { point, comma }),
        (Some(value), Some(_)) => Some(Reading::Plain(value)),
        (Some(value), None) => Some(Reading::Point(value)),
        (None, comma) => comma.map(Reading::Comma),
    }
}

fn read_with(text: &str, decimal: char, thousands: char) -> Option<f64> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let whole = &unsigned[..unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len())];
    let rest = &unsigned[whole.len()..];
    if rest.contains(thousands) {
        return None;
    }
    let value: f64 = match whole.chars().find(|c| !c.is_ascii_digit()) {
        None if decimal == '.' => text.parse(),
        None => text.replace(decimal, ".").parse(),
        Some(separator) => {
            let is_grouped = [thousands, ' ', '\''].contains(&separator) && is_in_thousands(whole, separator);
            if !is_grouped || rest.contains(['e', 'E', separator]) {
                return None;
            }
            text.replace(separator, "").replace(decimal, ".").parse()
        }
    }
    .ok()?;
    value.is_finite().then_some(value)
}

/// One to three digits that do not start with 0, then groups of three.
fn is_in_thousands(whole: &str, separator: char) -> bool {
    let mut groups = whole.split(separator);
    let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    leads && groups.all(|group| group.len() == 3) && whole.chars().all(|c| c == separator || c.is_ascii_digit())
}
