//! The best walk between two known ends, by growing a tree from each until they meet.
//!
//! The forward tree may have grown for earlier far ends already, and is kept for later ones.

use quiver_model::Result;

use super::budget::Pace;
use super::graph::Node;
use super::question::{Length, Question};
use super::tree::Tree;

/// A node on a best walk to `end`, and that walk's length. `sharers` far ends are waiting to use `forward`.
pub(super) async fn meet(
    question: &Question<'_>,
    (forward, backward): (&mut Tree, &mut Tree),
    end: u64,
    sharers: usize,
    pace: &mut Pace,
) -> Result<Option<(Length, Node)>> {
    let (ahead, behind) = (&question.graph.forward, question.graph.backward(question.ledger, pace).await?);
    backward.plant(question.graph.ends(end));
    let mut best = best_in_both(backward.reached(), forward, backward);
    while let (Some(forward_horizon), Some(backward_horizon)) = (forward.horizon(), backward.horizon()) {
        // The smaller tree grows, but work on the forward one is split among all that share it.
        let (tree, other, links) = if forward.reached().len() <= backward.reached().len().saturating_mul(sharers) {
            (&mut *forward, &*backward, ahead)
        } else {
            (&mut *backward, &*forward, behind)
        };
        if question.weights.is_none() {
            // Both trees hold whole levels, so the first walk through both is a shortest.
            if best.is_some() || tree.level() + other.level() >= question.max_hops {
                break;
            }
            tree.grow_level(question, links, pace).await?;
            best = best_in_both(tree.frontier(), tree, other);
        } else {
            if best.is_some_and(|(length, _)| length <= question.add(forward_horizon, backward_horizon)) {
                break;
            }
            let offer = |node, length| {
                let through = other.length(node).map(|rest| (question.add(length, rest), node));
                best = best.into_iter().chain(through).min();
            };
            let work = tree.grow_cheapest(question, links, |_| true, offer)?;
            pace.spend(work).await;
        }
    }
    Ok(best)
}

/// For trees by hops, or where one of the two lengths is zero.
fn best_in_both(nodes: &[Node], one: &Tree, other: &Tree) -> Option<(Length, Node)> {
    nodes.iter().filter_map(|node| Some((other.length(*node)? + one.length(*node)?, *node))).min()
}
