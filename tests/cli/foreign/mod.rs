//! Tar, zip and 7z files: reading them as they are, `import --add`, and `export`.
#![cfg(target_os = "linux")]

mod converting;
mod corpus;
mod hostile;
mod limits;
mod reading;

use crate::common::{Random, Sandbox};

/// It has the tree `d`, and that as `a.lza`.
fn with_tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("d/noise", Random::new(1).bytes(700_000));
    sandbox.write("d/sub/téxt", Random::new(2).text(20_000));
    sandbox.write("d/sub/small", "small\n");
    let rest = ": > d/empty; mkdir d/hollow; ln -s sub/small d/link; chmod 751 d/noise d/sub; truncate -s 200K d/holes; echo end >> d/holes";
    sandbox
        .shell(&format!("{rest}; find d -exec touch -h -d @1700000000 {{}} +; lzar c a.lza d"))
        .succeeds();
    sandbox
}

const WRITTEN: [&str; 7] =
    ["a.tar", "a.tar.gz", "a.tar.bz2", "a.tar.xz", "a.tar.zst", "a.tar.lz4", "a.zip"];
