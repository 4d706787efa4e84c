//! Regular expressions. They run in linear time, and so have neither back references nor look-around.

use std::borrow::Cow;

use quiver_model::{Error, Result, Value};
use regex::{Captures, Regex, RegexBuilder};

use super::string::{at_most, code_points};
use crate::adapt::{Compiled, check_size, compiling, typed, whole};
use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    let test = |patterns: Compiled<Regex>| {
        typed!(|text: &str, pattern: &str, flags: Option<&str>| -> Result<bool> {
            patterns.with(pattern, flags, |regex| regex.is_match(text))
        })
    };
    registry.add(
        "regexp_contains contains_regexp matches(s, pattern[, flags])",
        "Whether some part of `s` matches. The flags are `i` (ignore case), `m` (`^` and `$` match at each line), \
         `s` (`.` matches a line break) and `x` (ignore white space in the pattern).",
        compiling(2, compile, test),
    );
    registry.add(
        "regexp_like(s, pattern[, flags])",
        "Whether all of `s` matches.",
        compiling(2, compile_anchored, test),
    );
    let from_zero = "regexp_position regexp_pos regexp_position0 regexp_pos0";
    for (names, first) in [(from_zero, 0), ("regexp_position1 regexp_pos1", 1)] {
        let position = move |patterns: Compiled<Regex>| {
            typed!(|text: &str, pattern: &str, flags: Option<&str>| -> Result<i64> {
                let start = patterns.with(pattern, flags, |regex| regex.find(text).map(|found| found.start()))?;
                Ok(start.map_or(-1, |start| code_points(&text[..start]) + first))
            })
        };
        let summary = format!("Where the first match begins, counting from {first}; or -1.");
        registry.add(&format!("{names}(s, pattern[, flags])"), &summary, compiling(2, compile, position));
    }
    let replacing = |patterns: Compiled<Regex>| {
        typed!(|text: &str, pattern: &str, new: &str, option: Option<&Value>| -> Option<Result<Cow<str>>> {
            let (flags, most) = match option {
                Some(Value::String(flags)) => (Some(flags.as_str()), None),
                Some(most) => (None, Some(whole(most)?)),
                None => (None, None),
            };
            Some(patterns.with(pattern, flags, |regex| replace(regex, text, new, at_most(most))).flatten())
        })
    };
    registry.add(
        "regexp_replace(s, pattern, new[, flags or max])",
        "Replaces every match, or the first `max`, by `new`. There `$1` is a group, and `\\$` a dollar sign.",
        compiling(3, compile, replacing),
    );
}

fn compile(pattern: &str, flags: Option<&str>) -> Result<Regex> {
    build(&with_ascii_classes(pattern), flags).map_err(|error| error.context(format_args!("the pattern `{pattern}`")))
}

fn compile_anchored(pattern: &str, flags: Option<&str>) -> Result<Regex> {
    // Compiled alone first, so that a stray bracket cannot pair with ours. The line break ends a trailing comment.
    let alone = compile(pattern, flags)?;
    build(&format!("\\A(?:{}(?x)\n)\\z", alone.as_str()), flags)
}

fn build(pattern: &str, flags: Option<&str>) -> Result<Regex> {
    let mut builder = RegexBuilder::new(pattern);
    for flag in flags.unwrap_or_default().chars() {
        match flag {
            'i' => builder.case_insensitive(true),
            'm' => builder.multi_line(true),
            's' => builder.dot_matches_new_line(true),
            'x' => builder.ignore_whitespace(true),
            _ => return Err(Error::invalid(format!("`{flag}` is not one of the flags `i`, `m`, `s` and `x`"))),
        };
    }
    // Only the last line of the library's message says what is wrong.
    builder
        .build()
        .map_err(|error| Error::invalid(error.to_string().lines().last().unwrap_or_default().replace("error: ", "")))
}

/// In SQL++, as in Java, `\d`, `\w` and `\s` stand for ASCII characters only.
fn with_ascii_classes(pattern: &str) -> String {
    let (mut result, mut is_escaped) = (String::with_capacity(pattern.len()), false);
    for character in pattern.chars() {
        let classes = [('d', "digit"), ('w', "word"), ('s', "space")];
        match classes.iter().find(|(letter, _)| is_escaped && character.eq_ignore_ascii_case(letter)) {
            Some((_, class)) => {
                result.pop();
                result.extend(["[[:", if character.is_uppercase() { "^" } else { "" }, class, ":]]"]);
            }
            None => result.push(character),
        }
        is_escaped = !is_escaped && character == '\\';
    }
    result
}

fn replace<'a>(regex: &Regex, text: &'a str, new: &str, most: usize) -> Result<Cow<'a, str>> {
    let (mut result, mut copied) = (None::<String>, 0);
    for groups in regex.captures_iter(text).take(most) {
        let (result, found) = (result.get_or_insert_default(), groups.get_match());
        result.push_str(&text[copied..found.start()]);
        expand(new, &groups, result)?;
        copied = found.end();
    }
    Ok(result.map_or(text.into(), |result| (result + &text[copied..]).into()))
}

/// The library would read `$1c` as a group named `1c`.
fn expand(template: &str, groups: &Captures, out: &mut String) -> Result<()> {
    let mut characters = template.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\\' => out.push(characters.next().unwrap_or('\\')),
            '$' if characters.peek().is_some_and(char::is_ascii_digit) => {
                let extended = |number: usize, digit: char| Some(number * 10 + digit.to_digit(10)? as usize);
                let mut number = characters.next().and_then(|digit| extended(0, digit)).unwrap_or_default();
                while let Some(longer) =
                    characters.next_if_map(|it| extended(number, it).filter(|it| *it < groups.len()).ok_or(it))
                {
                    number = longer;
                }
                if number >= groups.len() {
                    return Err(Error::invalid(format!("the pattern has no group {number}")));
                }
                out.push_str(groups.get(number).map_or("", |group| group.as_str()));
            }
            _ => out.push(character),
        }
        check_size(out.len())?;
    }
    Ok(())
}
