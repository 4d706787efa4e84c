//! Text as UTF-8, without a byte-order mark. UTF-16 shows in its first bytes; a legacy code page must be named.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use quiver_model::{Error, Result};

use super::text::{Input, count_lines, first_bytes, rejoin};

pub(super) fn named(label: &str) -> Option<&'static Encoding> {
    // Python's spellings.
    let label = label.to_ascii_lowercase().replace("latin-", "latin").replace("utf-8-sig", "utf-8");
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// Text that is UTF-8 already passes unchecked. A byte-order mark overrules `label`.
pub(super) fn as_utf8(input: Input, label: Option<&str>) -> Result<Input> {
    let (mut start, rest) = first_bytes(input, 4)?;
    let (encoding, mark) = match (&start[..], Encoding::for_bom(&start), label.and_then(named)) {
        ([0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff], ..) => return Err(Error::invalid("it is UTF-32; save it as UTF-8")),
        (_, Some(marked), _) => marked,
        ([1..=0x7f, 0, 1..=0xff, 0], ..) => (UTF_16LE, 0),
        ([0, 1..=0x7f, 0, 1..=0xff], ..) => (UTF_16BE, 0),
        (_, _, given) => (given.unwrap_or(UTF_8), 0),
    };
    let input = rejoin(start.split_off(mark), rest);
    if encoding == UTF_8 {
        return Ok(input);
    }
    let decoder = Some(encoding.new_decoder_without_bom_handling());
    Ok(Box::new(Transcoder { input: BufReader::new(input), decoder, ready: Cursor::default(), line: 1 }))
}

struct Transcoder {
    input: BufReader<Input>,
    /// `None` after the end.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
    line: usize,
}

impl Read for Transcoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty() {
            let Some(decoder) = &mut self.decoder else { return Ok(0) };
            let raw = self.input.fill_buf()?;
            let (mut text, is_last) = (String::with_capacity(3 * raw.len() + 16), raw.is_empty());
            let (outcome, used) = decoder.decode_to_string_without_replacement(raw, &mut text, is_last);
            self.input.consume(used);
            self.line += count_lines(text.as_bytes());
            if let DecoderResult::Malformed(..) = outcome {
                let (line, name) = (self.line, decoder.encoding().name());
                return Err(io::Error::other(Error::invalid(format!("line {line}: the text is not valid {name}"))));
            }
            self.ready = Cursor::new(text.into_bytes());
            self.decoder.take_if(|_| is_last);
        }
        self.ready.read(out)
    }
}
