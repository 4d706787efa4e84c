//! Tables in a cluster. A worker holds either a copy of a table, or only its own rows of one that is *shared*.
//!
//! Rows have the same numbers on every worker. A shared table, its columns and its indexes are read like any others:
//! what a worker does not own, it asks the owners for, a batch at a time.

mod host;
mod lists;
mod matches;
mod ownership;
mod read;
mod recipe;
mod share;
mod values;

use std::collections::HashMap;
use std::sync::Arc;

use futures::future::try_join_all;
pub use host::{Held, Host};
pub(crate) use lists::SharedLists;
use ownership::Ownership;
pub use ownership::owners_of;
use parking_lot::Mutex;
use quiver_model::Result;
pub use read::{Peers, Read, Reply};
use read::{Wanted, wait};
pub(crate) use recipe::{ListedFile, RecipeKind};
pub use recipe::{Placed, Recipe};
use serde::{Deserialize, Serialize};
pub(crate) use values::SharedColumn;

use crate::{Fingerprint, Path, Table};

/// The workers that run a query, by their addresses, as one of them sees them.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Team {
    pub members: Arc<[String]>,
    pub me: usize,
}

impl Team {
    /// An owner's number is one byte.
    pub const MOST_MEMBERS: usize = 255;

    pub fn size(&self) -> usize {
        self.members.len()
    }
}

/// What a worker has of a shared table, and how it gets at the rest.
#[derive(Debug)]
pub(crate) struct Shared {
    team: Team,
    peers: Arc<dyn Peers>,
    placed: Placed,
    /// Just this worker's rows. Their numbers in it are their *places*.
    pub own: Arc<Table>,
    /// Of all workers.
    rows: u32,
    segments: Vec<SegmentOwners>,
    unique_keys: tokio::sync::OnceCell<bool>,
    /// For each adjacency that is being built from these edges, how many members have had their connections.
    served: Mutex<HashMap<Fingerprint, usize>>,
}

#[derive(Debug)]
struct SegmentOwners {
    first_row: u32,
    first_place: u32,
    ownership: Arc<Ownership>,
}

impl Shared {
    /// The fields whose hash chooses a row's owner. With none, each worker has a run of the rows.
    fn owned_by(&self) -> &[Path] {
        self.placed.shared_by.as_deref().unwrap_or_default()
    }

    fn segment_with(&self, is_at_or_before: impl Fn(&SegmentOwners) -> bool) -> &SegmentOwners {
        &self.segments[self.segments[1..].partition_point(is_at_or_before)]
    }

    pub fn owner(&self, row: u32) -> usize {
        let segment = self.segment_with(|segment| segment.first_row <= row);
        segment.ownership.owner(row - segment.first_row)
    }

    /// `row` must be this worker's.
    fn place(&self, row: u32) -> u32 {
        let segment = self.segment_with(|segment| segment.first_row <= row);
        segment.first_place + segment.ownership.place(row - segment.first_row)
    }

    pub fn row_at(&self, place: u32) -> u32 {
        let segment = self.segment_with(|segment| segment.first_place <= place);
        segment.first_row + segment.ownership.row_at(place - segment.first_place)
    }

    /// For each member its `rows`, and for each row its member and its position there.
    fn deal(&self, rows: impl Iterator<Item = u32>) -> (Vec<Vec<u32>>, Vec<(usize, usize)>) {
        let mut dealt = vec![Vec::new(); self.team.size()];
        let positions = rows.map(|row| {
            let owner = self.owner(row);
            dealt[owner].push(row);
            (owner, dealt[owner].len() - 1)
        });
        let positions = positions.collect();
        (dealt, positions)
    }

    async fn ask_others<const N: usize>(&self, wanted: Wanted) -> Result<Vec<[Vec<u32>; N]>> {
        let others = (0..self.team.size()).filter(|member| *member != self.team.me);
        let replies = try_join_all(others.map(|member| self.ask(member, &[], wanted.clone()))).await?;
        replies.into_iter().map(Reply::numbers).collect()
    }

    /// Equal keys have one owner, so they are unique if each worker's are. Of other fields that is not known.
    pub async fn has_unique_keys(&self, paths: &[Path]) -> Result<bool> {
        let find_out = || async {
            let (own, others) = futures::try_join!(self.own.key_index(paths), self.ask_others(Wanted::UniqueKeys))?;
            Ok(own.is_unique_and_known() && others.iter().all(|[flag]| *flag == [1]))
        };
        if paths != self.owned_by() {
            return Ok(false);
        }
        self.unique_keys.get_or_try_init(find_out).await.copied()
    }

    /// The other members' sketches of the different values at `path`.
    pub async fn other_sketches(&self, path: &[String]) -> Result<Vec<Vec<u8>>> {
        let replies = self.ask_others(Wanted::Sketch(path.to_vec())).await?;
        Ok(replies.into_iter().map(|[ranks]| ranks.into_iter().map(|rank| rank as u8).collect()).collect())
    }
}

impl Table {
    pub fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    /// The member of `team` at which work on `row` is best done.
    pub fn owner(&self, row: u32, team: &Team) -> usize {
        self.shared.as_ref().map_or(row as usize % team.size(), |shared| shared.owner(row))
    }

    /// How many rows fall to this worker, deleted ones too, when all of `team` scan the table together.
    pub fn share_len(&self, team: &Team) -> usize {
        if let Some(shared) = &self.shared {
            return shared.own.len() as usize;
        }
        let (rows, block) = (self.len() as usize, self.block_rows(team));
        let round = block * team.size();
        rows / round * block + (rows % round).saturating_sub(team.me * block).min(block)
    }

    /// The rows at `places` among those.
    pub fn share_rows(&self, places: std::ops::Range<usize>, team: &Team, mut visit: impl FnMut(u32)) {
        if let Some(shared) = &self.shared {
            return places.for_each(|place| visit(shared.row_at(place as u32)));
        }
        let block = self.block_rows(team);
        for number in places.start / block..places.end.div_ceil(block) {
            let shift = (number * (team.size() - 1) + team.me) * block;
            let own = places.start.max(number * block)..places.end.min((number + 1) * block);
            own.for_each(|place| visit((place + shift) as u32));
        }
    }

    /// Workers take blocks of a copy in turn, as neighbouring rows often lead to like amounts of work.
    fn block_rows(&self, team: &Team) -> usize {
        const BLOCKS_EACH: usize = 256;
        (self.len() as usize / (team.size() * BLOCKS_EACH)).clamp(1, 8192)
    }
}
