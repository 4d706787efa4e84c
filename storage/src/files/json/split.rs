//! Cuts JSON text between rows, without parsing it.

use std::io::Read;

use quiver_model::Result;

use crate::files::text::{BLOCK_BYTES, Input, LONGEST_ROW, Splitter, count_lines, read_error, too_long};

/// Whole rows: as one array if `is_array`, and otherwise one after another.
pub(crate) struct Block {
    pub text: Vec<u8>,
    pub is_array: bool,
    pub lines_before: usize,
}

pub(crate) struct JsonSplitter {
    input: Input,
    /// Begins at a row, or with the bracket before one.
    pending: Vec<u8>,
    is_array: Option<bool>,
    lines: usize,
}

impl JsonSplitter {
    pub fn new(input: Input) -> Self {
        Self { input, pending: Vec::new(), is_array: None, lines: 0 }
    }

    /// Returns whether the file has ended.
    fn read_more(&mut self) -> Result<bool> {
        if self.pending.len() >= LONGEST_ROW {
            return Err(too_long(self.lines + 1));
        }
        let wanted = BLOCK_BYTES.max(self.pending.len());
        self.pending.reserve(wanted + 8);
        Ok(self.input.by_ref().take(wanted as u64).read_to_end(&mut self.pending).map_err(read_error)? < wanted)
    }
}

impl Splitter for JsonSplitter {
    type Block = Block;

    fn next_block(&mut self) -> Result<Option<Block>> {
        let (is_array, rest) = loop {
            let has_ended = self.read_more()?;
            if self.pending.trim_ascii_start().is_empty() {
                if has_ended {
                    return Ok(None);
                }
                continue;
            }
            let is_array = *self.is_array.get_or_insert_with(|| is_one_array(&self.pending));
            if has_ended {
                break (is_array, Vec::new());
            }
            if is_array && let Some(comma) = last_comma(&self.pending) {
                let mut rest = self.pending.split_off(comma);
                rest[0] = b'[';
                self.pending.push(b']');
                break (true, rest);
            }
            if !is_array && let Some(end) = last_line_end(&self.pending).or_else(|| last_value_end(&self.pending)) {
                break (false, self.pending.split_off(end));
            }
        };
        let (text, lines_before) = (std::mem::replace(&mut self.pending, rest), self.lines);
        self.lines += count_lines(&text);
        Ok(Some(Block { text, is_array, lines_before }))
    }
}

/// The place of each byte outside strings, and how many brackets are open after it.
fn structure(text: &[u8]) -> impl Iterator<Item = (usize, isize)> {
    let (mut next, mut depth) = (0, 0);
    std::iter::from_fn(move || {
        while *text.get(next)? == b'"' {
            loop {
                next += 1 + memchr::memchr2(b'"', b'\\', text.get(next + 1..)?)?;
                let is_end = text[next] == b'"';
                next += 1;
                if is_end {
                    break;
                }
            }
        }
        match text[next] {
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        next += 1;
        Some((next - 1, depth))
    })
}

/// A file of lines may begin with an array too. Then more follows that array.
fn is_one_array(start: &[u8]) -> bool {
    let text = start.trim_ascii_start();
    let end = || structure(text).find(|(_, depth)| *depth == 0);
    text.starts_with(b"[") && end().is_none_or(|(end, _)| text[end + 1..].trim_ascii_start().is_empty())
}

fn last_comma(text: &[u8]) -> Option<usize> {
    let within = structure(text).skip_while(|(_, depth)| *depth == 0).take_while(|(_, depth)| *depth > 0);
    within.filter(|(place, depth)| *depth == 1 && text[*place] == b',').last().map(|(place, _)| place)
}

/// No string holds a line break, and inside a value a comma would stand between these two brackets.
fn last_line_end(text: &[u8]) -> Option<usize> {
    let mut breaks = memchr::memrchr_iter(b'\n', text);
    breaks.find(|end| text.get(end + 1) == Some(&b'{') && text[..*end].trim_ascii_end().ends_with(b"}"))
}

fn last_value_end(text: &[u8]) -> Option<usize> {
    let is_end = |byte: u8| byte.is_ascii_whitespace() || matches!(byte, b']' | b'}');
    structure(text).filter(|(place, depth)| *depth <= 0 && is_end(text[*place])).last().map(|(place, _)| place + 1)
}
