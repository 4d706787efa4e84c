//! Functions on strings. Positions and lengths count code points.

use std::borrow::Cow;

use itertools::Itertools;
use quiver_model::{Column, Kind, Result, Type, Value};

use crate::adapt::{Argument, Batch, Body, Items, check_size, collect, nullable, typed, values, whole};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    registry.add(
        "length char_length character_length(s)",
        "The number of code points.",
        typed!(|text: &str| -> i64 { code_points(text) }),
    );
    registry.add("lower(s)", "In lower case.", typed!(|text: &str| -> String { text.to_lowercase() }));
    registry.add("upper(s)", "In upper case.", typed!(|text: &str| -> String { text.to_uppercase() }));
    registry.add(
        "initcap title(s)",
        "Each run of letters and digits with a capital first, and the rest in lower case.",
        typed!(|text: &str| -> String { capitalize(text) }),
    );
    registry.add(
        "reverse(s)",
        "The code points backwards.",
        typed!(|text: &str| -> String { text.chars().rev().collect() }),
    );
    registry.add(
        "repeat(s, n)",
        "`s`, `n` times over.",
        typed!(|text: &str, count: i64| -> Option<Result<String>> {
            let count = usize::try_from(count).ok()?;
            Some(check_size(text.len().saturating_mul(count)).map(|()| text.repeat(count)))
        }),
    );
    registry.add(
        "replace(s, old, new[, max])",
        "Replaces `old` by `new`: everywhere, or the first `max` times unless that is negative.",
        typed!(|text: &str, old: &str, new: &str, most: Option<i64>| -> Result<Cow<str>> {
            replace(text, old, new, at_most(most))
        }),
    );
    register_trimming(registry);
    register_searching(registry);
    register_joining(registry);
}

fn register_trimming(registry: &mut Registry) {
    for (name, place, start, end) in
        [("trim", "both ends", true, true), ("ltrim", "the start", true, false), ("rtrim", "the end", false, true)]
    {
        let trim = typed!(|text: &str, characters: Option<&str>| -> &str {
            let is_trimmed =
                |it: char| characters.map_or_else(|| it.is_whitespace(), |characters| characters.contains(it));
            let text = if start { text.trim_start_matches(is_trimmed) } else { text };
            if end { text.trim_end_matches(is_trimmed) } else { text }
        });
        registry.add(
            &format!("{name}(s[, chars])"),
            &format!("Removes white space, or any of `chars`, from {place}."),
            trim,
        );
    }
}

fn register_searching(registry: &mut Registry) {
    registry.add(
        "contains(s, t)",
        "Whether `t` occurs in `s`.",
        typed!(|text: &str, part: &str| -> bool { text.contains(part) }),
    );
    registry.add(
        "starts_with(s, t)",
        "Whether `s` begins with `t`.",
        typed!(|text: &str, part: &str| -> bool { text.starts_with(part) }),
    );
    registry.add(
        "ends_with(s, t)",
        "Whether `s` ends with `t`.",
        typed!(|text: &str, part: &str| -> bool { text.ends_with(part) }),
    );
    for (names, first) in [("position pos position0 pos0", 0), ("position1 pos1", 1)] {
        registry.add(
            &format!("{names}(s, t)"),
            &format!("Where `t` first occurs in `s`, counting from {first}; or -1."),
            typed!(|text: &str, part: &str| -> i64 {
                text.find(part).map_or(-1, |at| code_points(&text[..at]) + first)
            }),
        );
    }
    for (names, first) in [("substr substring substr0 substring0", 0), ("substr1 substring1", 1)] {
        registry.add(
            &format!("{names}(s, start[, n])"),
            &format!(
                "`n` code points, or the rest, from `start`. That counts from {first}, or from the end if negative. \
                 NULL if it is outside `s`."
            ),
            typed!(|text: &str, start: i64, length: Option<i64>| -> Option<&str> {
                substring(text, if start > 0 { start - first } else { start }, length)
            }),
        );
    }
    registry.add(
        "strpos(s, t)",
        "Where `t` first occurs in `s`, counting from 1; or 0.",
        typed!(|text: &str, part: &str| -> i64 { text.find(part).map_or(0, |at| code_points(&text[..at]) + 1) }),
    );
    // Standard SQL's: the part of a range of positions, from 1, that lies inside the string.
    registry.add_internal(
        "sql_substring(s, start[, n])",
        typed!(|text: &str, start: i64, length: Option<i64>| -> &str {
            let first = start.saturating_sub(1);
            code_points_between(text, first, length.map_or(i64::MAX, |length| first.saturating_add(length)))
        }),
    );
    registry.add(
        "left(s, n)",
        "The first `n` code points, or all but the last `-n`.",
        typed!(|text: &str, count: i64| -> &str {
            code_points_between(text, 0, if count < 0 { code_points(text) + count } else { count })
        }),
    );
    registry.add(
        "right(s, n)",
        "The last `n` code points, or all but the first `-n`.",
        typed!(|text: &str, count: i64| -> &str {
            code_points_between(
                text,
                if count < 0 { count.saturating_neg() } else { code_points(text) - count },
                i64::MAX,
            )
        }),
    );
    registry.add(
        "substring_before(s, t)",
        "What comes before the first `t`. Empty if there is none.",
        typed!(|text: &str, part: &str| -> &str { text.split_once(part).unwrap_or_default().0 }),
    );
    registry.add(
        "substring_after(s, t)",
        "What comes after the first `t`. Empty if there is none.",
        typed!(|text: &str, part: &str| -> &str { text.split_once(part).unwrap_or_default().1 }),
    );
}

fn register_joining(registry: &mut Registry) {
    let typing = |types: &[Type]| Type {
        kind: Kind::String,
        nullable: types.iter().any(|ty| ty.kind != Kind::String),
        missable: false,
    };
    registry.add("concat([s, …])", "The strings, one after another.", Body::columns(typing, concat).strict());
    let joined = |types: &[Type]| Type::known(Kind::String).or_null().or_unknowns_of(&types[0].item());
    registry.add(
        "string_concat(c)",
        "The strings of a collection, one after another.",
        values(joined, |row| join(&row[0], "")),
    );
    registry.add(
        "string_join(c, separator)",
        "The strings of a collection, with `separator` between them.",
        values(joined, |row| join(&row[0], row[1].as_str()?)),
    );
    registry.add(
        "split(s, separator)",
        "The array of the parts between separators. An empty separator gives each code point.",
        typed!(|text: &str, separator: &str| -> Items<&str> { split(text, separator) }),
    );
    registry.add(
        "string_to_codepoint(s)",
        "The array of the numbers of the code points.",
        typed!(|text: &str| -> Items<i64> {
            Items(text.chars().count(), Box::new(text.chars().map(|character| u32::from(character).into())))
        }),
    );
    let from_code_points = |row: &[Value]| {
        let characters = row[0].as_items()?.iter().map(|item| char::from_u32(whole(item)?.try_into().ok()?));
        characters.collect::<Option<String>>().map(Value::String)
    };
    registry.add(
        "codepoint_to_string(c)",
        "The string of the code points with these numbers.",
        values(nullable(Kind::String), from_code_points),
    );
}

pub fn code_points(text: &str) -> i64 {
    (if text.is_ascii() { text.len() } else { text.chars().count() }) as i64
}

/// How many replacements a `max` argument allows.
pub fn at_most(most: Option<i64>) -> usize {
    most.and_then(|most| most.try_into().ok()).unwrap_or(usize::MAX)
}

fn capitalize(text: &str) -> String {
    let (mut result, mut is_in_word) = (String::with_capacity(text.len()), false);
    for character in text.chars() {
        if is_in_word {
            result.extend(character.to_lowercase())
        } else {
            result.extend(character.to_uppercase())
        }
        is_in_word = character.is_alphanumeric();
    }
    result
}

fn replace<'a>(text: &'a str, old: &str, new: &str, most: usize) -> Result<Cow<'a, str>> {
    let count = text.matches(old).take(most).count();
    check_size(count.saturating_mul(new.len()))?;
    Ok(if count == 0 { text.into() } else { text.replacen(old, new, count).into() })
}

fn substring(text: &str, start: i64, length: Option<i64>) -> Option<&str> {
    let skipped = usize::try_from(if start < 0 { start + code_points(text) } else { start }).ok()?;
    let rest = &text[text.char_indices().nth(skipped)?.0..];
    let Some(length) = length else { return Some(rest) };
    Some(rest.char_indices().nth(length.try_into().ok()?).map_or(rest, |(end, _)| &rest[..end]))
}

/// From `start` up to `end`, both from 0 and clamped to what there is.
fn code_points_between(text: &str, start: i64, end: i64) -> &str {
    let offset = |position: i64| {
        text.char_indices().nth(position.try_into().unwrap_or(0)).map_or(text.len(), |(offset, _)| offset)
    };
    &text[offset(start)..offset(end.max(start))]
}

fn split<'a>(text: &'a str, separator: &'a str) -> Items<'a, &'a str> {
    match separator {
        "" => Items(text.chars().count(), Box::new(text.matches(|_| true))),
        _ => Items(text.split(separator).count(), Box::new(text.split(separator))),
    }
}

fn concat(batch: &Batch) -> Result<Column> {
    let parts: Vec<_> = batch.arguments.iter().map(<&str>::from_column).try_collect()?;
    collect(batch.rows, |row| {
        let texts = || parts.iter().map(|part| <&str as Argument>::get(part, row));
        let length = texts().map(|text| text.map(str::len)).sum::<Option<usize>>()?;
        Some(check_size(length).map(|()| texts().flatten().collect::<String>()))
    })
}

fn join(collection: &Value, separator: &str) -> Option<Result<Value>> {
    let items = collection.as_items()?;
    if items.contains(&Value::Missing) {
        return Some(Ok(Value::Missing));
    }
    let parts = items.iter().map(Value::as_str).collect::<Option<Vec<_>>>()?;
    Some(check_size(parts.len().saturating_mul(separator.len())).map(|()| Value::String(parts.join(separator))))
}
