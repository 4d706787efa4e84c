//! Seeded random queries, held against brute-force oracles with the optimizer's rules on and off.
//!
//! `QUIVER_TEST_SEED` is the first seed, and `QUIVER_TEST_CASES` says how many seeds each test tries.

mod case;
mod larger_data;
mod oracle;
mod paths;
mod patterns;
mod recursion;
mod relations;
