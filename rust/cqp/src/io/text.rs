//! The one place where a file's bytes become text, and words become numbers.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flate2::bufread::GzDecoder;

use super::parse_error;
use super::watch::{Poll, Watched};
use crate::Error;
use crate::model::memory;

/// The most bytes of text in a file.
const MAX_BYTES: u64 = 4 << 30;
/// Compressed text may expand by this factor. Real models reach about 30.
const MAX_EXPANSION: u64 = 200;
/// A compressed file may always grow to this many bytes.
const FREE_EXPANSION: u64 = 64 << 20;
/// A message quotes at most this many characters of a word.
const QUOTED: usize = 40;

/// The first bytes of archives that are not read, with their suffixes and the tools that open them.
const OTHER_ARCHIVES: &[(&[u8], &str, &str)] = &[
    (b"BZh", ".bz2", "bunzip2"),
    (b"\xfd7zXZ\0", ".xz", "unxz"),
    (b"PK\x03\x04", ".zip", "unzip"),
    (b"\x28\xb5\x2f\xfd", ".zst", "unzstd"),
    (b"7z\xbc\xaf\x27\x1c", ".7z", "7z x"),
];

/// The text of a file, decompressed and decoded, with `\n` ending every line but perhaps the last.
///
/// The flag says whether some bytes were not Unicode, and were taken for Latin-1.
pub(super) fn load(path: &Path, watch: &dyn Poll) -> Result<(String, bool), Error> {
    let failed = |source: io::Error| match source.kind() {
        io::ErrorKind::OutOfMemory => Error::OutOfMemory("the text of the file"),
        _ => Error::Io { path: path.into(), source },
    };
    let file = File::open(path).map_err(failed)?;
    let size = file.metadata().map_err(failed)?.len();
    let mut bytes = Vec::new();
    let too_large =
        || parse_error(0, format!("the file holds more than the limit of {} GiB", MAX_BYTES >> 30));
    if size > MAX_BYTES {
        return Err(too_large());
    }
    bytes
        .try_reserve_exact(size as usize)
        .map_err(|_| Error::OutOfMemory("the text of the file"))?;
    if Watched(file, watch).take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(failed)? as u64
        > MAX_BYTES
    {
        return Err(too_large());
    }
    if let Some((_, suffix, tool)) =
        OTHER_ARCHIVES.iter().find(|archive| bytes.starts_with(archive.0))
    {
        return Err(parse_error(
            0,
            format!("this is a {suffix} file, and only gzip is read: unpack it first, with {tool}"),
        ));
    }
    if bytes.starts_with(&[0x1f, 0x8b]) {
        bytes = expand(&bytes, watch)?;
    }
    memory::require(4 * bytes.len(), "the problem in the file")?;
    let (mut text, is_guessed) = decode(bytes)?;
    if text.contains('\r') {
        watch.poll()?;
        text = text.replace("\r\n", "\n");
        watch.poll()?;
        text = text.replace('\r', "\n");
    }
    if !text.is_ascii() {
        // Editors and web pages leave these where a plain space, a minus sign or nothing was meant.
        text = text
            .replace(['\u{a0}', '\u{202f}'], " ")
            .replace('\u{2212}', "-")
            .replace(['\u{feff}', '\u{200b}'], "");
    }
    // DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok((text, is_guessed))
}

/// Decompresses gzip. The stream is measured first, so one that is too long takes no memory.
fn expand(compressed: &[u8], watch: &dyn Poll) -> Result<Vec<u8>, Error> {
    let limit = (compressed.len() as u64 * MAX_EXPANSION).clamp(FREE_EXPANSION, MAX_BYTES);
    let damaged = |error: io::Error| {
        parse_error(0, format!("the gzip stream is damaged or cut short: {error}"))
    };
    let size = gunzip(compressed, limit + 1, &mut Watched(io::sink(), watch)).map_err(damaged)?;
    if size > limit {
        return Err(parse_error(
            0,
            format!("the gzip stream expands past the limit of {} MiB for its size", limit >> 20),
        ));
    }
    let mut bytes = memory::filled(size as usize, 0, "the text of the file")?;
    gunzip(compressed, size, &mut Watched(&mut bytes[..], watch)).map_err(damaged)?;
    Ok(bytes)
}

/// Writes up to `limit` bytes of the members of a gzip file. Tapes and block devices pad one with
/// zeros.
fn gunzip(mut compressed: &[u8], limit: u64, out: &mut impl io::Write) -> io::Result<u64> {
    let mut size = 0;
    while size < limit && compressed.iter().any(|&byte| byte != 0) {
        size += io::copy(&mut GzDecoder::new(&mut compressed).take(limit - size), out)?;
    }
    Ok(size)
}

/// Decodes UTF-16 or UTF-32, told by a byte-order mark or by the zero bytes of ASCII; else UTF-8,
/// with Latin-1 for the bytes that are not.
fn decode(bytes: Vec<u8>) -> Result<(String, bool), Error> {
    let mut is_guessed = false;
    let wide = |width: usize, big_endian: bool| {
        let unit = move |unit: &[u8]| match big_endian {
            true => unit.iter().fold(0, |code, &byte| code << 8 | u32::from(byte)),
            false => unit.iter().rfold(0, |code, &byte| code << 8 | u32::from(byte)),
        };
        let codes = bytes.chunks_exact(width).map(unit);
        let text: Option<String> = match width {
            2 => char::decode_utf16(codes.map(|code| code as u16)).map(Result::ok).collect(),
            _ => codes.map(char::from_u32).collect(),
        };
        text.ok_or_else(|| {
            parse_error(0, format!("the file starts as UTF-{} but is not", 8 * width))
        })
    };
    let text = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] => wide(4, false)?,
        [0, 0, 0xfe, 0xff, ..] => wide(4, true)?,
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(2, false)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(2, true)?,
        _ => String::from_utf8(bytes).unwrap_or_else(|error| {
            is_guessed = true;
            let latin = |chunk: std::str::Utf8Chunk<'_>| {
                chunk
                    .valid()
                    .chars()
                    .chain(chunk.invalid().iter().map(|&byte| char::from(byte)))
                    .collect::<String>()
            };
            error.as_bytes().utf8_chunks().map(latin).collect()
        }),
    };
    match text.find('\0') {
        Some(at) => Err(parse_error(
            1 + text[..at].matches('\n').count(),
            "a zero byte: this is not a text file",
        )),
        None => Ok((text, is_guessed)),
    }
}

/// The lines of a text, each with its number from 1.
pub(super) fn numbered(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text.lines())
}

/// A real number as C or Fortran writes it: `1.5e3`, `1.5D3`, `1.5+3`, `inf`. Never NaN.
pub(super) fn real(word: &str) -> Option<f64> {
    let value = word.parse().ok().or_else(|| {
        let lettered = word.find(['d', 'D', 'q', 'Q']).map(|at| (&word[..at], &word[at + 1..]));
        let (mantissa, exponent) =
            lettered.or_else(|| word.rfind(['+', '-']).map(|at| word.split_at(at)))?;
        format!("{mantissa}e{exponent}").parse().ok()
    });
    value.filter(|value: &f64| !value.is_nan())
}

/// The number in `word`, or an error that says what it stands for. It may be infinite.
pub(super) fn number(word: &str, line: usize, what: &str) -> Result<f64, Error> {
    real(word)
        .ok_or_else(|| parse_error(line, format!("{what} must be a number, not {}", quoted(word))))
}

/// The finite number in `word`, or an error that says what it stands for.
pub(super) fn finite(word: &str, line: usize, what: &str) -> Result<f64, Error> {
    let value = number(word, line, what)?;
    if value.is_finite() {
        Ok(value)
    } else {
        Err(parse_error(line, format!("{what} must be finite, not {}", quoted(word))))
    }
}

/// A word as a message shows it.
pub(super) fn quoted(word: &str) -> String {
    let shown: String = word.chars().take(QUOTED).collect();
    format!("{shown:?}{}", if shown.len() < word.len() { "..." } else { "" })
}
