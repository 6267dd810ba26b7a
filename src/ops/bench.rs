//! `bench`: measures codecs on files.
