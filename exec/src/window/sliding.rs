//! Folds every row's frame without subtracting, which neither MIN nor a sum of floats allows.
//!
//! A frame that starts with its partition extends the one before it. Any other is put together from a tree of blocks.

use std::ops::Range;

use super::frames::Frames;

/// The rows in a leaf of the tree.
const BLOCK: usize = 8;

/// An associative way to sum rows up. The default state is that of no rows.
pub(super) trait Summary {
    type State: Clone + Default;

    fn add(&self, state: &mut Self::State, row: usize);

    /// `later` is of rows that follow those of `state`.
    fn merge(&self, state: &mut Self::State, later: &Self::State);
}

/// The state of each row's frame.
pub(super) fn fold<S: Summary>(summary: S, frames: &Frames<'_>) -> impl Iterator<Item = S::State> {
    let mut folder = Folder { summary, rows: frames.layout.rows, tree: Vec::new() };
    let (mut prefix, mut prefix_state) = (0..0, S::State::default());
    (0..frames.layout.rows).map(move |row| {
        let [first, own, last] = frames.pieces(row);
        let mut state = S::State::default();
        if !first.is_empty() && first.start == frames.layout.partition(row).start {
            if prefix.start != first.start {
                (prefix, prefix_state) = (first.start..first.start, S::State::default());
            }
            if prefix.end <= first.end {
                folder.add_each(&mut prefix_state, prefix.end..first.end);
                prefix.end = first.end;
            }
        }
        if first == prefix {
            state.clone_from(&prefix_state);
        } else {
            folder.add(&mut state, first);
        }
        folder.add(&mut state, own);
        folder.add(&mut state, last);
        state
    })
}

struct Folder<S: Summary> {
    summary: S,
    rows: usize,
    /// Built on first use. Node `n` sums up nodes `2n` and `2n + 1`, and the second half are the blocks.
    tree: Vec<S::State>,
}

impl<S: Summary> Folder<S> {
    #[inline]
    fn add_each(&self, state: &mut S::State, rows: Range<usize>) {
        rows.for_each(|row| self.summary.add(state, row));
    }

    #[inline]
    fn add(&mut self, state: &mut S::State, rows: Range<usize>) {
        if rows.len() <= 4 * BLOCK {
            return self.add_each(state, rows);
        }
        if self.tree.is_empty() {
            self.build();
        }
        let (first, last, leaves) = (rows.start.div_ceil(BLOCK), rows.end / BLOCK, self.tree.len() / 2);
        self.add_each(state, rows.start..first * BLOCK);
        self.add_nodes(state, leaves + first..leaves + last);
        self.add_each(state, last * BLOCK..rows.end);
    }

    fn add_nodes(&self, state: &mut S::State, nodes: Range<usize>) {
        if nodes.is_empty() {
            return;
        }
        if !nodes.start.is_multiple_of(2) {
            self.summary.merge(state, &self.tree[nodes.start]);
        }
        self.add_nodes(state, nodes.start.div_ceil(2)..nodes.end / 2);
        if !nodes.end.is_multiple_of(2) {
            self.summary.merge(state, &self.tree[nodes.end - 1]);
        }
    }

    fn build(&mut self) {
        let leaves = self.rows / BLOCK;
        let mut tree = vec![S::State::default(); 2 * leaves];
        for block in 0..leaves {
            self.add_each(&mut tree[leaves + block], block * BLOCK..(block + 1) * BLOCK);
        }
        for node in (1..leaves).rev() {
            let mut state = tree[2 * node].clone();
            self.summary.merge(&mut state, &tree[2 * node + 1]);
            tree[node] = state;
        }
        self.tree = tree;
    }
}
