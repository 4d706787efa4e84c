//! Shortens a tree's `Debug` text: no spans, no empty fields, and no wrappers that say nothing.

use std::fmt::Debug;

const WRAPPERS: &[&str] = &["Some", "Expr", "Name", "Statement", "Variable", "Literal", "Integer", "Label"];
const EMPTY: &[&str] = &["None", "false", "[]"];

pub fn compact(tree: &impl Debug) -> String {
    node(&mut format!("{tree:?}").as_str())
}

fn node(rest: &mut &str) -> String {
    if let Some(inside) = rest.strip_prefix('"') {
        let (text, after) = inside.split_once('"').unwrap();
        *rest = after;
        return text.to_owned();
    }
    let (head, after) = rest.split_at(rest.find(['(', '[', '{', ')', ']', '}', ',']).unwrap_or(rest.len()));
    let head = head.trim();
    *rest = after;
    let Some(opening) = rest.chars().next().filter(|c| "([{".contains(*c)) else { return head.to_owned() };
    *rest = &rest[1..];
    let children = children(rest, opening == '{');
    match opening {
        '[' => format!("[{}]", children.join(" ")),
        '{' if WRAPPERS.contains(&head) => children[0].split_once('=').unwrap().1.to_owned(),
        _ if WRAPPERS.contains(&head) => children[0].clone(),
        _ => format!("{head}({})", children.join(" ")),
    }
}

fn children(rest: &mut &str, named: bool) -> Vec<String> {
    let mut children = Vec::new();
    loop {
        *rest = rest.trim_start_matches([',', ' ']);
        if let Some(after) = rest.strip_prefix([')', ']', '}']) {
            *rest = after;
            return children;
        }
        if !named {
            children.push(node(rest));
            continue;
        }
        let (field, after) = rest.split_once(": ").unwrap();
        *rest = after;
        let value = node(rest);
        if field != "span" && !EMPTY.contains(&value.as_str()) {
            children.push(format!("{field}={value}"));
        }
    }
}
