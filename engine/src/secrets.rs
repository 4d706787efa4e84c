//! Hides the credentials that a request's text may hold, wherever that text is shown.
//!
//! It works on the text and not on the syntax tree, since an excerpt is also shown of what does not parse.

use std::sync::LazyLock;

use regex::Regex;

/// A string that is given to a name such as `secretAccessKey`, and the password in a URL.
static SECRET: LazyLock<Regex> = LazyLock::new(|| {
    let name = r#"(?i-u:secret|token|password|acces+_?key)[A-Za-z_]*["'`]?[ \t\r\n]*[=:][ \t\r\n]*"#;
    let pattern = format!(r#"(?s){name}(?:"((?:[^"\\]|\\.)*)|'((?:[^'\\]|\\.)*))|://[^/:@ "']*:([^/@ "']+)@"#);
    Regex::new(&pattern).expect("the pattern is valid")
});

/// `text` with a `*` for each byte of a secret, so that places in it stay where they were.
pub(crate) fn masked(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for secret in SECRET.captures_iter(text).filter_map(|groups| groups.iter().skip(1).flatten().next()) {
        shown.push_str(&text[shown.len()..secret.start()]);
        shown.extend(secret.as_str().bytes().map(|byte| if byte == b'\n' { '\n' } else { '*' }));
    }
    shown.push_str(&text[shown.len()..]);
    shown
}

#[cfg(test)]
mod tests {
    use super::masked;

    #[test]
    fn credentials_are_hidden_however_they_are_quoted() {
        assert_eq!(
            masked(r#"("secretAccessKey"="a\"é"), ('sessionToken' = 'b'), ("region"="eu")"#),
            r#"("secretAccessKey"="*****"), ('sessionToken' = '*'), ("region"="eu")"#
        );
        assert_eq!(masked(r#"{"secret_access_key": "never closed"#), r#"{"secret_access_key": "************"#);
        assert_eq!(masked("'http://ann:pw@host:9000/a@b'"), "'http://ann:**@host:9000/a@b'");
    }

    #[test]
    fn other_strings_are_left_alone() {
        let text = r#"[{"key": "a"}, "token", "b", 's3://bucket/a:b@c']"#;
        assert_eq!(masked(text), text);
    }
}
