//! Path expressions, matched by taking derivatives.

use std::collections::BTreeSet;
use std::fmt;

use itertools::Itertools;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Labels {
    Any,
    OneOf(Vec<&'static str>),
    Except(Vec<&'static str>),
}

impl Labels {
    pub fn allow(&self, label: &str) -> bool {
        match self {
            Self::Any => true,
            Self::OneOf(labels) => labels.contains(&label),
            Self::Except(labels) => !labels.contains(&label),
        }
    }
}

impl fmt::Display for Labels {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => Ok(()),
            Self::OneOf(labels) => write!(formatter, ":{}", labels.join("|")),
            Self::Except(labels) => write!(formatter, ":^({})", labels.join("|")),
        }
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Regex {
    Edge(Labels),
    Backwards(Box<Regex>),
    Sequence(Vec<Regex>),
    Alternatives(Vec<Regex>),
    Repeat(Box<Regex>, usize, Option<usize>),
}

/// One edge, and the ways in which it can be said to be followed. A self loop has both.
#[derive(Clone, Copy)]
pub struct Letter {
    pub label: &'static str,
    pub is_forward: bool,
    pub is_backward: bool,
}

/// What may still follow: any one of these sequences.
pub type Remainder = BTreeSet<Vec<Regex>>;

pub fn is_complete(remainder: &Remainder) -> bool {
    remainder.iter().any(|parts| parts.iter().all(Regex::may_be_empty))
}

pub fn advance(remainder: &Remainder, letter: Letter) -> Remainder {
    remainder.iter().flat_map(|parts| sequence_after(parts, letter)).collect()
}

fn sequence_after(parts: &[Regex], letter: Letter) -> Vec<Vec<Regex>> {
    let Some((first, rest)) = parts.split_first() else { return Vec::new() };
    let mut found = first.after(letter).into_iter().map(|own| [&own, rest].concat()).collect_vec();
    if first.may_be_empty() {
        found.extend(sequence_after(rest, letter));
    }
    found
}

impl Regex {
    fn may_be_empty(&self) -> bool {
        match self {
            Self::Edge(_) => false,
            Self::Backwards(part) => part.may_be_empty(),
            Self::Sequence(parts) => parts.iter().all(Self::may_be_empty),
            Self::Alternatives(parts) => parts.iter().any(Self::may_be_empty),
            Self::Repeat(part, least, _) => *least == 0 || part.may_be_empty(),
        }
    }

    pub fn is_unbounded(&self) -> bool {
        match self {
            Self::Edge(_) => false,
            Self::Backwards(part) => part.is_unbounded(),
            Self::Sequence(parts) | Self::Alternatives(parts) => parts.iter().any(Self::is_unbounded),
            Self::Repeat(part, _, most) => *most != Some(0) && (most.is_none() || part.is_unbounded()),
        }
    }

    fn reversed(&self) -> Self {
        match self {
            Self::Edge(_) => Self::Backwards(Box::new(self.clone())),
            Self::Backwards(part) => (**part).clone(),
            Self::Sequence(parts) => Self::Sequence(parts.iter().rev().map(Self::reversed).collect()),
            Self::Alternatives(parts) => Self::Alternatives(parts.iter().map(Self::reversed).collect()),
            Self::Repeat(part, least, most) => Self::Repeat(Box::new(part.reversed()), *least, *most),
        }
    }

    fn after(&self, letter: Letter) -> Vec<Vec<Self>> {
        let done_if = |is_match: bool| if is_match { vec![Vec::new()] } else { Vec::new() };
        match self {
            Self::Edge(labels) => done_if(letter.is_forward && labels.allow(letter.label)),
            Self::Backwards(part) => match &**part {
                Self::Edge(labels) => done_if(letter.is_backward && labels.allow(letter.label)),
                part => part.reversed().after(letter),
            },
            Self::Sequence(parts) => sequence_after(parts, letter),
            Self::Alternatives(parts) => parts.iter().flat_map(|part| part.after(letter)).collect(),
            Self::Repeat(_, _, Some(0)) => Vec::new(),
            Self::Repeat(part, least, most) => {
                let again = Self::Repeat(part.clone(), least.saturating_sub(1), most.map(|most| most - 1));
                part.after(letter).into_iter().update(|parts| parts.push(again.clone())).collect()
            }
        }
    }

    /// As it stands in a link's brackets.
    pub fn text(&self) -> String {
        match self {
            Self::Edge(labels) => labels.to_string(),
            Self::Repeat(part, least, most) if matches!(**part, Self::Edge(_)) => part.text() + &bounds(*least, *most),
            _ => format!(":{}", self.nested()),
        }
    }

    fn nested(&self) -> String {
        match self {
            Self::Edge(Labels::OneOf(labels)) if labels.len() == 1 => labels[0].to_owned(),
            Self::Edge(_) => unreachable!("a regular path is built of single labels"),
            Self::Backwards(part) => format!("(^{})", part.nested()),
            Self::Sequence(parts) => format!("({})", parts.iter().map(Self::nested).join("/")),
            Self::Alternatives(parts) => format!("({})", parts.iter().map(Self::nested).join("|")),
            Self::Repeat(part, least, most) => format!("({}{})", part.nested(), bounds(*least, *most)),
        }
    }
}

fn bounds(least: usize, most: Option<usize>) -> String {
    match (least, most) {
        (0, None) => "*".to_owned(),
        (1, None) => "+".to_owned(),
        (_, Some(most)) if most == least => format!("{{{most}}}"),
        _ => format!("{{{least},{}}}", most.iter().join("")),
    }
}
