//! The product of the graph and the path's automaton, in dense numbers.
//!
//! A node is a vertex in a state. The nodes of one table in one state are a layer, and are numbered in a run. Nothing
//! is copied: a node's edges are read from the adjacency arrays of the moves that leave its layer.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use quiver_model::{Error, Result};
use quiver_storage::Adjacency;
use tokio::sync::OnceCell;

use super::Search;
use super::budget::{Charge, Ledger, Pace};
use super::fetched::{Fetched, LISTS_PER_FETCH};
use crate::{Loops, Move, reference};

pub(super) type Node = u32;
pub(super) type Edge = u32;

/// The numbers given to the rows of one table.
#[derive(Clone, Copy)]
struct Span {
    table: u32,
    first: u32,
    rows: u32,
}

impl Span {
    fn number(self, element: u64) -> Option<u32> {
        let row = reference::row(element);
        (reference::table(element) == self.table && row < self.rows).then(|| self.first + row)
    }

    fn numbers(self) -> Range<u32> {
        self.first..self.first + self.rows
    }

    fn reference(self, number: u32) -> u64 {
        reference::new(self.table, number - self.first)
    }
}

struct Layer {
    span: Span,
    state: u32,
    /// Whether a path may end here.
    is_end: bool,
}

enum Lists {
    Stored(Arc<Adjacency>),
    Shared(Fetched),
    Transposed { offsets: Vec<u32>, targets: Vec<u32>, edges: Vec<u32>, _charge: Charge },
}

impl Lists {
    /// The offsets, targets and edges, unless they are shared.
    #[inline]
    fn parts(&self) -> (&[u32], &[u32], &[u32]) {
        match self {
            Self::Stored(adjacency) => (adjacency.offsets(), adjacency.targets(), adjacency.edges()),
            Self::Shared(_) => (&[], &[], &[]),
            Self::Transposed { offsets, targets, edges, .. } => (offsets, targets, edges),
        }
    }

    async fn transposed(&self, target_rows: usize, ledger: &Arc<Ledger>, pace: &mut Pace) -> Result<Self> {
        let (old_offsets, old_targets, old_edges) = self.parts();
        let charge = ledger.charge(4 * target_rows + 8 * old_targets.len())?;
        // Shifted by one, so that filling each list leaves its offset where the next begins.
        let mut offsets = vec![0; target_rows + 2];
        for part in old_targets.chunks(1 << 16) {
            part.iter().for_each(|target| offsets[*target as usize + 2] += 1);
            pace.spend(part.len()).await;
        }
        (1..offsets.len()).for_each(|row| offsets[row] += offsets[row - 1]);
        let (mut targets, mut edges) = (vec![0; old_targets.len()], vec![0; old_targets.len()]);
        for row in 1..old_offsets.len() {
            let run = old_offsets[row - 1] as usize..old_offsets[row] as usize;
            for position in run.clone() {
                let place = &mut offsets[old_targets[position] as usize + 1];
                (targets[*place as usize], edges[*place as usize]) = (row as u32 - 1, old_edges[position]);
                *place += 1;
            }
            pace.spend(run.len()).await;
        }
        Ok(Self::Transposed { offsets, targets, edges, _charge: charge })
    }
}

/// A move, between two layers.
struct Link {
    lists: Lists,
    target_layer: usize,
    first_edge: Edge,
    loops: Loops,
}

/// For each layer, the links that leave it in one direction.
pub(super) struct Links(Vec<Vec<Link>>);

impl Links {
    /// Whether they are few, have their lists at hand, and take every edge of them.
    pub fn are_plain(&self) -> bool {
        self.0.len() <= FEW
            && self.0.iter().flatten().count() <= FEW
            && self.0.iter().flatten().all(|it| it.loops == Loops::Included && !matches!(it.lists, Lists::Shared(_)))
    }

    /// Says that the lists of these rows of a layer are likely to be read.
    fn expect(&self, layer: usize, rows: &[u32]) {
        for link in &self.0[layer] {
            if let Lists::Shared(fetched) = &link.lists {
                fetched.expect(rows);
            }
        }
    }
}

/// So many layers or links can each have a pass over the nodes.
const FEW: usize = 8;
/// In edges: a round trip to the owners.
const WORK_OF_A_FETCH: usize = 1 << 15;

pub(super) struct Graph {
    layers: Vec<Layer>,
    edge_tables: Vec<Span>,
    pub forward: Links,
    backward: OnceCell<Links>,
    /// Whether no vertex is more than one node.
    pub has_one_node_per_vertex: bool,
    /// Whether no edge can be followed by more than one move.
    pub has_one_move_per_edge: bool,
    /// Whether no vertex is more than one node at which a path may end.
    pub has_one_end_per_vertex: bool,
    /// No path that has an edge has fewer than this.
    pub least_hops: u64,
    /// Whether the lists are fetched from their owners.
    pub is_shared: bool,
    /// Once a list could not be fetched, all seem empty, and nothing that has been found may be given out.
    failure: OnceLock<Error>,
}

impl Graph {
    /// `fetched_bytes` is the room for the lists of each shared move.
    pub fn new(search: &Search, fetched_bytes: usize) -> Result<Self> {
        let places = search.moves.iter().flat_map(|step| [(step.from, step.state), (step.to, step.next_state)]);
        let places: BTreeSet<_> = places.collect();
        let spans = number_rows(search, places.iter().map(|(table, _)| *table))?;
        let layer = |(span, (table, state)): (Span, (u32, u32))| {
            let is_end = search.accepting.get(state as usize) == Some(&true) && search.ends.contains(&table);
            Layer { span, state, is_end }
        };
        let layers: Vec<_> = spans.into_iter().zip(places).map(layer).collect();
        let edge_tables = number_rows(search, search.moves.iter().map(|step| step.edges).collect::<BTreeSet<_>>())?;
        let mut graph = Self {
            has_one_node_per_vertex: layers.windows(2).all(|pair| pair[0].span.table != pair[1].span.table),
            has_one_move_per_edge: edge_tables.len() == search.moves.len(),
            has_one_end_per_vertex: {
                let tables: Vec<u32> =
                    layers.iter().filter(|layer| layer.is_end).map(|layer| layer.span.table).collect();
                tables.windows(2).all(|pair| pair[0] != pair[1])
            },
            least_hops: 1,
            is_shared: search.moves.iter().any(|step| step.adjacency.is_shared()),
            failure: OnceLock::new(),
            layers,
            edge_tables,
            forward: Links(Vec::new()),
            backward: OnceCell::new(),
        };
        graph.forward = graph.link(&search.moves, fetched_bytes)?;
        graph.least_hops = graph.hops_to_first_end();
        if !search.back_moves.is_empty() {
            graph.backward = graph.link(&search.back_moves, fetched_bytes)?.into();
        }
        Ok(graph)
    }

    fn hops_to_first_end(&self) -> u64 {
        let mut level: Vec<usize> = (0..self.layers.len()).filter(|layer| self.layers[*layer].state == 0).collect();
        let mut seen = vec![false; self.layers.len()];
        for hops in 1.. {
            let next = level.iter().flat_map(|layer| &self.forward.0[*layer]).map(|link| link.target_layer);
            level = next.filter(|layer| !std::mem::replace(&mut seen[*layer], true)).collect();
            if level.is_empty() || level.iter().any(|layer| self.layers[*layer].is_end) {
                return hops;
            }
        }
        u64::MAX
    }

    /// For each link that leaves any node: those nodes, its offsets and targets, and the node of target 0.
    pub fn lists<'a>(&'a self, links: &'a Links) -> impl Iterator<Item = (Range<Node>, &'a [u32], &'a [u32], Node)> {
        let layers = self.layers.iter().zip(&links.0).filter(|(layer, _)| layer.span.rows > 0);
        layers.flat_map(move |(layer, links)| {
            links.iter().map(move |link| {
                let (offsets, targets, _) = link.lists.parts();
                (layer.span.numbers(), offsets, targets, self.layers[link.target_layer].span.first)
            })
        })
    }

    /// The nodes at which a path may end, as runs, each with the vertex of its first.
    pub fn end_runs(&self) -> impl Iterator<Item = (Range<Node>, u64)> {
        let ends = self.layers.iter().filter(|layer| layer.is_end);
        ends.map(|layer| (layer.span.numbers(), reference::new(layer.span.table, 0)))
    }

    fn no_links(&self) -> Links {
        Links(self.layers.iter().map(|_| Vec::new()).collect())
    }

    fn link(&self, moves: &[Move], fetched_bytes: usize) -> Result<Links> {
        let layer = |table, state| self.layers.iter().position(|it| (it.span.table, it.state) == (table, state));
        let mut links = self.no_links();
        for step in moves {
            let edges = self.edge_tables.iter().find(|span| span.table == step.edges);
            let from = layer(step.from, step.state).filter(|from| {
                step.adjacency.is_shared()
                    || step.adjacency.offsets().len() == self.layers[*from].span.rows as usize + 1
            });
            let (Some(from), Some(target_layer), Some(edges)) = (from, layer(step.to, step.next_state), edges) else {
                return Err(Error::internal("a search's moves do not fit its tables"));
            };
            let lists = match step.adjacency.is_shared() {
                true => Lists::Shared(Fetched::new(&step.adjacency, fetched_bytes)),
                false => Lists::Stored(Arc::clone(&step.adjacency)),
            };
            links.0[from].push(Link { lists, target_layer, first_edge: edges.first, loops: step.loops });
        }
        Ok(links)
    }

    /// The links against the direction of travel. Where the plan gave none, they are built on first use.
    pub async fn backward(&self, ledger: &Arc<Ledger>, pace: &mut Pace) -> Result<&Links> {
        let transpose = || async move {
            let mut backward = self.no_links();
            for (layer, links) in self.forward.0.iter().enumerate() {
                for link in links {
                    let rows = self.layers[link.target_layer].span.rows as usize;
                    let lists = link.lists.transposed(rows, ledger, pace).await?;
                    backward.0[link.target_layer].push(Link { lists, target_layer: layer, ..*link });
                }
            }
            Ok(backward)
        };
        self.backward.get_or_try_init(transpose).await
    }

    /// Says that searches are about to start at the first of each pair, and perhaps to end at the second.
    pub fn expect(&self, ends: impl Iterator<Item = (u64, Option<u64>)>) {
        let note = |links: &Links, node: Node| {
            let layer = self.layer_of(node);
            links.expect(layer, &[node - self.layers[layer].span.first]);
        };
        for (from, to) in ends {
            self.start(from).into_iter().for_each(|node| note(&self.forward, node));
            if let (Some(backward), Some(to)) = (self.backward.get(), to) {
                self.ends(to).for_each(|node| note(backward, node));
            }
        }
    }

    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Call before the steps from `node`, with the nodes that are left after it. Returns the work.
    #[inline]
    pub fn read_ahead(&self, links: &Links, node: Node, frontier: impl Iterator<Item = Node> + Clone) -> usize {
        if self.is_shared { self.fetch_ahead(links, node, &frontier) } else { 0 }
    }

    #[cold]
    fn fetch_ahead(&self, links: &Links, node: Node, frontier: &(impl Iterator<Item = Node> + Clone)) -> usize {
        let (layer, mut work) = (self.layer_of(node), 0);
        let own = self.layers[layer].span;
        for link in &links.0[layer] {
            if let Lists::Shared(fetched) = &link.lists {
                let alike = frontier.clone().take(LISTS_PER_FETCH).filter(|other| own.numbers().contains(other));
                self.list(links, link, fetched, (node - own.first, alike.map(|other| other - own.first)), &mut work);
            }
        }
        work
    }

    /// The list of a row. If that has to be fetched, those of the rows that follow come with it.
    #[cold]
    fn list(
        &self,
        links: &Links,
        link: &Link,
        fetched: &Fetched,
        (row, following): (u32, impl Iterator<Item = u32>),
        work: &mut usize,
    ) -> Option<(Arc<Adjacency>, u32)> {
        fetched.get(row).or_else(|| {
            *work += WORK_OF_A_FETCH;
            let lists = self.check().and_then(|()| fetched.fetch(row, following));
            let lists = lists.map_err(|error| self.failure.set(error)).ok()?;
            links.expect(link.target_layer, lists.targets());
            Some((lists, 0))
        })
    }

    pub fn node_count(&self) -> usize {
        self.layers.last().map_or(0, |layer| (layer.span.first + layer.span.rows) as usize)
    }

    pub fn edge_count(&self) -> usize {
        self.edge_tables.last().map_or(0, |span| (span.first + span.rows) as usize)
    }

    #[inline]
    fn layer_of(&self, node: Node) -> usize {
        self.layers[1..].partition_point(|layer| layer.span.first <= node)
    }

    #[inline]
    pub fn vertex(&self, node: Node) -> u64 {
        self.layers[self.layer_of(node)].span.reference(node)
    }

    #[inline]
    pub fn is_end(&self, node: Node) -> bool {
        self.layers[self.layer_of(node)].is_end
    }

    /// The node at which the paths from `vertex` begin, unless no move touches it.
    pub fn start(&self, vertex: u64) -> Option<Node> {
        self.layers.iter().filter(|layer| layer.state == 0).find_map(|layer| layer.span.number(vertex))
    }

    /// The nodes at which a path to `vertex` may end.
    pub fn ends(&self, vertex: u64) -> impl Iterator<Item = Node> {
        self.layers.iter().filter(|layer| layer.is_end).filter_map(move |layer| layer.span.number(vertex))
    }

    #[inline]
    pub fn edge(&self, element: u64) -> Option<Edge> {
        self.edge_tables.iter().find_map(|span| span.number(element))
    }

    pub fn edge_reference(&self, edge: Edge) -> u64 {
        self.edge_tables[self.edge_tables[1..].partition_point(|span| span.first <= edge)].reference(edge)
    }

    /// Visits each edge that leaves `node` and the node that it leads to, always in the same order. Returns the work.
    #[inline]
    pub fn steps(&self, links: &Links, node: Node, mut visit: impl FnMut(Node, Edge)) -> usize {
        let layer = self.layer_of(node);
        let own = self.layers[layer].span;
        let row = node - own.first;
        let mut work = 0;
        for link in &links.0[layer] {
            let held;
            let ((offsets, targets, edges), list) = match &link.lists {
                Lists::Shared(fetched) => {
                    let Some(place) = self.list(links, link, fetched, (row, std::iter::empty()), &mut work) else {
                        continue;
                    };
                    held = place.0;
                    ((held.offsets(), held.targets(), held.edges()), place.1 as usize)
                }
                lists => (lists.parts(), row as usize),
            };
            let run = offsets[list] as usize..offsets[list + 1] as usize;
            let other = self.layers[link.target_layer].span;
            // No row has the largest number, so it stands for "none" in a table that cannot hold a loop.
            let itself = if other.table == own.table { row } else { u32::MAX };
            work += run.len();
            for (target, edge) in targets[run.clone()].iter().zip(&edges[run]) {
                if link.loops == Loops::Included || (*target == itself) == (link.loops == Loops::Only) {
                    visit(other.first + target, link.first_edge + edge);
                }
            }
        }
        work
    }
}

fn number_rows(search: &Search, tables: impl IntoIterator<Item = u32>) -> Result<Vec<Span>> {
    let mut next = 0u32;
    let span = |table| {
        let known = search.tables.iter().find(|(number, _)| *number == table);
        let (first, rows) = (next, known.ok_or_else(|| Error::internal("a search lacks the size of a table"))?.1);
        let end = first.checked_add(rows).filter(|end| *end < u32::MAX - 1);
        next = end.ok_or_else(|| Error::exhausted("a path search spans more than 2^32 vertices or edges"))?;
        Ok(Span { table, first, rows })
    };
    tables.into_iter().map(span).collect()
}
