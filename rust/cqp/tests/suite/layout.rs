//! Each stage of the crate imports only from those before it.

use std::fs;
use std::path::{Path, PathBuf};

const STAGES: [&str; 7] = ["model", "io", "transform", "linalg", "verify", "methods", "driver"];

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn no_stage_names_a_later_one() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (index, stage) in STAGES.iter().enumerate() {
        for file in files(&source.join(stage)) {
            let text = fs::read_to_string(&file).unwrap();
            let later = STAGES[index + 1..]
                .iter()
                .find(|later| text.contains(&format!("crate::{later}::")));
            assert_eq!(later, None, "{}", file.display());
        }
    }
}
