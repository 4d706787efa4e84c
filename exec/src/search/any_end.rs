//! Whether a start leads to any end at all, from one tree that has grown backwards from all the ends at once.

use quiver_model::Result;

use super::budget::Pace;
use super::graph::Node;
use super::path::Path;
use super::question::Question;
use super::tree::Tree;

pub(super) struct AnyEnd(Tree);

impl AnyEnd {
    /// Whether searching from each start has by now cost as much as the tree would.
    pub fn pays(question: &Question<'_>, pace: &Pace) -> bool {
        let (search, graph) = (question.search, question.graph);
        search.any_end_will_do
            && search.edge_rule.is_none()
            && !graph.is_shared
            && pace.spent() > graph.node_count() + graph.edge_count()
    }

    pub async fn new(question: &Question<'_>, pace: &mut Pace) -> Result<Self> {
        let (graph, mut tree) = (question.graph, Tree::new(question, false, !question.is_walk())?);
        let links = graph.backward(question.ledger, pace).await?;
        tree.plant(graph.end_runs().flat_map(|(nodes, _)| nodes));
        while tree.horizon().is_some_and(|hops| hops < question.max_hops) {
            tree.grow_level(question, links, pace).await?;
        }
        Ok(Self(tree))
    }

    /// `None` if the shortest walk is no allowed path, for a longer one may be.
    pub async fn is_reached_from(&self, start: Node, question: &Question<'_>, pace: &mut Pace) -> Option<bool> {
        if question.min_hops == 0 && question.graph.is_end(start) {
            return Some(true);
        }
        let mut nearest = None;
        let work = question.steps(&question.graph.forward, start, |next, edge| {
            nearest = nearest.into_iter().chain(self.0.hops(next).map(|rest| (rest + 1, next, edge))).min();
        });
        pace.spend(work).await;
        let Some((hops, next, edge)) = nearest.filter(|(hops, ..)| *hops <= question.max_hops) else {
            return Some(false);
        };
        if hops < question.min_hops || question.is_walk() {
            return (hops >= question.min_hops).then_some(true);
        }
        let mut path = Path::default();
        path.restart(start);
        path.push(next, edge);
        self.0.trace(next, &mut path);
        pace.spend(path.edges.len()).await;
        path.is_allowed(question).then_some(true)
    }
}
