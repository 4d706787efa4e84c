//! Regular paths as deterministic automata, so that a path which can be read in two ways is still one match.

use std::collections::{BTreeMap, BTreeSet};

use quiver_exec::Loops;
use quiver_model::{Error, Result};
use serde::{Deserialize, Serialize};

/// How an edge is crossed. A self loop reads the same both ways, so it is a letter of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Forward,
    Backward,
    Loop,
}

/// A table of edges, and the way that one of them is crossed.
type Letter = (u32, Way);

#[derive(Debug, Clone)]
pub enum Regex {
    OneOf(BTreeSet<Letter>),
    Sequence(Vec<Regex>),
    Alternatives(Vec<Regex>),
    Repeat { part: Box<Regex>, min: u64, max: Option<u64> },
}

impl Regex {
    /// The same paths, walked from their other end.
    pub fn reversed(&self) -> Self {
        let turn = |(edges, way): &Letter| match way {
            Way::Forward => (*edges, Way::Backward),
            Way::Backward => (*edges, Way::Forward),
            Way::Loop => (*edges, Way::Loop),
        };
        match self {
            Self::OneOf(letters) => Self::OneOf(letters.iter().map(turn).collect()),
            Self::Sequence(parts) => Self::Sequence(parts.iter().rev().map(Self::reversed).collect()),
            Self::Alternatives(parts) => Self::Alternatives(parts.iter().map(Self::reversed).collect()),
            Self::Repeat { part, min, max } => Self::Repeat { part: Box::new(part.reversed()), min: *min, max: *max },
        }
    }

    /// The fewest and the most edges of a path.
    pub fn lengths(&self) -> (u64, Option<u64>) {
        match self {
            Self::OneOf(_) => (1, Some(1)),
            Self::Sequence(parts) => parts.iter().map(Self::lengths).fold((0, Some(0)), |(min, max), part| {
                (part.0.saturating_add(min), max.zip(part.1).map(|(max, more)| more.saturating_add(max)))
            }),
            Self::Alternatives(parts) => {
                parts.iter().map(Self::lengths).fold((u64::MAX, Some(0)), |(min, max), part| {
                    (min.min(part.0), max.zip(part.1).map(|(max, other)| other.max(max)))
                })
            }
            Self::Repeat { max: Some(0), .. } => (0, Some(0)),
            Self::Repeat { part, min, max } => {
                let (shortest, longest) = part.lengths();
                (shortest.saturating_mul(*min), longest.zip(*max).map(|(longest, max)| longest.saturating_mul(max)))
            }
        }
    }

    /// Drops the bounds that counting a path's edges enforces anyway, so that `{1,50000}` needs one state.
    pub fn without_counted_bounds(self) -> Self {
        match self {
            Self::Repeat { part, .. } if part.lengths().1 == Some(part.lengths().0) => {
                Self::Repeat { part, min: 0, max: None }
            }
            other => other,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Move {
    pub edges: u32,
    pub backward: bool,
    pub loops: Loops,
    pub state: u32,
    pub next_state: u32,
}

/// Starts in state 0.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Automaton {
    pub moves: Vec<Move>,
    pub accepting: Vec<bool>,
}

const MOST_STATES: usize = 2000;

fn too_large() -> Error {
    Error::exhausted(format!("this path expression needs more than {MOST_STATES} states; use smaller bounds inside it"))
}

type Transitions = Vec<BTreeMap<Letter, usize>>;

impl Automaton {
    /// `may_loop` says whether a table's edges can lead from a vertex to itself.
    pub fn new(regex: &Regex, may_loop: impl Fn(u32) -> bool) -> Result<Self> {
        let mut graph = Nondeterministic { states: vec![Vec::new()] };
        let end = graph.add(regex, 0)?;
        let (transitions, accepting) = graph.determinize(end)?;
        let (transitions, accepting) = minimize(&transitions, &accepting);
        let mut moves = Vec::new();
        for (state, letters) in transitions.iter().enumerate() {
            for edges in letters.keys().map(|(edges, _)| *edges).collect::<BTreeSet<_>>() {
                let [forward, backward, looped] =
                    [Way::Forward, Way::Backward, Way::Loop].map(|way| letters.get(&(edges, way)));
                let mut unplaced_loops = looped.filter(|_| may_loop(edges));
                let mut add = |backward, loops, next: usize| {
                    moves.push(Move { edges, backward, loops, state: state as u32, next_state: next as u32 });
                };
                for (is_backward, next) in [(false, forward), (true, backward)] {
                    let Some(next) = next else { continue };
                    let takes_loops = !may_loop(edges) || unplaced_loops.take_if(|looped| *looped == next).is_some();
                    add(is_backward, if takes_loops { Loops::Included } else { Loops::Skipped }, *next);
                }
                if let Some(next) = unplaced_loops {
                    add(false, Loops::Only, *next);
                }
            }
        }
        Ok(Self { moves, accepting })
    }
}

/// The letters that lead to a state. With none it is reached without an edge.
type Transition<'a> = (Option<&'a BTreeSet<Letter>>, usize);

struct Nondeterministic<'a> {
    states: Vec<Vec<Transition<'a>>>,
}

impl<'a> Nondeterministic<'a> {
    fn after(&mut self, from: usize, letters: Option<&'a BTreeSet<Letter>>) -> Result<usize> {
        let state = self.states.len();
        self.states.push(Vec::new());
        self.states[from].push((letters, state));
        if state > MOST_STATES { Err(too_large()) } else { Ok(state) }
    }

    /// Adds states that read `regex` from `start`, and gives the one that they end in.
    fn add(&mut self, regex: &'a Regex, start: usize) -> Result<usize> {
        let mut ends = Vec::new();
        match regex {
            Regex::OneOf(letters) => return self.after(start, Some(letters)),
            Regex::Sequence(parts) => return parts.iter().try_fold(start, |state, part| self.add(part, state)),
            Regex::Alternatives(parts) => {
                for part in parts {
                    ends.push(self.add(part, start)?);
                }
            }
            Regex::Repeat { part, min, max } => {
                let mut state = (0..*min).try_fold(start, |state, _| self.add(part, state))?;
                if let Some(max) = max {
                    for _ in *min..*max {
                        ends.push(state);
                        state = self.add(part, state)?;
                    }
                } else {
                    state = self.after(state, None)?;
                    let again = self.add(part, state)?;
                    self.states[again].push((None, state));
                }
                ends.push(state);
            }
        }
        let end = self.after(ends[0], None)?;
        ends[1..].iter().for_each(|other| self.states[*other].push((None, end)));
        Ok(end)
    }

    fn closure(&self, mut pending: Vec<usize>) -> BTreeSet<usize> {
        let mut states = BTreeSet::new();
        while let Some(state) = pending.pop() {
            if states.insert(state) {
                pending
                    .extend(self.states[state].iter().filter(|(letters, _)| letters.is_none()).map(|(_, next)| next));
            }
        }
        states
    }

    fn determinize(&self, end: usize) -> Result<(Transitions, Vec<bool>)> {
        let (mut sets, mut transitions) = (vec![self.closure(vec![0])], Transitions::new());
        while let Some(set) = sets.get(transitions.len()) {
            let mut targets: BTreeMap<Letter, Vec<usize>> = BTreeMap::new();
            for (letters, next) in set.iter().flat_map(|state| &self.states[*state]) {
                letters.iter().copied().flatten().for_each(|letter| targets.entry(*letter).or_default().push(*next));
            }
            let numbered =
                targets.into_iter().map(|(letter, states)| (letter, number_of(&mut sets, self.closure(states))));
            transitions.push(numbered.collect());
            if sets.len() > MOST_STATES {
                return Err(too_large());
            }
        }
        Ok((transitions, sets.iter().map(|set| set.contains(&end)).collect()))
    }
}

fn number_of<T: PartialEq>(known: &mut Vec<T>, item: T) -> usize {
    known.iter().position(|other| *other == item).unwrap_or_else(|| {
        known.push(item);
        known.len() - 1
    })
}

/// Merges the states that accept the same paths. State 0 stays first.
fn minimize(transitions: &Transitions, accepting: &[bool]) -> (Transitions, Vec<bool>) {
    let (mut classes, mut count) = (vec![0; accepting.len()], 0);
    loop {
        let mut numbers = BTreeMap::new();
        let finer = transitions.iter().zip(accepting).map(|(letters, accepts)| {
            let letters: BTreeMap<Letter, usize> =
                letters.iter().map(|(letter, next)| (*letter, classes[*next])).collect();
            let fresh = numbers.len();
            *numbers.entry((letters, *accepts)).or_insert(fresh)
        });
        let finer: Vec<usize> = finer.collect();
        if finer == classes && numbers.len() == count {
            let mut merged: Vec<_> = numbers.into_iter().collect();
            merged.sort_by_key(|(_, class)| *class);
            return merged.into_iter().map(|(state, _)| state).unzip();
        }
        (classes, count) = (finer, numbers.len());
    }
}
