//! The language's meaning, done by brute force over JSON values. It shares no code with the engine.

pub mod expr;
pub mod graph;
pub mod matching;
pub mod pattern;
pub mod regex;
pub mod summary;
pub mod value;
