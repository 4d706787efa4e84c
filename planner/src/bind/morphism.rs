//! Which elements of a pattern must differ.

use itertools::Itertools;
use quiver_model::{Error, Result};

use crate::algebra::{Expr, Op, Repeats, Step, Symbols, Var};

/// How many chains of paths that may be empty can join two vertices.
const MOST_CHAINS: usize = 1000;

/// The elements of one term. Vertices are known by their position in it.
pub(super) struct Elements {
    repeats: Repeats,
    vertices: Vec<(usize, Var)>,
    edges: Vec<Var>,
    /// How many of each belong to earlier clauses, whose filters have been made.
    settled: (usize, usize),
    /// The ends and the length of each path that may have no edges.
    empty_paths: Vec<([usize; 2], Var)>,
    free_ends: Option<[usize; 2]>,
}

impl Elements {
    pub fn new(repeats: Repeats) -> Self {
        Self {
            repeats,
            vertices: Vec::new(),
            edges: Vec::new(),
            settled: (0, 0),
            empty_paths: Vec::new(),
            free_ends: None,
        }
    }

    pub fn add_vertex(&mut self, position: usize, var: &Var) {
        if !self.repeats.vertices && !self.vertices.iter().any(|(known, _)| *known == position) {
            self.vertices.push((position, var.clone()));
        }
    }

    pub fn add_edge(&mut self, var: &Var) {
        if !self.repeats.edges {
            self.edges.push(var.clone());
        }
    }

    pub fn add_empty_path(&mut self, ends: [usize; 2], hops: &Var) {
        self.empty_paths.push((ends, hops.clone()));
    }

    /// Lets the two ends of a path be one vertex.
    pub fn free_ends(&mut self, ends: [usize; 2]) {
        self.free_ends = Some(ends);
    }

    pub fn vars_mut(&mut self) -> impl Iterator<Item = &mut Var> {
        let lengths = self.empty_paths.iter_mut().map(|(_, hops)| hops);
        self.vertices.iter_mut().map(|(_, var)| var).chain(&mut self.edges).chain(lengths)
    }

    pub fn settle(&mut self) {
        self.settled = (self.vertices.len(), self.edges.len());
    }

    /// The filters that tell each new element from the others.
    pub fn filters(&self, symbols: &Symbols) -> Result<Vec<Step>> {
        let mut filters = Vec::new();
        for (index, (position, var)) in self.vertices.iter().enumerate().skip(self.settled.0) {
            for (other_position, other) in &self.vertices[..index] {
                let Some(differ) = differ(other, var) else { continue };
                let mut chains = Vec::new();
                self.chains(&mut vec![*other_position], *position, &mut Vec::new(), &mut chains)?;
                if chains.iter().any(Vec::is_empty) {
                    continue;
                }
                let all_empty = chains.into_iter().map(|lengths| {
                    let tests = lengths.into_iter().map(|hops| symbols.call("=", [hops.expr(), Expr::literal(0)]));
                    symbols.connect("and", tests.try_collect()?)
                });
                filters.push(Step::Filter(
                    symbols.connect("or", [Ok(differ)].into_iter().chain(all_empty).try_collect()?)?,
                ));
            }
        }
        for (index, var) in self.edges.iter().enumerate().skip(self.settled.1) {
            filters.extend(self.edges[..index].iter().filter_map(|other| differ(other, var)).map(Step::Filter));
        }
        Ok(filters)
    }

    /// Finds each way in which the last of `visited` may be the same vertex as `goal`: the lengths that must be 0.
    fn chains<'a>(
        &'a self,
        visited: &mut Vec<usize>,
        goal: usize,
        lengths: &mut Vec<&'a Var>,
        found: &mut Vec<Vec<&'a Var>>,
    ) -> Result<()> {
        let at = visited[visited.len() - 1];
        if at == goal {
            found.push(lengths.clone());
            return Ok(());
        }
        if found.len() > MOST_CHAINS || self.empty_paths.len() > 16 {
            return Err(Error::exhausted(
                "this pattern has too many paths that may be empty; match it under homomorphism",
            ));
        }
        let paths = self.empty_paths.iter().map(|(ends, hops)| (ends, Some(hops)));
        for (ends, hops) in self.free_ends.iter().map(|ends| (ends, None)).chain(paths) {
            let next = if ends[0] == at { ends[1] } else { ends[0] };
            // Freed ends may be equal, but that does not make one stand for the other in a longer chain.
            let is_usable = hops.is_some() || (visited.len() == 1 && next == goal);
            if ends.contains(&at) && !visited.contains(&next) && is_usable {
                visited.push(next);
                lengths.extend(hops);
                self.chains(visited, goal, lengths, found)?;
                lengths.truncate(lengths.len() - usize::from(hops.is_some()));
                visited.pop();
            }
        }
        Ok(())
    }
}

/// `None` if they share no label, and so always differ.
fn differ(left: &Var, right: &Var) -> Option<Expr> {
    let may_be_equal = left.tables().iter().any(|table| right.tables().contains(table));
    may_be_equal.then(|| Expr::test(Op::Differ, vec![left.expr(), right.expr()]))
}
