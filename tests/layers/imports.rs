//! Finds, from the tokens of a crate's source, which file uses what of which other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

pub struct Crate {
    pub files: Vec<SourceFile>,
}

#[derive(Default)]
pub struct SourceFile {
    /// From the crate's folder.
    pub name: String,
    module: Vec<String>,
    pub paths: Vec<UsedPath>,
    /// What each `use` has brought into scope.
    aliases: BTreeMap<String, Vec<String>>,
    /// Its identifiers.
    pub words: BTreeSet<String>,
    /// The words inside its `cfg`s.
    pub conditions: Vec<String>,
    /// Its literals, but for documentation and tests.
    pub texts: Vec<String>,
}

pub struct UsedPath {
    /// With `self` and `super` replaced, so that a path in the crate starts with `crate`.
    pub segments: Vec<String>,
    is_passed_on: bool,
    is_in_tests: bool,
}

pub struct Import {
    pub from: String,
    /// The file that defines the name.
    pub to: String,
    /// Whether it is a `pub use`.
    pub is_passed_on: bool,
    pub is_in_tests: bool,
}

impl Crate {
    /// Reads the files below `folder`, but for those of a binary beside a library.
    pub fn read(folder: &Path, root: &str) -> Self {
        let mut texts = Vec::new();
        for file in walkdir::WalkDir::new(folder).sort_by_file_name() {
            let path = file.unwrap().into_path();
            let name = path.strip_prefix(folder).unwrap().to_str().unwrap().replace('\\', "/");
            if name.ends_with(".rs") && !name.starts_with("bin/") {
                texts.push((name, std::fs::read_to_string(&path).unwrap()));
            }
        }
        assert!(texts.iter().any(|(name, _)| name == root), "there is no {root}");
        Self::of(texts.iter().map(|(name, text)| (name.as_str(), text.as_str())))
    }

    pub fn of<'a>(texts: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        Self { files: texts.into_iter().map(|(name, text)| SourceFile::new(name, text)).collect() }
    }

    pub fn imports(&self) -> Vec<Import> {
        let mut imports = Vec::new();
        for file in &self.files {
            for UsedPath { segments, is_passed_on, is_in_tests } in &file.paths {
                imports.extend(self.home_of(file, segments).map(|home| Import {
                    from: file.name.clone(),
                    to: home.name.clone(),
                    is_passed_on: *is_passed_on,
                    is_in_tests: *is_in_tests,
                }));
            }
        }
        imports
    }

    /// The file that defines what `path` names in `file`. None if it is in another crate, or if it
    /// is a module that is only brought into scope.
    fn home_of<'a>(&'a self, file: &'a SourceFile, path: &[String]) -> Option<&'a SourceFile> {
        let (first, rest) = path.split_first()?;
        let module = |module: &[String]| self.files.iter().find(|file| file.module == module);
        if first == "crate" {
            let root = module(&path[..1])?;
            return self.home_of(root, rest).or_else(|| self.defines(root, rest));
        }
        if let Some(child) = module(&[&file.module[..], &path[..1]].concat()) {
            return self.home_of(child, rest).or_else(|| self.defines(child, rest));
        }
        let alias = file.aliases.get(first).filter(|alias| alias[0] != *first)?;
        self.home_of(file, &[alias, rest].concat())
    }

    fn defines<'a>(&self, file: &'a SourceFile, path: &[String]) -> Option<&'a SourceFile> {
        path.first()
            .filter(|name| {
                !file.aliases.contains_key(*name)
                    && !self
                        .files
                        .iter()
                        .any(|other| other.module == [&file.module[..], &path[..1]].concat())
            })
            .map(|_| file)
    }
}

impl SourceFile {
    fn new(name: &str, text: &str) -> Self {
        let parts = name.trim_end_matches(".rs").split('/');
        let parts = parts.filter(|part| !["mod", "lib", "main"].contains(part));
        let module: Vec<String> = ["crate"].into_iter().chain(parts).map(String::from).collect();
        let mut file = Self { name: name.into(), module: module.clone(), ..Self::default() };
        file.scan(text.parse().unwrap(), &module);
        file
    }

    fn scan(&mut self, stream: TokenStream, module: &[String]) {
        let tokens = Vec::from_iter(stream);
        let before = |at: usize, steps: usize| word(at.checked_sub(steps).map(|at| &tokens[at]));
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let mut length = 1;
            match token {
                TokenTree::Group(group)
                    if before(at, 2) == "mod" && group.delimiter() == Delimiter::Brace =>
                {
                    self.scan(group.stream(), &[module, &[before(at, 1)]].concat());
                }
                TokenTree::Group(group)
                    if [before(at, 1), before(at, 2)]
                        .iter()
                        .any(|word| word.starts_with("cfg")) =>
                {
                    let text = group.to_string();
                    let words = text
                        .split(|character: char| !character.is_alphanumeric() && character != '_');
                    self.conditions.extend(words.map(String::from));
                }
                TokenTree::Group(group) => self.scan(group.stream(), module),
                TokenTree::Literal(text) if before(at, 2) != "doc" && module == self.module => {
                    self.texts.push(text.to_string());
                }
                TokenTree::Ident(_) if is_separator(&tokens[at + 1..]) => {
                    let is_use = before(at, 1) == "use";
                    let is_passed_on =
                        is_use && [before(at, 2), before(at, 3)].contains(&"pub".into());
                    let mut leaves = Vec::new();
                    length = read_tree(&tokens[at..], Vec::new(), &mut leaves);
                    for (path, name) in leaves {
                        let segments = absolute(path, module);
                        if is_use && module == self.module {
                            self.aliases.insert(name, segments.clone());
                        }
                        let is_in_tests = module.iter().any(|part| part == "tests");
                        self.paths.push(UsedPath { segments, is_passed_on, is_in_tests });
                    }
                }
                _ => {}
            }
            self.words.extend(tokens[at..at + length].iter().map(|token| word(Some(token))));
            at += length;
        }
    }
}

/// The token if it is an identifier or a keyword, and else nothing.
fn word(token: Option<&TokenTree>) -> String {
    match token {
        Some(TokenTree::Ident(word)) => word.to_string(),
        _ => String::new(),
    }
}

fn is(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

fn is_separator(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [first, second, ..] if is(first, ':') && is(second, ':'))
}

/// Adds each path of the tree at the start of `tokens`, with the name that a `use` would give it.
/// Returns how many tokens the tree takes.
fn read_tree(
    tokens: &[TokenTree],
    mut path: Vec<String>,
    leaves: &mut Vec<(Vec<String>, String)>,
) -> usize {
    match tokens.first() {
        Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => {
            let inner = Vec::from_iter(group.stream());
            for branch in inner.split(|token| is(token, ',')).filter(|branch| !branch.is_empty()) {
                read_tree(branch, path.clone(), leaves);
            }
            return 1;
        }
        Some(TokenTree::Ident(segment)) if segment == "self" && !path.is_empty() => {}
        Some(token) => path.push(token.to_string()),
        None => return 0,
    }
    if is_separator(&tokens[1..]) {
        return 3 + read_tree(&tokens[3..], path, leaves);
    }
    let name = if word(tokens.get(1)) == "as" {
        word(tokens.get(2))
    } else {
        path[path.len() - 1].clone()
    };
    leaves.push((path, name));
    1
}

fn absolute(path: Vec<String>, module: &[String]) -> Vec<String> {
    let steps_up = path.iter().take_while(|segment| *segment == "super").count();
    match path[0].as_str() {
        "self" => [module, &path[1..]].concat(),
        "super" => [&module[..module.len() - steps_up], &path[steps_up..]].concat(),
        _ => path,
    }
}
