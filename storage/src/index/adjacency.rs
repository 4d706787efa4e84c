//! The edges that leave each vertex, as compressed sparse rows.

use std::sync::{Arc, OnceLock};

use arrow::buffer::ScalarBuffer;
use arrow::datatypes::UInt32Type;
use quiver_model::vector::{READ_AHEAD, prefetch, read_scattered};
use quiver_model::{Error, Result};

use super::Listing;
use super::connections::{Connections, Lists};
use super::edge_ends::{EdgeEnd, Ends};
use crate::memory::{Cache, Cached, Charge, Footprint};
use crate::shared::SharedLists;
use crate::work::on_rows;
use crate::{Fingerprint, Table};

/// An edge with an absent or dangling key connects nothing. One whose key matches two rows reaches both.
#[derive(Debug)]
pub struct Adjacency {
    id: Fingerprint,
    offsets: ScalarBuffer<u32>,
    targets: ScalarBuffer<u32>,
    edges: ScalarBuffer<u32>,
    max_degree: u32,
    is_acyclic: OnceLock<bool>,
    has_parallel_edges: OnceLock<bool>,
    shares_targets: OnceLock<bool>,
    charge: Charge,
    /// If the graph is shared, the arrays above are empty. This has the lists of the worker's own vertices.
    shared: Option<(SharedLists, Arc<Self>)>,
    fetched_vertices: Option<Vec<u32>>,
}

impl Cached for Adjacency {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Adjacency {
    pub(crate) async fn of(edges: &Arc<Table>, from: EdgeEnd<'_>, to: EdgeEnd<'_>) -> Result<Arc<Self>> {
        if edges.is_shared() {
            let lists = SharedLists::new(edges, from, to);
            let (own, none) = (lists.own().await?, Self::of_lists(&edges.scope.cache, vec![], vec![], vec![])?);
            return Ok(Arc::new(Self { shared: Some((lists, own)), ..none }));
        }
        let key_of =
            |from: EdgeEnd<'_>, to: EdgeEnd<'_>| edges.scope.key(&("adjacency", from.identity(), to.identity()));
        let (key, cache) = (key_of(from, to), Arc::clone(&edges.scope.cache));
        if let Some(adjacency) = cache.get(key) {
            return Ok(adjacency);
        }
        let connections = match cache.get(key_of(to, from)) {
            Some(other) => Connections::Mirror(other),
            None => {
                let (from, to) = futures::try_join!(Ends::of(edges, from), Ends::of(edges, to))?;
                Connections::Keys { edges: edges.len(), live: edges.live().cloned(), from, to }
            }
        };
        let (vertices, count) = (from.vertices.len() as usize, edges.len());
        let build = on_rows(vertices + count as usize, move || Self::build(key, &cache, &connections, vertices, count));
        from.vertices.scope.adopt(key);
        to.vertices.scope.adopt(key);
        let adjacency = edges.scope.load(key, build).await?;
        [from, to].into_iter().for_each(|end| Ends::forget(edges, end));
        Ok(adjacency)
    }

    fn build(id: Fingerprint, cache: &Cache, connections: &Connections, vertices: usize, count: u32) -> Result<Self> {
        let Lists { offsets, pairs, max_degree, working } = connections.lists(cache, vertices, count)?;
        let mut charge = cache.charge();
        let mut keep = |numbers| cache.keep_numbers::<UInt32Type>(numbers, &mut charge);
        let targets = pairs.iter().map(|pair| (pair >> 32) as u32).collect();
        let edges: Vec<u32> = pairs.iter().map(|pair| *pair as u32).collect();
        drop((pairs, working));
        let (offsets, targets) = (keep(offsets)?, keep(targets)?);
        // Where an edge is a field of one of its vertices, its number is often in one of the other arrays.
        let known = [&targets, &offsets].into_iter().find(|numbers| numbers.starts_with(&edges));
        let edges = known.map(|numbers| numbers.slice(0, edges.len())).map_or_else(|| keep(edges), Ok)?;
        Ok(Self::new(id, [offsets, targets, edges], max_degree, charge))
    }

    fn new(
        id: Fingerprint,
        [offsets, targets, edges]: [ScalarBuffer<u32>; 3],
        max_degree: u32,
        charge: Charge,
    ) -> Self {
        let (is_acyclic, has_parallel_edges, shares_targets, shared, fetched_vertices) = Default::default();
        Self {
            id,
            offsets,
            targets,
            edges,
            max_degree,
            is_acyclic,
            has_parallel_edges,
            shares_targets,
            charge,
            shared,
            fetched_vertices,
        }
    }

    /// From the edge, the source and the target of each connection, among `count` edges.
    pub(crate) fn connecting(
        id: Fingerprint,
        cache: &Cache,
        connections: Vec<Vec<[u32; 3]>>,
        vertices: usize,
        count: u32,
    ) -> Result<Self> {
        Self::build(id, cache, &Connections::Listed(connections), vertices, count)
    }

    pub(crate) fn of_lists(cache: &Cache, offsets: Vec<u32>, targets: Vec<u32>, edges: Vec<u32>) -> Result<Self> {
        let max_degree = offsets.windows(2).map(|list| list[1] - list[0]).max().unwrap_or(0);
        let mut charge = cache.charge();
        let mut keep = |numbers| cache.keep_numbers::<UInt32Type>(numbers, &mut charge);
        let arrays = [keep(offsets)?, keep(targets)?, keep(edges)?];
        Ok(Self::new(Fingerprint::unique(), arrays, max_degree, charge))
    }

    /// Whether the lists are with the owners of their vertices. Then only [`Self::fetch`] can read them.
    pub fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    /// An adjacency whose vertex `n` has the list of `vertices[n]`.
    pub fn fetch(&self, vertices: &[u32]) -> Result<Self> {
        let (lists, own) = self.shared.as_ref().ok_or_else(|| Error::internal("an adjacency is not shared"))?;
        Ok(Self { fetched_vertices: Some(vertices.to_vec()), ..lists.fetch(own, vertices)? })
    }

    pub fn fetched_vertices(&self) -> Option<&[u32]> {
        self.fetched_vertices.as_deref()
    }

    /// Vertex `v` has the places from `offsets[v]` up to `offsets[v + 1]`.
    #[inline]
    pub fn offsets(&self) -> &[u32] {
        &self.offsets
    }

    /// In ascending order within each vertex's list. Parallel edges repeat a target.
    #[inline]
    pub fn targets(&self) -> &[u32] {
        &self.targets
    }

    /// The row of the edge that leads to each target.
    #[inline]
    pub fn edges(&self) -> &[u32] {
        &self.edges
    }

    pub fn target_listing(&self) -> Listing {
        Listing { id: Fingerprint::of(&(self.id, "targets")), rows: self.targets.clone() }
    }

    pub fn edge_listing(&self) -> Listing {
        Listing { id: Fingerprint::of(&(self.id, "edges")), rows: self.edges.clone() }
    }

    /// Whether each vertex has exactly one edge, which is then at the vertex's own place.
    pub fn is_one_each(&self) -> bool {
        self.max_degree == 1 && self.targets.len() + 1 == self.offsets.len()
    }

    pub fn max_degree(&self) -> u32 {
        self.max_degree
    }

    /// Whether two edges lead from one vertex to the same other.
    pub fn has_parallel_edges(&self) -> bool {
        let has_repeat =
            |list: &[u32]| self.targets[list[0] as usize..list[1] as usize].windows(2).any(|pair| pair[0] == pair[1]);
        self.max_degree > 1 && *self.has_parallel_edges.get_or_init(|| self.offsets.windows(2).any(has_repeat))
    }

    /// Whether two edges lead to one vertex.
    pub fn shares_targets(&self) -> bool {
        *self.shares_targets.get_or_init(|| {
            let mut reached = vec![false; self.targets.iter().max().map_or(0, |last| *last as usize + 1)];
            self.targets.iter().any(|target| std::mem::replace(&mut reached[*target as usize], true))
        })
    }

    /// Whether no walk comes back to its start. It has a meaning only if both ends are one table.
    pub fn is_acyclic(&self) -> bool {
        *self.is_acyclic.get_or_init(|| self.has_topological_order())
    }

    /// Takes away vertices that nothing leads to. Those on a cycle are never among them.
    fn has_topological_order(&self) -> bool {
        const VERTICES_PER_PASS: usize = 4096;
        let vertices = self.offsets.len() - 1;
        let within = |target: &&u32| (**target as usize) < vertices;
        let mut incoming = vec![0u32; vertices];
        self.targets.iter().filter(within).for_each(|target| incoming[*target as usize] += 1);
        let mut free: Vec<u32> = (0..vertices as u32).filter(|vertex| incoming[*vertex as usize] == 0).collect();
        let (mut taken, mut reached) = (0, Vec::new());
        // Many vertices go together, in passes whose cache misses overlap.
        while !free.is_empty() {
            let some = free.split_off(free.len().saturating_sub(VERTICES_PER_PASS));
            let list = |vertex: usize| self.offsets[vertex] as usize..self.offsets[vertex + 1] as usize;
            let lists = read_scattered(&self.offsets, &some, |vertex| vertex as usize, list);
            for (place, list) in lists.iter().enumerate() {
                prefetch(&self.targets, lists.get(place + READ_AHEAD).map_or(0, |list| list.start));
                reached.extend(self.targets[list.clone()].iter().filter(within).map(|target| *target as usize));
            }
            for (place, target) in reached.iter().enumerate() {
                prefetch(&incoming, reached.get(place + READ_AHEAD).copied().unwrap_or(0));
                incoming[*target] -= 1;
                if incoming[*target] == 0 {
                    free.push(*target as u32);
                }
            }
            reached.clear();
            taken += some.len();
        }
        taken == vertices
    }
}
