//! How mistakes are worded and placed.

use quiver_syntax::{Span, excerpt, parse};

use crate::check_error;

#[test]
fn messages_say_what_was_expected() {
    check_error("SELEC a FROM t", "expected a statement, found `SELEC`");
    check_error("[1 2]", "expected `,` or `]`, found `2`");
    check_error("SELECT 1 SELECT 2", "expected `;` or the end of the request, found `SELECT`");
    check_error("FROM t AS order SELECT 1", "a reserved word needs backticks");
    check_error("len(SELECT 1)", "a subquery needs its own brackets");
    check_error("a IS 'x'", "`KNOWN` or `VALUED`, found the string 'x'");
    check_error("SELECT größe", "unexpected character `ö`; put a name like this in backticks");
}

#[test]
fn an_excerpt_counts_characters() {
    let text = "SELECT 1,\r\n\t'é' + ) AS x\r\nFROM t";
    assert_eq!(excerpt(text, parse(text).unwrap_err().span), "line 2, column 8\n   'é' + ) AS x\n         ^");
}

#[test]
fn an_excerpt_clips_a_long_line() {
    let text = format!("{}#{}", "é".repeat(500), "b".repeat(500));
    let (before, after, indent) = ("é".repeat(50), "b".repeat(49), " ".repeat(53));
    let expected = format!("line 1, column 501\n  ...{before}#{after}...\n  {indent}^");
    assert_eq!(excerpt(&text, Span { start: 1000, end: 1001 }), expected);
}

#[test]
fn a_span_from_another_text_is_harmless() {
    assert_eq!(Span { start: 1, end: 2 }.locate("é"), (1, 1));
    assert_eq!(excerpt("a", Span { start: 9, end: 10 }), "line 1, column 2\n  a\n   ^");
}
