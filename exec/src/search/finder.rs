//! Chooses the algorithm for each start and far end: the cheapest one whose answer is sure to be right.

use quiver_model::Result;

use super::any_end::AnyEnd;
use super::bounded::Bounded;
use super::budget::Pace;
use super::completion::Guide;
use super::graph::Node;
use super::lanes::{LANES, Lanes};
use super::meet::meet;
use super::path::Path;
use super::question::{Length, Question};
use super::sink::Sink;
use super::ties::Ties;
use super::tree::Tree;
use super::{Goal, deviations};
use crate::reference;

/// Lanes are tried once a start has reached this many nodes, while this many starts are waiting.
const LEAST_REACH_FOR_LANES: usize = 64;
const LEAST_STARTS_FOR_LANES: usize = 8;

/// An input row whose ends are known, as references.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub row: u32,
    pub from: u64,
    pub to: Option<u64>,
}

/// Arrays as large as the graph, each made on first use and then kept for later rows and batches.
#[derive(Default)]
pub(super) struct Scratch {
    forward: Option<Tree>,
    backward: Option<Tree>,
    near: Option<Tree>,
    lanes: Option<Lanes>,
    bounded: Option<Bounded>,
    /// An error if there was no room for it.
    any_end: Option<Result<AnyEnd>>,
}

pub(super) struct Finder<'a> {
    pub question: &'a Question<'a>,
    pub sink: &'a mut Sink,
    pub pace: &'a mut Pace,
}

impl Finder<'_> {
    pub async fn answer(&mut self, requests: &[Request], scratch: &mut Scratch) -> Result<()> {
        let question = self.question;
        if question.is_unanswerable() {
            return Ok(());
        }
        let mut starts = Vec::new();
        for group in requests.chunk_by(|one, next| one.from == next.from) {
            let Some(start) = question.graph.start(group[0].from) else {
                for request in group.iter().filter(|request| request.to.is_none_or(|to| to == request.from)) {
                    self.sink.row = request.row;
                    self.stay(request.from).await?;
                }
                continue;
            };
            self.check_costs(start, scratch).await?;
            if question.search.to.is_some() {
                self.find_between(start, group, scratch).await?;
            } else {
                starts.extend(group.iter().map(|request| (request.row, start)));
            }
        }
        self.find_from_each(&starts, scratch).await
    }

    /// Emits the path of no edges, if it is allowed.
    async fn stay(&mut self, vertex: u64) -> Result<()> {
        let search = self.question.search;
        let may_end = search.accepting.first() == Some(&true) && search.ends.contains(&reference::table(vertex));
        if may_end && search.min_hops == 0 { self.sink.emit_vertex(self.question, vertex).await } else { Ok(()) }
    }

    /// Fails if a walk from `start` can meet a bad cost. A search that stops early might pass by a negative one that
    /// would have changed its answer, and whether a query fails should not depend on the algorithm.
    async fn check_costs(&mut self, start: Node, scratch: &mut Scratch) -> Result<()> {
        let question = self.question;
        let Some(costs) = question.costs.filter(|costs| costs.has_faults()) else { return Ok(()) };
        let near = made(&mut scratch.near, || Tree::new(question, false, false))?;
        near.plant([start]);
        near.grow_levels(question, self.pace).await?;
        let reached = near.reached();
        for (place, node) in reached.iter().enumerate().filter(|(_, node)| near.hops(**node) < Some(question.max_hops))
        {
            let ahead = question.graph.read_ahead(&question.graph.forward, *node, reached[place..].iter().copied());
            let mut fault = None;
            let note = |_, edge| fault = fault.take().or_else(|| costs.fault(edge));
            let work = ahead + question.graph.steps(&question.graph.forward, *node, note);
            fault.map_or(Ok(()), Err)?;
            self.pace.spend(work).await;
        }
        Ok(())
    }

    async fn find_from_each(&mut self, mut starts: &[(u32, Node)], scratch: &mut Scratch) -> Result<()> {
        let question = self.question;
        let mut lanes_may_pay = Lanes::can_answer(question);
        // A tree would find walks that are too short, and leave each of their ends to a search of its own.
        let needs_lanes = lanes_may_pay && question.has_short_walks();
        let mut reach = 0;
        while let Some((row, start)) = starts.first() {
            let is_wide = reach >= LEAST_REACH_FOR_LANES && starts.len() >= LEAST_STARTS_FOR_LANES;
            if self.find_any_end(*row, *start, scratch).await? {
                starts = &starts[1..];
            } else if needs_lanes || (lanes_may_pay && is_wide) {
                match made(&mut scratch.lanes, || Lanes::new(question)) {
                    Ok(lanes) => {
                        let (now, later) = starts.split_at(starts.len().min(LANES));
                        lanes_may_pay = lanes.run(question, now, self.sink, self.pace).await?;
                        starts = later;
                    }
                    Err(error) if needs_lanes => return Err(error),
                    // A tree takes a tenth of the memory.
                    Err(_) => lanes_may_pay = false,
                }
            } else {
                self.sink.row = *row;
                reach = self.find_from(*start, scratch).await?;
                starts = &starts[1..];
            }
            self.sink.flush_if_slow(self.pace).await;
        }
        Ok(())
    }

    /// Whether one tree for all the starts has answered for this one.
    async fn find_any_end(&mut self, row: u32, start: Node, scratch: &mut Scratch) -> Result<bool> {
        if scratch.any_end.is_none() && AnyEnd::pays(self.question, self.pace) {
            scratch.any_end = Some(AnyEnd::new(self.question, self.pace).await);
        }
        let Some(Ok(any_end)) = &scratch.any_end else { return Ok(false) };
        let is_reached = any_end.is_reached_from(start, self.question, self.pace).await;
        if is_reached == Some(true) {
            self.sink.row = row;
            self.sink.emit_vertex(self.question, self.question.graph.vertex(start)).await?;
        }
        Ok(is_reached.is_some())
    }

    /// Emits the paths to every far end. Returns how many nodes were reached.
    async fn find_from(&mut self, start: Node, scratch: &mut Scratch) -> Result<usize> {
        let (question, graph) = (self.question, self.question.graph);
        let Scratch { forward, near, bounded, .. } = scratch;
        let (forward, near) = self.grow_whole(start, forward, near).await?;
        bounded.iter_mut().for_each(Bounded::forget);
        let trusts_tree = question.wanted() == 1 && question.allows_all_simple_walks();
        let skips_tracing = trusts_tree && !question.needs_paths();
        let (origin, mut path) = (graph.vertex(start), Path::default());
        let mut ties = self.wants_ties().then(|| Ties::new(question, forward, start)).transpose()?;
        let is_in_bulk = skips_tracing
            && question.costs.is_none()
            && !question.search.adds.cost
            && !question.has_short_walks()
            && graph.has_one_end_per_vertex
            && graph.forward.are_plain();
        // Only a walk may simply end where it began.
        let home = graph.ends(origin).next().filter(|_| !question.is_walk());
        if is_in_bulk {
            self.sink.emit_ends(graph, forward, home).await;
        }
        let rest = if is_in_bulk { home.as_slice() } else { forward.reached() };
        for &node in rest.iter().filter(|node| graph.is_end(**node)) {
            let (end, rank) = (graph.vertex(node), |node| Some((forward.length(node)?, node)));
            // Of a vertex's nodes, the best stands for all.
            if !graph.has_one_end_per_vertex && graph.ends(end).filter_map(rank).min() != rank(node) {
                continue;
            }
            let (Some(hops), Some(length)) = (forward.hops(node), forward.length(node)) else { continue };
            let fits = (question.min_hops..=question.max_hops).contains(&hops);
            let is_simple = end != origin || question.is_walk();
            if fits && is_simple && skips_tracing {
                self.sink.push_end(question, end, hops, length)?;
                if self.sink.is_full() {
                    self.sink.flush().await;
                }
                continue;
            }
            let is_answered = if end == origin && question.search.distinct_vertices {
                self.stay(end).await?;
                true
            } else if fits && question.wanted() == 1 {
                path.restart(node);
                forward.trace(node, &mut path);
                self.offer(&path, trusts_tree && is_simple).await?
            } else if hops > question.max_hops && question.wanted() == 1 && (end != origin || question.min_hops > 0) {
                let bounded = made(bounded, || Bounded::new(question))?;
                bounded.grow(question, start, self.pace).await?;
                let is_trusted = trusts_tree && is_simple;
                !bounded.trace(graph.ends(end), &mut path) || self.offer(&path, is_trusted).await?
            } else if let Some(ties) = &mut ties {
                fits && ties.emit(end, hops, self.sink, self.pace).await?
            } else {
                false
            };
            if !is_answered {
                self.deviate(start, end, forward, near).await?;
            }
            self.sink.flush_if_slow(self.pace).await;
        }
        Ok(forward.reached().len())
    }

    /// The tree of best walks from `start`, and the tree by hops if that was needed to keep it near.
    async fn grow_whole<'s>(
        &mut self,
        start: Node,
        forward: &'s mut Option<Tree>,
        by_hops: &'s mut Option<Tree>,
    ) -> Result<(&'s Tree, Option<&'s Tree>)> {
        let question = self.question;
        let is_tracing = question.traces_walks();
        let forward = made(forward, || Tree::new(question, question.weights.is_some(), is_tracing))?;
        self.pace.spend(forward.plant_start(question, start)).await;
        if question.weights.is_none() {
            forward.grow_levels(question, self.pace).await?;
            return Ok((forward, None));
        }
        let mut near = None;
        if question.search.max_hops.is_some() {
            let tree = made(by_hops, || Tree::new(question, false, false))?;
            tree.plant([start]);
            tree.grow_levels(question, self.pace).await?;
            near = Some(&*tree);
        }
        let may_leave = |node| near.is_none_or(|near| near.hops(node).is_some_and(|hops| hops < question.max_hops));
        while forward.horizon().is_some() {
            let work = forward.grow_cheapest(question, &question.graph.forward, may_leave, |_, _| {})?;
            self.pace.spend(work).await;
        }
        Ok((forward, near))
    }

    /// Emits the paths to the far end of each of `requests`, which all leave from `start`.
    async fn find_between(&mut self, start: Node, requests: &[Request], scratch: &mut Scratch) -> Result<()> {
        let question = self.question;
        // Only the walk itself tells the hops of a cheapest one.
        let by_cost = question.weights.is_some();
        let new_tree = || Tree::new(question, by_cost, by_cost || question.traces_walks());
        let (forward, backward) = (made(&mut scratch.forward, new_tree)?, made(&mut scratch.backward, new_tree)?);
        self.pace.spend(forward.plant_start(question, start)).await;
        let mut path = Path::default();
        for (done, request) in requests.iter().enumerate() {
            let Some(end) = request.to else { continue };
            self.sink.flush_if_slow(self.pace).await;
            self.sink.row = request.row;
            if end == request.from && question.search.distinct_vertices {
                self.stay(end).await?;
                continue;
            }
            let sharers = requests.len() - done;
            let Some((length, middle)) = meet(question, (forward, backward), end, sharers, self.pace).await? else {
                continue;
            };
            let is_answered = if question.wanted() == 1 {
                self.offer_through(middle, (forward, backward), length, request, &mut path).await?
            } else if self.wants_ties() && length >= question.min_hops {
                let mut ties = Ties::new(question, forward, start)?;
                ties.bridge(backward, self.pace).await?;
                ties.emit(end, length, self.sink, self.pace).await?
            } else {
                false
            };
            if !is_answered {
                self.deviate(start, end, forward, None).await?;
            }
        }
        Ok(())
    }

    /// Offers the walk on which the two trees have met.
    async fn offer_through(
        &mut self,
        middle: Node,
        (forward, backward): (&Tree, &Tree),
        length: Length,
        request: &Request,
        path: &mut Path,
    ) -> Result<bool> {
        let question = self.question;
        if question.weights.is_none() && length < question.min_hops {
            return Ok(false);
        }
        // The halves of a cheapest walk may overlap, around a cycle that costs nothing.
        let is_simple = question.weights.is_none() && (request.to != Some(request.from) || question.is_walk());
        let is_trusted = is_simple && question.allows_all_simple_walks();
        if let Some(end) = request.to.filter(|_| is_trusted && !question.needs_paths()) {
            self.sink.push_end(question, end, length, length)?;
            if self.sink.is_full() {
                self.sink.flush().await;
            }
            return Ok(true);
        }
        path.restart(middle);
        backward.trace(middle, path);
        path.reverse();
        forward.trace(middle, path);
        self.offer(path, is_trusted).await
    }

    /// Emits a best walk if it is an allowed path, for then it is a best path too.
    async fn offer(&mut self, path: &Path, is_trusted: bool) -> Result<bool> {
        let question = self.question;
        self.pace.spend(path.edges.len()).await;
        let is_allowed = (question.min_hops..=question.max_hops).contains(&(path.edges.len() as u64))
            && (is_trusted || path.is_allowed(question));
        if is_allowed {
            self.sink.emit(question, path).await?;
        }
        Ok(is_allowed)
    }

    fn wants_ties(&self) -> bool {
        self.question.search.goal == Goal::AllShortest
    }

    async fn deviate(&mut self, start: Node, end: u64, forward: &Tree, near: Option<&Tree>) -> Result<()> {
        let question = self.question;
        let backward = question.graph.backward(question.ledger, self.pace).await?;
        let guide = Guide { question, backward, start, forward, near, max_hops: question.max_hops };
        deviations::emit(guide, end, self.sink, self.pace).await
    }
}

fn made<T>(slot: &mut Option<T>, make: impl FnOnce() -> Result<T>) -> Result<&mut T> {
    match slot {
        Some(value) => Ok(value),
        None => Ok(slot.insert(make()?)),
    }
}
