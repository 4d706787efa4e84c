//! The best paths between two ends in order, under any mode and bounds, by Lawler's method.
//!
//! The paths are split into families, each with a fixed tail. A family's best walk is no longer than its best path,
//! so the best walk of all families is the next path if the mode allows it. Either way, the rest of its family is
//! split by where they first deviate from it. A family is searched only once its estimate is the best there is.
//!
//! It ends: under `WALK` every walk is a result, and otherwise the tails, which the mode allows, are finitely many.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::sync::Arc;

use quiver_model::Result;

use super::Goal;
use super::budget::Pace;
use super::completion::{Choice, Completion, Guide, Route, Tip};
use super::path::{Path, Used};
use super::question::{Length, Question};
use super::sink::Sink;

/// The paths that share the first `kept` edges of `route`, and then make no `banned` choice.
struct Family {
    /// None of them is shorter.
    bound: Length,
    /// Whether `route` is the family's best walk.
    is_searched: bool,
    route: Arc<Route>,
    kept: usize,
    banned: Vec<Choice>,
}

impl Family {
    /// Among ties the longest tail goes first, which keeps the queue short.
    fn rank(&self) -> impl Ord {
        (Reverse(self.bound), self.is_searched, self.kept)
    }

    fn bytes(&self) -> usize {
        2 * size_of::<Self>() + 4 * self.banned.len()
    }

    /// The tip of the tail, and what the tail has used.
    fn tail(&self, question: &Question<'_>) -> (Tip, Used) {
        let path = &self.route.path;
        let (mut used, mut length) = (Used::at(question, path.nodes[0]), 0);
        for (node, edge) in path.steps().take(self.kept) {
            used.take(question, node, edge);
            length = question.extend(length, edge);
        }
        (Tip { node: path.nodes[self.kept], hops: self.kept as u64, length }, used)
    }
}

impl Ord for Family {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for Family {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Family {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Family {}

#[derive(Default)]
struct Families {
    queue: BinaryHeap<Family>,
    /// Of the queue, and of the routes that are still shared.
    bytes: usize,
}

impl Families {
    fn push(&mut self, family: Family) {
        self.bytes += family.bytes();
        self.queue.push(family);
    }

    fn pop(&mut self) -> Option<Family> {
        self.queue.pop().inspect(|family| self.bytes -= family.bytes())
    }

    fn share(&mut self, route: Route) -> Arc<Route> {
        self.bytes += route.bytes();
        Arc::new(route)
    }

    fn release(&mut self, route: Arc<Route>) {
        self.bytes -= Arc::into_inner(route).map_or(0, |route| route.bytes());
    }

    /// Adds what is left of `family` without its best walk.
    async fn split(&mut self, guide: &Guide<'_>, family: &Family, pace: &mut Pace) {
        let (question, route) = (guide.question, &family.route);
        let ((mut tip, mut used), mut banned) = (family.tail(question), family.banned.clone());
        for (kept, choice) in route.choices.iter().enumerate().skip(family.kept) {
            banned.insert(banned.partition_point(|other| other < choice), *choice);
            if let Some(bound) = guide.estimate(tip, &used, &banned, pace).await {
                self.push(Family { bound, is_searched: false, route: Arc::clone(route), kept, banned: banned.clone() });
            }
            banned.clear();
            let Some(&edge) = route.path.edges.get(kept) else { break };
            tip =
                Tip { node: route.path.nodes[kept + 1], hops: tip.hops + 1, length: question.extend(tip.length, edge) };
            if !used.take(question, tip.node, edge) {
                break;
            }
        }
    }
}

/// Emits the goal's choice of the paths to `end`.
pub(super) async fn emit(mut guide: Guide<'_>, end: u64, sink: &mut Sink, pace: &mut Pace) -> Result<()> {
    let question = guide.question;
    let (mut families, mut charge) = (Families::default(), question.ledger.charge(0)?);
    let (mut completion, mut wanted) = (Completion::new(question)?, question.wanted());
    for last in question.graph.ends(end) {
        let route = families.share(Route { path: Path { nodes: vec![last], edges: Vec::new() }, choices: Vec::new() });
        families.push(Family { bound: 0, is_searched: false, route, kept: 0, banned: Vec::new() });
    }
    while let Some(family) = families.pop() {
        pace.spend(4 * family.route.choices.len()).await;
        if question.weights.is_none() && family.bound > guide.max_hops {
            break;
        }
        if family.is_searched {
            if family.route.path.is_allowed(question) {
                sink.emit(question, &family.route.path).await?;
                wanted -= 1;
                if wanted == 0 {
                    break;
                }
                if question.search.goal == Goal::AllShortest {
                    guide.max_hops = family.bound;
                }
            }
            families.split(&guide, &family, pace).await;
        } else {
            let ((tip, used), mut route) = (family.tail(question), family.route.first(family.kept));
            if let Some(bound) = completion.complete(&guide, (&mut route, tip), &used, &family.banned, pace).await? {
                let route = families.share(route);
                families.push(Family { bound, is_searched: true, route, kept: family.kept, banned: family.banned });
            }
        }
        families.release(family.route);
        charge.cover(families.bytes)?;
    }
    Ok(())
}
