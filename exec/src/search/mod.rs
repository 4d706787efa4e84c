//! `Search`: finds the shortest or cheapest paths, or just their ends, without listing those that it does not return.
//!
//! Every algorithm works on the product of the graph and the path's automaton (`graph`), in dense numbers. Only `stage`
//! and `edge_rule` know Arrow. The fast ones find best *walks*: `tree` from one start, `lanes` from many, `meet`
//! between two ends, `bounded` by cost within a bound on hops, `any_end` back from all ends, and `ties` lists all the
//! shortest. A best walk that the mode and the bounds allow is a best path.
//! Where it is not, or where more than one is wanted, `deviations` is exact. `finder` chooses among them.

mod any_end;
mod bounded;
mod budget;
mod completion;
mod costs;
mod deviations;
mod edge_rule;
mod fetched;
mod finder;
mod graph;
mod lanes;
mod meet;
mod neighbours;
mod path;
mod question;
mod sink;
mod stage;
#[cfg(test)]
mod tests;
mod ties;
mod tree;

use quiver_model::{Kind, Type};
use serde::{Deserialize, Serialize};
pub use stage::SearchCache;

use crate::{Carry, Expr, Move, Pipeline};

/// Which of the paths between two ends are wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Goal {
    /// This many with the fewest hops. Ties are broken in any way.
    Shortest(u64),
    AllShortest,
    /// This many with the least cost. Where no cost is given, each edge costs 1.
    Cheapest(u64),
}

/// The `WHERE` and `COST` in a link's brackets.
pub struct EdgeRule {
    /// The columns of the input row that the subplan sees as outer. With none, it runs once for the whole query.
    pub arguments: Vec<Expr>,
    /// Gives a tag, a reference and perhaps a cost for each edge that may be used.
    pub subplan: Pipeline,
    /// The type of the cost column. A cost that is negative, unknown or not a number is an error, if a walk from the
    /// start can take its edge within the upper bound.
    pub cost: Option<Type>,
}

/// The columns that follow the carried ones, in this order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Adds {
    /// A reference.
    pub end: bool,
    /// A bigint.
    pub hops: bool,
    /// Of [`path_cost_type`].
    pub cost: bool,
    /// Arrays of references, in the order walked.
    pub vertices: bool,
    pub edges: bool,
}

/// For each input row and each far end, emits the goal's choice among all the paths that are allowed, one row each.
pub struct Search {
    pub carry: Carry,
    /// A reference. Where it is unknown there are no paths.
    pub from: Expr,
    /// The far end, where the pattern has bound it already.
    pub to: Option<Expr>,
    /// The tables that the far end may be in.
    pub ends: Vec<u32>,
    /// The number and row count of every table that `from`, `ends` or a move names.
    pub tables: Vec<(u32, u32)>,
    /// A deterministic automaton that starts in state 0, so that each path is read once.
    pub moves: Vec<Move>,
    /// The mirror image of each move, or none: they are then built if they are needed. Shared moves must have them.
    pub back_moves: Vec<Move>,
    /// For each state, whether a path may end in it.
    pub accepting: Vec<bool>,
    pub min_hops: u64,
    pub max_hops: Option<u64>,
    /// Within a path, its ends included.
    pub distinct_vertices: bool,
    pub distinct_edges: bool,
    /// Whether every edge joins just one pair of vertices, which it need not where their keys repeat.
    pub edges_are_simple: bool,
    pub goal: Goal,
    pub edge_rule: Option<EdgeRule>,
    pub adds: Adds,
    /// Whether one row for each input row is enough. Nothing may then be added.
    pub any_end_will_do: bool,
    pub cache: SearchCache,
}

impl Search {
    fn cost_type(&self) -> Option<&Type> {
        self.edge_rule.as_ref()?.cost.as_ref()
    }
}

/// The type of a sum of costs of `edge_cost`. Under `Any` it is an integer if every cost on the path is.
pub fn path_cost_type(edge_cost: &Type) -> Type {
    Type::known(match &edge_cost.kind {
        kind if kind.is_integer() => Kind::BigInt,
        Kind::Float | Kind::Double => Kind::Double,
        _ => Kind::Any,
    })
}
