//! `export`: a snapshot as a tar stream.
