//! Empty on purpose. Each crate has this one as a dev-dependency, so that `cargo test -p` and
//! `cargo clippy -p --all-targets` reuse the dependencies that the whole workspace built.
