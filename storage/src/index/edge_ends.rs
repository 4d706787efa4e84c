//! The vertices at one end of each edge. They are kept only until an adjacency has been built from them.

use std::ops::Range;
use std::sync::Arc;

use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::datatypes::UInt32Type;
use quiver_model::{Error, Result};

use super::KeyIndex;
use crate::memory::{Cache, Cached, Charge, Footprint};
use crate::table::batch_ranges;
use crate::work::{cores, in_parallel, on_rows};
use crate::{Fingerprint, Path, Table, TableColumn};

const NO_VERTEX: u32 = u32::MAX;

/// An edge reaches the rows of `vertices` whose `vertex_key` equals its `edge_key`.
#[derive(Debug, Clone, Copy)]
pub struct EdgeEnd<'a> {
    pub edge_key: &'a [Path],
    pub vertices: &'a Arc<Table>,
    pub vertex_key: &'a [Path],
}

impl EdgeEnd<'_> {
    pub(super) fn identity(&self) -> (&[Path], Fingerprint, &[Path]) {
        (self.edge_key, self.vertices.id(), self.vertex_key)
    }
}

pub(crate) struct Ends {
    /// Where each edge's vertices begin. Without it each edge has one place, which may hold no vertex.
    starts: Option<ScalarBuffer<u32>>,
    vertices: ScalarBuffer<u32>,
    charge: Charge,
}

impl Cached for Ends {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Ends {
    /// `None` if each edge is a row of the vertices' own table, and reaches just that row.
    pub async fn of(edges: &Arc<Table>, end: EdgeEnd<'_>) -> Result<Option<Arc<Self>>> {
        let key = edges.scope.key(&("ends", end.identity()));
        if let Some(ends) = edges.scope.cache.get(key) {
            return Ok(Some(ends));
        }
        let is_own_key = edges.id() == end.vertices.id() && end.edge_key == end.vertex_key;
        if is_own_key && edges.enforces_key && edges.key() == end.edge_key {
            return Ok(None);
        }
        let (index, columns) = futures::try_join!(end.vertices.key_index(end.vertex_key), edges.columns(end.edge_key))?;
        if is_own_key && index.is_unique_and_known() {
            return Ok(None);
        }
        let (cache, rows) = (Arc::clone(&edges.scope.cache), edges.len());
        let live = edges.live().cloned();
        let build = move || {
            if index.is_unique() {
                Self::at_most_one(&cache, &index, &columns, rows)
            } else {
                Self::any_number(&cache, &index, &columns, rows, live.as_ref())
            }
        };
        end.vertices.scope.adopt(key);
        edges.scope.load(key, on_rows(rows as usize, build)).await.map(Some)
    }

    pub fn forget(edges: &Table, end: EdgeEnd<'_>) {
        edges.scope.cache.remove(edges.scope.key(&("ends", end.identity())));
    }

    fn at_most_one(cache: &Cache, index: &KeyIndex, columns: &[Arc<TableColumn>], rows: u32) -> Result<Self> {
        const SMALLEST_SHARE: usize = 64 << 10;
        let mut vertices = vec![NO_VERTEX; rows as usize];
        let share = (rows as usize).div_ceil(cores()).max(SMALLEST_SHARE);
        let outcomes = in_parallel(vertices.chunks_mut(share).enumerate().collect(), |(number, vertices)| {
            let first = (number * share) as u32;
            for batch in batch_ranges(vertices.len() as u32) {
                let matches = probe(index, columns, first + batch.start..first + batch.end)?;
                for (edge, vertex) in vertices[batch.start as usize..batch.end as usize].iter_mut().enumerate() {
                    *vertex = matches.rows(edge).first().copied().unwrap_or(NO_VERTEX);
                }
            }
            Ok(())
        });
        outcomes.into_iter().collect::<Result<()>>()?;
        let mut charge = cache.charge();
        Ok(Self { starts: None, vertices: cache.keep_numbers::<UInt32Type>(vertices, &mut charge)?, charge })
    }

    fn any_number(
        cache: &Cache,
        index: &KeyIndex,
        columns: &[Arc<TableColumn>],
        rows: u32,
        live: Option<&BooleanBuffer>,
    ) -> Result<Self> {
        let (mut starts, mut vertices) = (vec![0], Vec::new());
        for batch in batch_ranges(rows) {
            let matches = probe(index, columns, batch.clone())?;
            for (place, edge) in batch.enumerate() {
                if live.is_none_or(|live| live.value(edge as usize)) {
                    check_connections((vertices.len() + matches.rows(place).len()) as u64, rows, cache)?;
                    vertices.extend_from_slice(matches.rows(place));
                }
                starts.push(vertices.len() as u32);
            }
        }
        let mut charge = cache.charge();
        let starts = Some(cache.keep_numbers::<UInt32Type>(starts, &mut charge)?);
        Ok(Self { starts, vertices: cache.keep_numbers::<UInt32Type>(vertices, &mut charge)?, charge })
    }

    #[inline]
    pub fn vertices(&self, edge: usize) -> &[u32] {
        match &self.starts {
            Some(starts) => &self.vertices[starts[edge] as usize..starts[edge + 1] as usize],
            None if self.vertices[edge] == NO_VERTEX => &[],
            None => &self.vertices[edge..=edge],
        }
    }
}

fn probe(index: &KeyIndex, columns: &[Arc<TableColumn>], rows: Range<u32>) -> Result<super::Matches> {
    index.probe(&columns.iter().map(|column| column.slice(rows.clone())).collect::<Result<Vec<_>>>()?)
}

/// Vertices that share keys multiply a few `edges` into any number of `connections`.
pub(super) fn check_connections(connections: u64, edges: u32, cache: &Cache) -> Result<()> {
    let most = (cache.budget() as u64 / 8).max(u64::from(edges) * 4).min(u32::MAX.into());
    if connections > most {
        return Err(Error::exhausted(format!(
            "so many vertices share a key that {edges} edges make more than {most} connections"
        )));
    }
    Ok(())
}
