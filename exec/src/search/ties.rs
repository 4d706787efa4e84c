//! Lists all the shortest walks to an end, one at a time, by going back through the levels of a tree by hops.
//!
//! Every step back to the level before leads on to the start, so only the mode can make a dead end.

use std::ops::Range;

use foldhash::HashMap;
use quiver_model::Result;

use super::budget::{Charge, Pace};
use super::graph::{Edge, Links, Node};
use super::path::{Path, Used};
use super::question::Question;
use super::sink::Sink;
use super::tree::Tree;

pub(super) struct Ties<'a> {
    question: &'a Question<'a>,
    forward: &'a Tree,
    start: Node,
    /// The levels of the nodes on shortest walks that lie beyond the forward tree.
    beyond: HashMap<Node, u64>,
    /// For each node met so far, its steps to the level before, as a part of `steps`.
    known: HashMap<Node, Range<usize>>,
    steps: Vec<(Node, Edge)>,
    charge: Charge,
}

impl<'a> Ties<'a> {
    pub fn new(question: &'a Question<'a>, forward: &'a Tree, start: Node) -> Result<Self> {
        let (beyond, known, charge) = (HashMap::default(), HashMap::default(), question.ledger.charge(0)?);
        Ok(Self { question, forward, start, beyond, known, steps: Vec::new(), charge })
    }

    /// Carries the levels on from where the forward tree has met `backward`, towards its roots.
    pub async fn bridge(&mut self, backward: &Tree, pace: &mut Pace) -> Result<()> {
        let is_met = |node: &Node| self.forward.hops(*node).is_some();
        let mut nodes: Vec<Node> = backward.frontier().iter().copied().filter(is_met).collect();
        for left in (0..backward.level()).rev() {
            let level = self.forward.level() + backward.level() - left;
            for node in std::mem::take(&mut nodes) {
                let work = self.question.steps(&self.question.graph.forward, node, |next, _| {
                    if backward.hops(next) == Some(left) && self.beyond.insert(next, level).is_none() {
                        nodes.push(next);
                    }
                });
                self.account()?;
                pace.spend(work).await;
            }
        }
        Ok(())
    }

    /// Emits the allowed ones of the walks to `end`, whose fewest hops are `hops`. Returns whether there were any.
    pub async fn emit(&mut self, end: u64, hops: u64, sink: &mut Sink, pace: &mut Pace) -> Result<bool> {
        let question = self.question;
        let links = question.graph.backward(question.ledger, pace).await?;
        let (mut path, mut untried, mut is_found) = (Path::default(), Vec::new(), false);
        for last in question.graph.ends(end) {
            if self.level(last) != Some(hops) {
                continue;
            }
            let needs_checks = !question.allows_all_simple_walks() || last == self.start;
            let mut used = needs_checks.then(|| Used::at(question, last));
            path.restart(last);
            untried.push(self.steps_back(links, last, hops, pace).await?);
            while let Some(steps) = untried.last_mut() {
                if let Some(step) = steps.next() {
                    let (node, edge) = self.steps[step];
                    if used.as_mut().is_none_or(|used| used.take(question, node, edge)) {
                        path.push(node, edge);
                        untried.push(self.steps_back(links, node, hops - path.edges.len() as u64, pace).await?);
                    }
                    continue;
                }
                if path.edges.len() as u64 == hops {
                    is_found = true;
                    sink.emit(question, &path).await?;
                }
                untried.pop();
                if let (Some((node, edge)), Some(used)) = (path.pop(), &mut used) {
                    used.release(question, node, edge);
                }
            }
        }
        Ok(is_found)
    }

    fn level(&self, node: Node) -> Option<u64> {
        self.forward.hops(node).or_else(|| self.beyond.get(&node).copied())
    }

    async fn steps_back(&mut self, links: &Links, node: Node, level: u64, pace: &mut Pace) -> Result<Range<usize>> {
        if level == 0 {
            return Ok(0..0);
        }
        if let Some(steps) = self.known.get(&node).cloned() {
            pace.spend(steps.len()).await;
            return Ok(steps);
        }
        let first = self.steps.len();
        let work = self.question.steps(links, node, |before, edge| {
            // The tree may hold the start at the level at which walks return to it.
            if if level == 1 { before == self.start } else { self.level(before) == Some(level - 1) } {
                self.steps.push((before, edge));
            }
        });
        self.known.insert(node, first..self.steps.len());
        self.account()?;
        pace.spend(work).await;
        Ok(first..self.steps.len())
    }

    fn account(&mut self) -> Result<()> {
        self.charge.cover(24 * self.beyond.capacity() + 32 * self.known.capacity() + 8 * self.steps.capacity())
    }
}
