//! The lists of a shared graph, as far as a search has come.
//!
//! A search reads one list at a time. When that is not here, it is fetched together with those that are read next: the
//! rest of the search's frontier if it names that, and then the vertices that earlier lists lead to.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;
use quiver_model::Result;
use quiver_storage::Adjacency;

pub(super) const LISTS_PER_FETCH: usize = 4096;
/// What it takes to remember a vertex.
const VERTEX_BYTES: usize = 40;

/// Some lists that were fetched together, and the number of one of them.
type Place = (Arc<Adjacency>, u32);

pub(super) struct Fetched {
    adjacency: Arc<Adjacency>,
    state: Mutex<State>,
    most_bytes: usize,
}

#[derive(Default)]
struct State {
    /// When these fill half of the room, they take the place of the older ones.
    recent: HashMap<u32, Place>,
    recent_bytes: usize,
    older: HashMap<u32, Place>,
    expected: VecDeque<u32>,
}

impl State {
    fn get(&self, vertex: u32) -> Option<&Place> {
        self.recent.get(&vertex).or_else(|| self.older.get(&vertex))
    }
}

impl Fetched {
    pub fn new(adjacency: &Arc<Adjacency>, most_bytes: usize) -> Self {
        Self { adjacency: Arc::clone(adjacency), state: Mutex::default(), most_bytes }
    }

    pub fn expect(&self, vertices: &[u32]) {
        let mut state = self.state.lock();
        for vertex in vertices {
            if state.expected.len() < self.most_bytes / VERTEX_BYTES && state.get(*vertex).is_none() {
                state.expected.push_back(*vertex);
            }
        }
    }

    pub fn get(&self, vertex: u32) -> Option<Place> {
        self.state.lock().get(vertex).cloned()
    }

    /// Gives the list of `vertex`, as the first of those that it fetches.
    pub fn fetch(&self, vertex: u32, frontier: impl Iterator<Item = u32>) -> Result<Arc<Adjacency>> {
        let (mut vertices, mut chosen, mut frontier) = (vec![vertex], HashSet::<u32>::from([vertex]), frontier.fuse());
        let mut state = self.state.lock();
        while vertices.len() < LISTS_PER_FETCH
            && let Some(other) = frontier.next().or_else(|| state.expected.pop_front())
        {
            vertices.extend((state.get(other).is_none() && chosen.insert(other)).then_some(other));
        }
        // No lock is held while the owners are waited for.
        drop(state);
        let lists = Arc::new(self.adjacency.fetch(&vertices)?);
        let mut state = self.state.lock();
        if state.recent_bytes > self.most_bytes / 2 {
            (state.older, state.recent_bytes) = (std::mem::take(&mut state.recent), 0);
        }
        state.recent_bytes += 2 * size_of_val(lists.targets()) + vertices.len() * VERTEX_BYTES;
        state.recent.extend((0..).zip(vertices).map(|(number, vertex)| (vertex, (Arc::clone(&lists), number))));
        Ok(lists)
    }
}
