//! Turns bytes into text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::fault::line_of;
use super::{Fault, FaultKind, quoted};

const NAME_IT: &str = "save the file as UTF-8; for a table, its `@data` block can instead name the code page, \
                       as in `encoding \"windows-1251\"`";

/// Decodes by the first that applies of: a byte-order mark, the named encoding, UTF-16, UTF-8 and Windows-1252.
///
/// The mark is dropped, and a carriage return that ends a line by itself becomes a line feed.
pub fn decode(bytes: &[u8], encoding: Option<&str>) -> Result<String, Fault> {
    let named = encoding.map(by_name).transpose()?;
    let text = match Encoding::for_bom(bytes) {
        Some((marked, length)) => decode_as(marked, &bytes[length..])?,
        None => match named.or_else(|| unmarked_utf16(bytes)) {
            Some(encoding) => decode_as(encoding, bytes)?,
            None => utf8_or_western(bytes)?,
        },
    };
    Ok(mend_line_ends(text))
}

fn by_name(name: &str) -> Result<&'static Encoding, Fault> {
    // The names that Windows, R and Python give to code pages, where the standard has others.
    let label = match name.trim().to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        _ => name,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Fault::new(FaultKind::BadOption, format!("no encoding is called {}", quoted(name)))
            .with_help("some that exist are utf-8, utf-16le, windows-1252, windows-1251, shift_jis, gbk and euc-kr")
    })
}

/// In UTF-16, each digit, delimiter and Latin letter has a zero byte, always on the same side.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = bytes[..bytes.len().min(256)].chunks_exact(2);
    let zeros = |side: usize| pairs.clone().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(side, _)| 2 * zeros(side) > pairs.len()).map(|found| found.1)
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, Fault> {
    let (text, malformed) = encoding.decode_without_bom_handling(bytes);
    if !malformed {
        return Ok(text.into_owned());
    }
    let text = mend_line_ends(text.into_owned());
    let at = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
    let message = format!("line {} has bytes that are not {} text", line_of(&text, at), encoding.name());
    let span = at..text.ceil_char_boundary(at + 1);
    Err(Fault::new(FaultKind::Encoding, message).with_help(NAME_IT).at(span).in_text(text))
}

fn utf8_or_western(bytes: &[u8]) -> Result<String, Fault> {
    if bytes.iter().take(512).filter(|byte| matches!(byte, 1..=8 | 14..=25)).count() > 2 {
        return Err(Fault::new(FaultKind::Encoding, "the file is not text")
            .with_help("if it is compressed or in a program's own format, save it as plain text"));
    }
    if let Ok(text) = str::from_utf8(bytes) {
        return Ok(text.to_owned());
    }
    // Western text has lone accents. Other scripts have whole words of high bytes, and a file with
    // UTF-8 accents in it has been edited in two encodings. Windows-1252 would garble either.
    let is_letter = |&byte: &u8| byte >= 0x80 && byte != 0xA0;
    let other_script = bytes.windows(4).any(|run| run.iter().all(is_letter));
    // By chance, `é`, a non-breaking space and a quote are valid UTF-8 too, but for a Chinese character.
    let is_western = |c: char| matches!(c, '\u{80}'..='\u{24f}' | '\u{2000}'..='\u{22ff}');
    let partly_utf8 = bytes.utf8_chunks().any(|chunk| chunk.valid().contains(is_western));
    decode_as(if other_script || partly_utf8 { UTF_8 } else { WINDOWS_1252 }, bytes)
}

fn mend_line_ends(text: String) -> String {
    if text.match_indices('\r').all(|(at, _)| text.as_bytes().get(at + 1) == Some(&b'\n')) {
        return text;
    }
    text.replace("\r\n", "\n").replace('\r', "\n")
}
