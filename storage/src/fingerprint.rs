//! Names for cached things, made from all that they came from.

use serde::{Deserialize, Serialize};
use std::hash::{DefaultHasher, Hash, Hasher};

/// Wide enough that two different sources never share one in practice. It is never stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Fingerprint(u128);

impl Fingerprint {
    pub fn of(source: &(impl Hash + ?Sized)) -> Self {
        // SipHash has 256 bits of state, so finishing it twice gives two independent halves.
        let mut hasher = DefaultHasher::new();
        source.hash(&mut hasher);
        let low = hasher.finish();
        hasher.write_u8(1);
        Self(u128::from(hasher.finish()) << 64 | u128::from(low))
    }

    /// One that equals no other.
    pub fn unique() -> Self {
        Self(rand::random())
    }
}
