//! The adjacency of shared tables. Each worker has the lists of its own vertices.
//!
//! To build them, each finds the ends of its own edges, and hands every connection to the owner of its source.

use std::sync::Arc;

use futures::future::try_join_all;
use futures::{FutureExt, TryFutureExt};
use quiver_model::wire::Numbers;
use quiver_model::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{Reply, Shared, Wanted, wait};
use crate::index::Ends;
use crate::work::{blocking, on_rows};
use crate::{Adjacency, EdgeEnd, Fingerprint, Path, Table};

const EDGES_PER_REPLY: u32 = 1 << 19;

/// For the source and then the target: the key in an edge, and the key of a vertex.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub(super) struct EndKeys([[Vec<Path>; 2]; 2]);

#[derive(Debug, Clone)]
pub(crate) struct SharedLists {
    edges: Arc<Table>,
    vertices: [Arc<Table>; 2],
    keys: EndKeys,
}

/// The length of each list, then their targets and their edges.
type Lists = [Vec<u32>; 3];

impl SharedLists {
    pub fn new(edges: &Arc<Table>, from: EdgeEnd<'_>, to: EdgeEnd<'_>) -> Self {
        let keys = EndKeys([from, to].map(|end| [end.edge_key.to_vec(), end.vertex_key.to_vec()]));
        Self { edges: Arc::clone(edges), vertices: [from, to].map(|end| Arc::clone(end.vertices)), keys }
    }

    pub(super) fn of(tables: &[Arc<Table>], keys: EndKeys) -> Result<Self> {
        let [edges, from, to] = tables else { return Err(Error::internal("an adjacency has three tables")) };
        Ok(Self { edges: Arc::clone(edges), vertices: [from, to].map(Arc::clone), keys })
    }

    /// The edges, the sources and the targets.
    fn shared(&self) -> Result<[&Shared; 3]> {
        match [&self.edges, &self.vertices[0], &self.vertices[1]].map(|table| table.shared.as_deref()) {
            [Some(edges), Some(from), Some(to)] => Ok([edges, from, to]),
            _ => Err(Error::internal("only some of a graph's tables are shared")),
        }
    }

    fn id(&self) -> Fingerprint {
        self.edges.scope.key(&("own lists", self.vertices.each_ref().map(|table| table.id()), &self.keys))
    }

    /// By the places of this worker's vertices.
    pub async fn own(&self) -> Result<Arc<Adjacency>> {
        self.vertices.iter().for_each(|table| table.scope.adopt(self.id()));
        self.edges.scope.load(self.id(), self.clone().build()).await
    }

    async fn build(self) -> Result<Adjacency> {
        let [edges, from, _] = self.shared()?;
        let parts = try_join_all((0..edges.team.size()).map(|member| self.connections_from(member))).await?;
        let (id, cache) = (self.id(), Arc::clone(&self.edges.scope.cache));
        let (vertices, count) = (from.own.len() as usize, self.edges.len());
        let working = cache.borrow(parts.iter().map(|part| size_of_val(&part[..])).sum());
        blocking(move || Adjacency::connecting(id, &cache, parts, vertices, count).inspect(|_| drop(working))).await
    }

    /// The edge, the source's place and the target of each that `member` has for this worker.
    async fn connections_from(&self, member: usize) -> Result<Vec<[u32; 3]>> {
        let ([edges, from, to], mut connections, mut next) = (self.shared()?, Vec::new(), Some(0));
        while let Some(first_place) = next {
            let reply = if member == edges.team.me {
                self.answer_connections(member, first_place).await?
            } else {
                let wanted = Wanted::Connections { keys: self.keys.clone(), member: edges.team.me, first_place };
                edges.ask(member, &[from, to], wanted).await?
            };
            let [found, rest] = reply.numbers()?;
            let placed = found.as_chunks().0.iter().map(|&[edge, source, target]| [edge, from.place(source), target]);
            connections.extend(placed);
            next = rest.first().copied();
        }
        Ok(connections)
    }

    pub(super) async fn answer_connections(&self, member: usize, first_place: u32) -> Result<Reply> {
        let [edges, ..] = self.shared()?;
        let ends = [0, 1].map(|side| {
            let [edge_key, vertex_key] = &self.keys.0[side];
            EdgeEnd { edge_key, vertices: &self.vertices[side], vertex_key }
        });
        let (sources, targets) = futures::try_join!(Ends::of(&edges.own, ends[0]), Ends::of(&edges.own, ends[1]))?;
        let (sources, targets) = sources.zip(targets).ok_or_else(|| Error::internal("shared edges have no ends"))?;
        let (lists, end) = (self.clone(), edges.own.len().min(first_place.saturating_add(EDGES_PER_REPLY)));
        let found = on_rows((end - first_place) as usize, move || {
            let ([edges, from, _], mut found) = (lists.shared()?, Vec::new());
            for place in first_place..end {
                for source in sources.vertices(place as usize).iter().filter(|source| from.owner(**source) == member) {
                    let targets = targets.vertices(place as usize).iter();
                    found.extend(targets.flat_map(|target| [edges.row_at(place), *source, *target]));
                }
            }
            Ok(found)
        })
        .await?;
        let is_last = end == edges.own.len();
        if is_last && self.has_served_all(edges) {
            ends.into_iter().for_each(|end| Ends::forget(&edges.own, end));
        }
        Ok(Reply::of([found, Vec::from_iter((!is_last).then_some(end))]))
    }

    fn has_served_all(&self, edges: &Shared) -> bool {
        let mut served = edges.served.lock();
        let count = served.remove(&self.id()).unwrap_or(0) + 1;
        served.extend((count < edges.team.size()).then_some((self.id(), count)));
        count == edges.team.size()
    }

    pub(super) async fn answer_lists(&self, vertices: &[u32]) -> Result<Reply> {
        self.copy_lists(&*self.own().await?, vertices).map(Reply::of)
    }

    fn copy_lists(&self, own: &Adjacency, vertices: &[u32]) -> Result<Lists> {
        let ([_, from, _], [mut lengths, mut targets, mut edges]) = (self.shared()?, Lists::default());
        for place in vertices.iter().map(|vertex| from.place(*vertex) as usize) {
            let list = own.offsets()[place] as usize..own.offsets()[place + 1] as usize;
            lengths.push(list.len() as u32);
            targets.extend_from_slice(&own.targets()[list.clone()]);
            edges.extend_from_slice(&own.edges()[list]);
        }
        Ok([lengths, targets, edges])
    }

    /// The lists of `vertices`, in their order.
    pub fn fetch(&self, own: &Adjacency, vertices: &[u32]) -> Result<Adjacency> {
        let [shared, from, to] = self.shared()?;
        let (mut dealt, positions) = from.deal(vertices.iter().copied());
        let (own_vertices, mut parts) = (std::mem::take(&mut dealt[from.team.me]), vec![Lists::default(); dealt.len()]);
        let asked = dealt.into_iter().enumerate().filter(|(_, rows)| !rows.is_empty()).map(|(member, rows)| {
            let wanted = Wanted::Lists { keys: self.keys.clone(), vertices: Numbers(rows) };
            shared.ask(member, &[from, to], wanted).map(|reply| reply?.numbers()).map_ok(move |lists| (member, lists))
        });
        let asked: Vec<_> = asked.collect();
        parts[from.team.me] = self.copy_lists(own, &own_vertices)?;
        if !asked.is_empty() {
            wait(try_join_all(asked))?.into_iter().for_each(|(member, lists)| parts[member] = lists);
        }
        let (mut offsets, mut targets, mut edges, mut read) = (vec![0], Vec::new(), Vec::new(), vec![0; parts.len()]);
        for (member, position) in positions {
            let [lengths, their_targets, their_edges] = &parts[member];
            let list = read[member]..read[member] + lengths[position] as usize;
            read[member] = list.end;
            targets.extend_from_slice(&their_targets[list.clone()]);
            edges.extend_from_slice(&their_edges[list]);
            offsets.push(targets.len() as u32);
        }
        Adjacency::of_lists(&self.edges.scope.cache, offsets, targets, edges)
    }
}
