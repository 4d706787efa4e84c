//! Items, given as JSON text, laid out for reading. Numbers stay text, so none is rounded.

use std::borrow::Cow;
use std::io::{self, Write};

use comfy_table::{Cell, CellAlignment, ContentArrangement, Table, presets};
use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use serde_json::value::RawValue;

use super::terminal_failed;
use super::tokens::literal;
use crate::Result;

/// A table whose columns would be narrower than this is turned on its side.
const NARROWEST_COLUMN: usize = 12;
/// What a table shows of one value.
const CELL_LINES: usize = 30;
const CELL_CHARACTERS: usize = 2000;

#[derive(Debug, Clone, Copy)]
pub enum Mode {
    Table,
    Json,
}

type Object<'a> = IndexMap<String, &'a RawValue>;

/// `text` with an escape such as `\u001b` for each character that could command a terminal or reorder what it shows.
/// Line feeds stay.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |it: char| it.is_control() && it != '\n' || matches!(it, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let escaped = text.chars().map(|it| match it {
        '\t' => "\\t".to_owned(),
        '\r' => "\\r".to_owned(),
        _ if is_unsafe(it) => format!("\\u{:04x}", u32::from(it)),
        _ => it.to_string(),
    });
    Cow::Owned(escaped.collect())
}

pub fn print(text: &str) -> Result<()> {
    writeln!(io::stdout(), "{}", printable(text)).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => crate::Error::new(tonic::Code::Cancelled, "the output was closed"),
        _ => terminal_failed(error),
    })
}

pub fn items(items: &[String], mode: Mode) -> String {
    let width = console::Term::stdout().size_checked().map_or(120, |(_, columns)| columns);
    match mode {
        Mode::Table => table(items, width),
        Mode::Json => items.iter().map(|item| indented(item, width.into(), 0)).join("\n"),
    }
}

/// Objects get a column for each field, which is blank where that is MISSING.
fn table(items: &[String], width: u16) -> String {
    let objects = items.iter().map(|item| serde_json::from_str::<Object>(item).ok().filter(|it| !it.is_empty()));
    let rows = match objects.collect::<Option<Vec<_>>>() {
        Some(objects) => {
            objects.into_iter().map(|it| it.into_iter().map(|(name, value)| (name, value.get())).collect()).collect()
        }
        None => items.iter().map(|item| IndexMap::from([("value".to_owned(), item.as_str())])).collect_vec(),
    };
    let names: IndexSet<&String> = rows.iter().flat_map(IndexMap::keys).collect();
    let least_width = |name: &&String| {
        let values = rows.iter().filter_map(|row| row.get(*name)).map(|value| value.len());
        values.fold(name.len(), usize::max).min(NARROWEST_COLUMN) + " │ ".chars().count()
    };
    let new_table = || {
        let mut table = Table::new();
        table.load_preset(&presets::UTF8_FULL_CONDENSED.replace('┆', "│"));
        table.set_content_arrangement(ContentArrangement::Dynamic).set_width(width);
        table
    };

    if names.iter().map(least_width).sum::<usize>() >= width.into() && names.len() > 1 {
        let record = |row: &IndexMap<String, &str>| {
            let mut table = new_table();
            let room = usize::from(width) * 2 / 3;
            table.add_rows(row.iter().map(|(name, value)| [printable(name).into_owned(), cell(value, room)]));
            table.to_string()
        };
        return rows.iter().map(record).join("\n");
    }
    let is_nested =
        |name: &&&String| rows.iter().any(|row| row.get(**name).is_some_and(|it| it.starts_with(['[', '{'])));
    let flat = names.iter().filter(|name| !is_nested(name)).map(least_width).sum::<usize>();
    let room =
        (usize::from(width).saturating_sub(flat) / names.iter().filter(is_nested).count().max(1)).saturating_sub(4);
    let mut table = new_table();
    table.set_header(names.iter().map(|name| printable(name)));
    for row in &rows {
        table.add_row(names.iter().map(|name| {
            let json = row.get(*name).copied().unwrap_or_default();
            let is_number = json.starts_with(|it: char| it.is_ascii_digit() || it == '-');
            Cell::new(cell(json, room)).set_alignment(if is_number {
                CellAlignment::Right
            } else {
                CellAlignment::Left
            })
        }));
    }
    table.to_string()
}

fn cell(json: &str, room: usize) -> String {
    let text = serde_json::from_str::<String>(json).unwrap_or_else(|_| indented(json, room, 0));
    let shown: String = text.split('\n').take(CELL_LINES).join("\n").chars().take(CELL_CHARACTERS).collect();
    format!("{}{}", printable(&shown), if shown.len() < text.len() { " …" } else { "" })
}

/// On one line if that fits in `room`, and otherwise a member to a line, or as many scalars as fit.
fn indented(json: &str, room: usize, taken: usize) -> String {
    let inner = room.saturating_sub(2);
    let (open, close, members) = if let Ok(object) = serde_json::from_str::<Object>(json) {
        let member = |(name, value): (&String, &&RawValue)| {
            let name = format!("{}: ", literal(name));
            format!("{name}{}", indented(value.get(), inner, name.chars().count() + 1))
        };
        ('{', '}', object.iter().map(member).collect_vec())
    } else if let Ok(array) = serde_json::from_str::<Vec<&RawValue>>(json) {
        ('[', ']', array.iter().map(|item| indented(item.get(), inner, 1)).collect_vec())
    } else {
        return json.to_owned();
    };
    let line = format!("{open}{}{close}", members.join(", "));
    if members.is_empty() || !line.contains('\n') && taken + line.chars().count() <= room {
        return line;
    }
    let can_share = open == '[' && !members.iter().any(|member| member.starts_with(['[', '{']));
    let mut lines = members.into_iter().coalesce(|line, next| match line.chars().count() + next.chars().count() + 3 {
        length if can_share && length <= inner => Ok(format!("{line}, {next}")),
        _ => Err((line, next)),
    });
    format!("{open}\n  {}\n{close}", lines.join(",\n").replace('\n', "\n  "))
}
