//! Workers, and the server's side of them.
