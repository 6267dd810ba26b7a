//! The names and the head. `simulation/sharing` plays writers against each other.

use super::head::Head;
use super::names::FileName;

const SPEC: &str = include_str!("../../../format-spec/volumes.md");

#[test]
fn the_examples_of_the_spec_are_read_and_spelt_the_same_again() {
    let rows = SPEC.lines().skip_while(|line| !line.starts_with("| File |")).skip(2);
    let names = Vec::from_iter(rows.map_while(|row| row.split('`').nth(1)));
    assert_eq!(names.len(), 7);
    for name in names {
        assert_eq!(FileName::parse(name).map(|it| it.to_string()).as_deref(), Some(name));
    }
    let head = SPEC.split("```\n").nth(1).unwrap().as_bytes();
    assert_eq!(Head::decode(head).map(|it| it.encode()).as_deref(), Some(head));
}

#[test]
fn other_spellings_are_no_names() {
    let names = [
        "2.head",
        "00000002.HEAD",
        "a.vol",
        "+0000002.head",
        "9F04C1D27E55AB30.done",
        "9f04c1d27e55ab30-07.undo",
    ];
    assert_eq!(names.map(FileName::parse), [None; 6]);
}
