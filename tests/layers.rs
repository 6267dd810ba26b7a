//! Imports point down the layers, never up or sideways.

use std::path::Path;

const LAYERS: [&[&str]; 6] =
    [&["common"], &["codec", "disk", "format"], &["archive"], &["ops"], &["api"], &["cli"]];

fn height(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

#[test]
fn no_layer_uses_one_beside_or_above_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut uses = 0;
    for file in walkdir::WalkDir::new(&source)
        .into_iter()
        .map(|file| file.unwrap().into_path())
        .filter(|file| file.is_file())
    {
        let top = file
            .strip_prefix(&source)
            .unwrap()
            .iter()
            .next()
            .unwrap()
            .to_str()
            .unwrap()
            .trim_end_matches(".rs");
        let Some(own) = height(top) else { continue };
        for rest in std::fs::read_to_string(&file).unwrap().split("crate::").skip(1) {
            let module = rest.split(|character: char| !character.is_alphanumeric()).next().unwrap();
            assert!(
                module == top || height(module).is_none_or(|used| used < own),
                "{} uses {module}",
                file.display()
            );
            uses += 1;
        }
    }
    assert!(uses > 100);
}
