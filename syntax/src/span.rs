//! Places in a request's text, and how to show them to its author.

/// How many characters an excerpt keeps on each side of the caret.
const CONTEXT: usize = 50;

/// A range of bytes. All spans are equal, so that two trees compare by structure alone.
#[derive(Debug, Clone, Copy, Default, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl PartialEq for Span {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Span {
    /// The line and column where the span starts, both from 1. Columns count characters.
    pub fn locate(self, text: &str) -> (usize, usize) {
        let before = &text[..text.floor_char_boundary(self.start)];
        (before.matches('\n').count() + 1, last_line(before).chars().count() + 1)
    }
}

/// Three lines: `line L, column C`, that line of `text` (clipped when long), and a caret under the span's start.
///
/// A span from some other text gives a useless excerpt, never a panic.
pub fn excerpt(text: &str, span: Span) -> String {
    let (line, column) = span.locate(text);
    let (before, after) = text.split_at(text.floor_char_boundary(span.start));
    let (before, after) = (last_line(before), after.lines().next().unwrap_or_default());

    let skipped = (column - 1).saturating_sub(CONTEXT);
    let mut shown = String::from(if skipped > 0 { "..." } else { "" });
    shown.extend(before.chars().skip(skipped));
    let indent = " ".repeat(shown.chars().count());
    shown.extend(after.chars().take(CONTEXT));
    if after.chars().nth(CONTEXT).is_some() {
        shown.push_str("...");
    }
    // A tab would push the text away from the caret.
    let shown = shown.replace(char::is_control, " ");
    format!("line {line}, column {column}\n  {}\n  {indent}^", shown.trim_end())
}

fn last_line(text: &str) -> &str {
    text.rsplit_once('\n').map_or(text, |(_, line)| line)
}
