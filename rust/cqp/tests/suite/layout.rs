//! Each stage of the crate imports only from those before it, and no imports run in a circle.

use std::collections::HashSet;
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

/// The names that a module declares, and the words of its imports. A folder counts as one module.
fn names(module: &Path) -> (HashSet<String>, HashSet<String>) {
    let paths = if module.is_dir() { files(module) } else { vec![module.into()] };
    let mut declared = HashSet::from([module.file_stem().unwrap().to_string_lossy().into_owned()]);
    let mut imported = HashSet::new();
    let words = |text: &str| {
        let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
        words.filter(|word| !word.is_empty()).map(String::from).collect::<Vec<_>>()
    };
    for text in paths.iter().map(|path| fs::read_to_string(path).unwrap()) {
        for item in text.split("\npub").skip(1).map(|item| words(item.lines().next().unwrap())) {
            let is_kind = |word: &String| ["struct", "enum", "trait"].contains(&word.as_str());
            declared.extend(item.iter().position(is_kind).map(|kind| item[kind + 1].clone()));
        }
        for import in
            text.split("\nuse ").skip(1).map(|import| words(import.split(';').next().unwrap()))
        {
            if import[0] == "super"
                || (import[0] == "crate" && module.iter().any(|part| *part == *import[1]))
            {
                imported.extend(import);
            }
        }
    }
    (declared, imported)
}

/// The names that it declares and imports, and its path.
type Module = ((HashSet<String>, HashSet<String>), PathBuf);

/// The modules of a folder, and of those inside it, that are in a cycle of imports or lead to one.
fn in_cycles(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut modules: Vec<_> =
        paths.filter(|path| !path.ends_with("mod.rs")).map(|path| (names(&path), path)).collect();
    let inner = modules.iter().filter(|module| module.1.is_dir());
    let inner: Vec<_> = inner.flat_map(|module| in_cycles(&module.1)).collect();
    let is_leaf = |k: usize, modules: &[Module]| {
        let (declared, imported) = &modules[k].0;
        modules
            .iter()
            .all(|other| other.0.0.intersection(imported).all(|name| declared.contains(name)))
    };
    while let Some(leaf) = (0..modules.len()).find(|&k| is_leaf(k, &modules)) {
        modules.swap_remove(leaf);
    }
    modules.into_iter().map(|module| module.1).chain(inner).collect()
}

#[test]
fn the_modules_of_a_folder_do_not_import_each_other_in_a_cycle() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let found: Vec<_> = STAGES.iter().flat_map(|stage| in_cycles(&source.join(stage))).collect();
    assert!(found.is_empty(), "{found:#?}");
}
