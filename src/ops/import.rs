//! `import`: an archive from a tar stream.
