//! What a search must return, by listing paths.

use std::collections::{BTreeMap, HashMap, VecDeque};

use quiver_model::Value;

use super::world::{Input, Row};
use crate::{Goal, Search, reference};

#[derive(Clone)]
struct Walk {
    state: u32,
    vertices: Vec<u64>,
    edges: Vec<u64>,
    cost: f64,
}

impl Walk {
    fn end(&self) -> u64 {
        self.vertices[self.edges.len()]
    }

    fn hops(&self) -> u64 {
        self.edges.len() as u64
    }
}

pub struct Oracle<'a> {
    pub search: &'a Search,
    pub input: Input,
    /// The edges that may be used. Where the search has no costs, each costs 1.
    pub costs: &'a HashMap<u64, Value>,
}

impl Oracle<'_> {
    pub fn check(&self, rows: &[&Row]) -> Result<(), String> {
        let mut found: BTreeMap<u64, Vec<f64>> = BTreeMap::new();
        for row in rows {
            let cost = row.cost.as_ref().map_or(0.0, number);
            found.entry(row.end).or_default().push(self.rank(row.hops, cost));
            if let (Some(vertices), Some(edges)) = (&row.vertices, &row.edges) {
                let readings = self.readings(vertices, edges);
                let copies = rows.iter().filter(|other| other.edges == row.edges && other.vertices == row.vertices);
                let is_told = |walk: &Walk| (walk.end(), walk.hops(), walk.cost) == (row.end, row.hops, cost);
                let is_integer = |cost: &Value| cost.as_integer().is_some();
                let adds_integers = !edges.is_empty() && edges.iter().all(|edge| is_integer(&self.costs[edge]));
                if copies.count() > readings.len()
                    || !readings.iter().all(is_told)
                    || (adds_integers && !row.cost.as_ref().is_some_and(is_integer))
                {
                    return Err(format!("wrong or repeated: {row:?}"));
                }
            }
        }
        found.values_mut().for_each(|ranks| ranks.sort_by(f64::total_cmp));
        let expected = self.best_ranks();
        if found == expected { Ok(()) } else { Err(format!("found {found:?}, expected {expected:?}")) }
    }

    fn rank(&self, hops: u64, cost: f64) -> f64 {
        if matches!(self.search.goal, Goal::Cheapest(_)) { cost } else { hops as f64 }
    }

    fn start(&self) -> Option<Walk> {
        Some(Walk { state: 0, vertices: vec![self.input.from?], edges: Vec::new(), cost: 0.0 })
    }

    fn longer(&self, walk: &Walk) -> Vec<Walk> {
        let (search, mut longer) = (self.search, Vec::new());
        for step in search.moves.iter().filter(|step| step.state == walk.state && Some(walk.hops()) != search.max_hops)
        {
            for position in step.spans(&vec![walk.end()].into())[0].range() {
                let vertex = reference::new(step.to, step.adjacency.targets()[position]);
                let edge = reference::new(step.edges, step.adjacency.edges()[position]);
                let repeats = (search.distinct_vertices && walk.vertices.contains(&vertex))
                    || (search.distinct_edges && walk.edges.contains(&edge));
                let is_open = step.allows(walk.end(), vertex) && !repeats && Some(edge) != self.input.closed_edge;
                if let Some(cost) = self.costs.get(&edge).filter(|_| is_open) {
                    let (vertices, edges) =
                        ([&walk.vertices[..], &[vertex]].concat(), [&walk.edges[..], &[edge]].concat());
                    longer.push(Walk { state: step.next_state, vertices, edges, cost: walk.cost + number(cost) });
                }
            }
        }
        longer
    }

    fn is_match(&self, walk: &Walk) -> bool {
        self.search.accepting[walk.state as usize]
            && walk.hops() >= self.search.min_hops
            && self.search.ends.contains(&reference::table(walk.end()))
            && (self.search.to.is_none() || self.input.to == Some(walk.end()))
    }

    /// The matches with just these elements. There are two where an edge joins the same two vertices both ways.
    fn readings(&self, vertices: &[u64], edges: &[u64]) -> Vec<Walk> {
        let mut walks: Vec<Walk> = self.start().into_iter().collect();
        for _ in edges {
            walks = walks.iter().flat_map(|walk| self.longer(walk)).collect();
            walks.retain(|walk| vertices.starts_with(&walk.vertices) && edges.starts_with(&walk.edges));
        }
        walks.retain(|walk| self.is_match(walk) && walk.vertices == vertices);
        walks
    }

    fn best_ranks(&self) -> BTreeMap<u64, Vec<f64>> {
        let search = self.search;
        let (mut ranks, mut waiting) = (BTreeMap::<u64, Vec<f64>>::new(), VecDeque::from_iter(self.start()));
        let mut earlier: HashMap<_, Vec<f64>> = HashMap::new();
        while let Some(walk) = waiting.pop_front() {
            let rank = self.rank(walk.hops(), walk.cost);
            // Walks are endless, so one is dropped if enough others can do all that it can, at least as well.
            if !search.distinct_vertices && !search.distinct_edges {
                let rivals = earlier.entry((walk.end(), walk.state, walk.hops().min(search.min_hops))).or_default();
                let is_beaten = match search.goal {
                    Goal::AllShortest => rivals.iter().any(|rival| *rival < rank),
                    Goal::Shortest(count) | Goal::Cheapest(count) => {
                        rivals.iter().filter(|rival| **rival <= rank).count() as u64 >= count
                    }
                };
                if is_beaten {
                    continue;
                }
                rivals.push(rank);
            }
            if self.is_match(&walk) {
                ranks.entry(walk.end()).or_default().push(rank);
            }
            waiting.extend(self.longer(&walk));
        }
        ranks.retain(|_, ranks| {
            ranks.sort_by(f64::total_cmp);
            ranks.truncate(match search.goal {
                Goal::AllShortest => ranks.partition_point(|rank| *rank == ranks[0]),
                Goal::Shortest(count) | Goal::Cheapest(count) => count as usize,
            });
            !ranks.is_empty()
        });
        ranks
    }
}

fn number(value: &Value) -> f64 {
    value.as_number().unwrap().to_f64()
}
