//! Indexes: rows by key, and edges by vertex. They are caches, built on first use from flat arrays that can be mapped.

mod adjacency;
mod alike;
mod connections;
mod edge_ends;
mod groups;
mod key_index;
mod keys;
mod listing;

pub use adjacency::Adjacency;
pub use alike::Alike;
pub use edge_ends::EdgeEnd;
pub(crate) use edge_ends::Ends;
pub use key_index::{KeyIndex, Matches};
pub(crate) use keys::{Form, Keys, mix};
pub use listing::Listing;
