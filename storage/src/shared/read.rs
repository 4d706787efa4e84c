//! The batched read: what one worker asks of another about the rows that it owns.

use std::fmt::Debug;
use std::sync::Arc;

use futures::future::BoxFuture;
use quiver_model::wire::Numbers;
use quiver_model::{Column, Error, Result};
use serde::{Deserialize, Serialize};

use super::lists::EndKeys;
use super::{Placed, Shared, Team};
use crate::Path;

/// Carries a [`Read`] to the [`Host`](super::Host) of another worker.
pub trait Peers: Debug + Send + Sync {
    /// The call must go on by itself: the thread that waits for it may be blocked.
    fn ask(&self, member: &str, read: &Read) -> BoxFuture<'static, Result<Reply>>;
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Read {
    /// As the one who is asked sees it.
    pub(super) team: Team,
    /// One table, or for an adjacency the edges and the vertices that they leave and reach.
    pub(super) tables: Vec<Placed>,
    pub(super) wanted: Wanted,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Wanted {
    Values {
        path: Path,
        only_presence: bool,
        rows: Numbers,
    },
    Matches {
        paths: Vec<Path>,
        keys: Vec<Column>,
    },
    Lists {
        keys: EndKeys,
        vertices: Numbers,
    },
    /// Those that leave the vertices of `member`, among the edges from this place on.
    Connections {
        keys: EndKeys,
        member: usize,
        first_place: u32,
    },
    UniqueKeys,
    Sketch(Path),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    UnknownTable,
    Values(Column),
    Numbers(Vec<Numbers>),
}

impl Reply {
    pub(super) fn of<const N: usize>(numbers: [Vec<u32>; N]) -> Self {
        Self::Numbers(numbers.map(Numbers).into())
    }

    pub(super) fn numbers<const N: usize>(self) -> Result<[Vec<u32>; N]> {
        let Self::Numbers(lists) = self else { return Err(unfit()) };
        Ok(<[Numbers; N]>::try_from(lists).map_err(|_| unfit())?.map(|list| list.0))
    }

    pub(super) fn values(self) -> Result<Column> {
        if let Self::Values(column) = self { Ok(column) } else { Err(unfit()) }
    }
}

fn unfit() -> Error {
    Error::internal("a worker's reply does not fit the question")
}

impl Shared {
    /// Sends the question at once, so that several members work on theirs side by side.
    pub(super) fn ask(
        &self,
        member: usize,
        ends: &[&Self],
        wanted: Wanted,
    ) -> impl Future<Output = Result<Reply>> + Send + use<> {
        let tables: Vec<_> = [self].iter().chain(ends).map(|table| table.placed.clone()).collect();
        let team = Team { me: member, ..self.team.clone() };
        let mut read = Read { team, tables: tables.iter().map(Placed::abridged).collect(), wanted };
        let (peers, first_try) = (Arc::clone(&self.peers), self.peers.ask(&self.team.members[member], &read));
        async move {
            match first_try.await? {
                Reply::UnknownTable => read.tables = tables,
                reply => return Ok(reply),
            }
            peers.ask(&read.team.members[member], &read).await
        }
    }
}

/// Operators read without `await`. While one waits here, another thread takes over its core's other work.
pub(super) fn wait<T>(replies: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| futures::executor::block_on(replies))
}
